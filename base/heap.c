#include "base/heap.h"

#include <malloc.h>
#include <stdatomic.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/prctl.h>

#ifdef __GLIBC__

enum {
    HUGE_PAGE = 2 * 1024 * 1024,
    HEAP_BYTES = 64 * 1024 * 1024, /* the size and the alignment of a thread's heaps */
    HEAPS_REMEMBERED = 1024,
};

void heap_tune(unsigned busy_threads, unsigned largest)
{
    /* An arena for each I/O thread would hoard memory, and a mapping for each block is slow. */
    mallopt(M_ARENA_MAX, (int)busy_threads + 2);
    mallopt(M_MMAP_THRESHOLD, (int)largest);
    /* Otherwise a heap is opened up page by page, each with a system call, and none can be huge. */
    mallopt(M_TOP_PAD, HEAP_BYTES);
}

void heap_prefer_huge_pages(void *block)
{
    static atomic_uintptr_t advised[HEAPS_REMEMBERED];
    uintptr_t address = (uintptr_t)block, heap = address / HEAP_BYTES;
    atomic_uintptr_t *slot = &advised[heap % HEAPS_REMEMBERED];
    if (!block || atomic_load_explicit(slot, memory_order_relaxed) == heap)
        return;
    atomic_store_explicit(slot, heap, memory_order_relaxed);
    /* The block's own page stays small, so a thread that needs little memory gets little. */
    size_t to_next_page = HUGE_PAGE - address % HUGE_PAGE;
    madvise((char *)block + to_next_page, HEAP_BYTES - address % HEAP_BYTES - to_next_page,
            MADV_HUGEPAGE);
}

void heap_trim(bool has_shrunk)
{
    if (has_shrunk)
        prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    malloc_trim(0);
}

#else

void heap_tune(unsigned busy_threads, unsigned largest)
{
    (void)busy_threads, (void)largest;
}

void heap_prefer_huge_pages(void *block)
{
    (void)block;
}

void heap_trim(bool has_shrunk)
{
    (void)has_shrunk;
}

#endif
