/*
 * Blocks that a thread frees and soon needs again. Left to malloc, a request's allocations are cut
 * from whatever the memory cache has just evicted, which no processor cache holds. These are
 * ordinary blocks: either family may free them.
 */
#pragma once

#include <stddef.h>

/* Between these two calls, the calling thread keeps up to RECYCLE_BYTES_MAX of what it frees. */
void recycle_begin(void);
void recycle_end(void);

enum {
    RECYCLE_BYTES_MAX = 8 * 1024 * 1024,
    RECYCLE_FEW_BLOCKS = 2048, /* a thread that has needed no more is not worth huge pages */
};

/* As the standard functions. A block may be a sixteenth larger than was asked for. */
void *recycle_malloc(size_t size);
void *recycle_calloc(size_t count, size_t size);
void *recycle_realloc(void *block, size_t size);
void recycle_free(void *block);
