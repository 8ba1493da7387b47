/*
 * Large arrays, straight from the kernel. A page costs nothing until it is used, even under a
 * sanitizer, and a step beyond the first or the last one faults.
 */
#pragma once

#include <stddef.h>

/* Zeroed, and aligned to a page. Returns NULL if memory is short. */
void *pages_map(size_t size);

/* Accepts NULL. */
void pages_unmap(void *pages, size_t size);
