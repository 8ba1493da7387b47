/* How malloc is to get its memory from the kernel. Only glibc's is affected. */
#pragma once

#include <stdbool.h>

/* Once, before other threads start. Blocks of up to `largest` bytes are to be cut from heaps. */
void heap_tune(unsigned busy_threads, unsigned largest);

/*
 * Asks for huge pages for the rest of the heap that a new block came from. A cache touches its
 * memory at random, and with small pages nearly every touch would miss the TLB.
 */
void heap_prefer_huge_pages(void *block);

/* Gives free pages back. After `has_shrunk`, no more huge pages are made, which would undo that. */
void heap_trim(bool has_shrunk);
