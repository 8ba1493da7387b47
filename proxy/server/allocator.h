/* The settings of jemalloc, which is the program's malloc unless it is built with a sanitizer. */
#pragma once

/*
 * Starts the thread that gives freed memory back to the kernel within seconds, even when the server
 * is idle. Call it once privileges are dropped, since a thread keeps those that it starts with.
 */
void allocator_start(void);

/* Gives freed memory back at once, and stops huge pages, whose making would undo that. */
void allocator_shrink(void);
