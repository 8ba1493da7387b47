/* What the kernel is told about a loop's heaps. */
#include "tests/unit/base/check.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/heap.h"
#include "base/recycle.h"

enum {
    KIB = 1024,
    MIB = 1024 * KIB,
    BLOCK = 8 * KIB,
    BLOCKS = 80 * MIB / BLOCK /* more than one heap holds */
};

static void *blocks[BLOCKS];

static bool may_be_huge(const void *block)
{
    FILE *maps = fopen("/proc/self/smaps", "re");
    assert_non_null(maps);
    bool is_inside = false, is_advised = false;
    for (char line[512], *end; fgets(line, sizeof line, maps);) {
        uintptr_t start = strtoull(line, &end, 16);
        if (*end == '-')
            is_inside = (uintptr_t)block >= start && (uintptr_t)block < strtoull(end + 1, NULL, 16);
        else if (is_inside && strncmp(line, "VmFlags:", strlen("VmFlags:")) == 0)
            is_advised = strstr(line, " hg");
    }
    fclose(maps);
    return is_advised;
}

static void *allocate(void *unused)
{
    recycle_begin();
    for (size_t i = 0; i < BLOCKS; i++)
        blocks[i] = recycle_malloc(BLOCK);
    recycle_end();
    return unused;
}

TEST(a_growing_heap_gets_huge_pages_after_its_first_blocks)
{
#ifdef SANITIZED
    skip(); /* the heap is the sanitizer's */
#endif
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        skip();
    heap_tune(1, 4 * MIB);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, allocate, NULL), 0);
    pthread_join(thread, NULL);
    assert_false(may_be_huge(blocks[RECYCLE_FEW_BLOCKS - 1]));
    assert_true(may_be_huge(blocks[RECYCLE_FEW_BLOCKS + 4 * MIB / BLOCK]));
    assert_true(may_be_huge(blocks[BLOCKS - 1]));
    for (size_t i = 0; i < BLOCKS; i++)
        free(blocks[i]);
}

TEST(only_a_shrunk_cache_stops_huge_pages)
{
    assert_int_equal(prctl(PR_SET_THP_DISABLE, 0, 0, 0, 0), 0);
    heap_trim(false);
    assert_int_equal(prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0), 0);
    heap_trim(true);
    assert_int_equal(prctl(PR_GET_THP_DISABLE, 0, 0, 0, 0), 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_growing_heap_gets_huge_pages_after_its_first_blocks),
        cmocka_unit_test(only_a_shrunk_cache_stops_huge_pages),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
