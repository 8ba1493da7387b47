#include "base/recycle.h"

#include <malloc.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "base/heap.h"

/* A sanitizer must see every block come and go. */
#ifdef SANITIZED
static const bool IS_SANITIZED = true;
#else
static const bool IS_SANITIZED = false;
#endif

/* Sizes are counted in granules. Each doubling is split into 1 << STEP_BITS classes. */
enum {
    GRANULE = 16,
    STEP_BITS = 4,
    STEPS = 1 << STEP_BITS,
    DOUBLINGS = 10,
    CLASSES = STEPS * DOUBLINGS,
    LARGEST = GRANULE * (STEPS - 1) << (DOUBLINGS - 1),
};

struct spare {
    struct spare *next;
};

static _Thread_local struct {
    bool is_open;
    size_t bytes, fresh_blocks;
    struct spare *spares[CLASSES];
} bin;

/* The last class whose blocks are no larger than `size`. */
static size_t class_within(size_t size)
{
    size_t granules = size / GRANULE;
    int shift = 63 - __builtin_clzll(granules | STEPS) - STEP_BITS;
    return (size_t)shift * STEPS + (granules >> shift);
}

static size_t size_of(size_t rank)
{
    size_t shift = rank < STEPS ? 0 : rank / STEPS - 1;
    return (rank - shift * STEPS) * GRANULE << shift;
}

static void empty_bin(void)
{
    for (size_t rank = 0; rank < CLASSES; rank++) {
        for (struct spare *spare; (spare = bin.spares[rank]); free(spare))
            bin.spares[rank] = spare->next;
    }
    bin.bytes = 0;
}

void recycle_begin(void)
{
    bin.is_open = !IS_SANITIZED;
}

void recycle_end(void)
{
    empty_bin();
    bin.is_open = false;
}

void *recycle_malloc(size_t size)
{
    if (!bin.is_open || size - 1 >= LARGEST)
        return malloc(size);
    size_t rank = class_within(size - 1) + 1;
    struct spare *spare = bin.spares[rank];
    if (!spare) {
        void *block = malloc(size_of(rank));
        if (++bin.fresh_blocks > RECYCLE_FEW_BLOCKS)
            heap_prefer_huge_pages(block);
        return block;
    }
    bin.spares[rank] = spare->next;
    __builtin_prefetch(spare->next);
    bin.bytes -= size_of(rank);
    return spare;
}

void recycle_free(void *block)
{
    size_t size = bin.is_open && block ? malloc_usable_size(block) : 0;
    if (size < GRANULE || size > LARGEST) {
        free(block);
        return;
    }
    /* A full bin holds sizes that are out of demand, so it starts afresh. */
    if (bin.bytes + size > RECYCLE_BYTES_MAX)
        empty_bin();
    size_t rank = class_within(size);
    struct spare *spare = block;
    spare->next = bin.spares[rank];
    bin.spares[rank] = spare;
    bin.bytes += size_of(rank);
}

void *recycle_calloc(size_t count, size_t size)
{
    size_t total;
    void *block = __builtin_mul_overflow(count, size, &total) ? NULL : recycle_malloc(total);
    return block ? memset(block, 0, total) : NULL;
}

void *recycle_realloc(void *block, size_t size)
{
    if (!bin.is_open || size > LARGEST)
        return realloc(block, size);
    size_t had = block ? malloc_usable_size(block) : 0;
    if (block && size <= had)
        return block;
    void *grown = recycle_malloc(size > 0 ? size : 1);
    if (grown && block) {
        memcpy(grown, block, had);
        recycle_free(block);
    }
    return grown;
}
