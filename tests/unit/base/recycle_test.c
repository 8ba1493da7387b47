/* Recycled blocks, which must be as good as new ones. */
#include "tests/unit/base/check.h"

#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "base/recycle.h"

static void every_size_gets_room_and_little_more(void **state)
{
    (void)state;
    recycle_begin();
    for (size_t size = 1; size < 300000; size += 1 + size / 100) {
        void *block = recycle_malloc(size);
        assert_in_range(malloc_usable_size(block), size, size + size / 16 + 4096);
        recycle_free(block);
    }
    recycle_end();
}

static void blocks_keep_their_bytes_whichever_family_made_them(void **state)
{
    (void)state;
    struct {
        unsigned char *bytes;
        size_t size;
    } blocks[200] = {0};
    uint64_t random = 1;
    recycle_begin();
    for (size_t turn = 0; turn < 20000; turn++) {
        size_t i = random_below(&random, 200), had = blocks[i].size;
        size_t size = 1 + random_below(&random, (size_t)2 << random_below(&random, 18));
        unsigned char *bytes = blocks[i].bytes;
        if (turn % 3 == 0) {
            (turn % 2 ? free : recycle_free)(bytes);
            bytes = turn % 5 ? recycle_calloc(size, 1) : calloc(size, 1);
            assert_true(bytes[0] == 0 && bytes[size - 1] == 0);
        } else {
            bytes = recycle_realloc(bytes, size);
            assert_true(had == 0 || (bytes[0] == i && bytes[(had < size ? had : size) - 1] == i));
        }
        blocks[i].bytes = memset(bytes, (int)i, size);
        blocks[i].size = size;
    }
    for (size_t i = 0; i < 200; i++)
        recycle_free(blocks[i].bytes);
    recycle_end();
}

static void a_thread_keeps_no_more_than_its_limit(void **state)
{
    (void)state;
    static void *blocks[4 * RECYCLE_BYTES_MAX / 8192];
    size_t before = mallinfo2().uordblks;
    recycle_begin();
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        blocks[i] = recycle_malloc(8192);
    for (size_t i = 0; i < sizeof blocks / sizeof *blocks; i++)
        recycle_free(blocks[i]);
    assert_true(mallinfo2().uordblks <= before + RECYCLE_BYTES_MAX + RECYCLE_BYTES_MAX / 16);
    recycle_end();
    assert_true(mallinfo2().uordblks <= before + 8192);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_size_gets_room_and_little_more),
        cmocka_unit_test(blocks_keep_their_bytes_whichever_family_made_them),
        cmocka_unit_test(a_thread_keeps_no_more_than_its_limit),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
