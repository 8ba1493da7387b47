/* The index, against a plain array. */
#include "tests/unit/storage/check.h"

#include "storage/space/index.h"

static struct index_entry entry_for(uint64_t hash, uint64_t position)
{
    return (struct index_entry){hash, position, .size = 100};
}

static bool keep_late_and_count_hits(void *count, struct index_entry *entry)
{
    *(size_t *)count += entry->hits;
    return entry->position >= 200000;
}

/* `mask` and `base` can crowd all hashes into the last slots of one shard. */
static void compare_with_array(uint64_t mask, uint64_t base)
{
    enum {
        KEYS = 3000
    };
    static struct index index;
    static uint64_t hashes[KEYS], positions[KEYS];
    uint64_t random = 1, present = 0;
    index_init(&index);
    for (size_t i = 0; i < KEYS; i++) {
        hashes[i] = (random_next(&random) & mask) | base;
        positions[i] = 0;
    }
    for (uint64_t step = 1; step <= 30000; step++) {
        size_t i = random_below(&random, KEYS);
        struct index_entry found = index_find(&index, hashes[i], false);
        assert_int_equal(found.size ? entry_start(found) : 0, positions[i]);
        struct index_entry old;
        bool adds = random_below(&random, 3) > 0;
        if (adds)
            assert_true(index_set(&index, entry_for(hashes[i], step), &old));
        else
            old = index_remove(&index, hashes[i]);
        assert_int_equal(old.size ? entry_start(old) : 0, positions[i]);
        present += adds - (old.size != ENTRY_REMOVED);
        positions[i] = adds ? step : 0;
    }
    assert_int_equal(index.count, present);
    struct entries copied = {0};
    for (unsigned shard = 0; shard < INDEX_SHARDS; shard++)
        index_copy(&index, shard, &copied);
    assert_int_equal(copied.count, present);
    entries_clear(&copied);
    index_destroy(&index);
}

TEST(it_agrees_with_an_array)
{
    compare_with_array(UINT64_MAX, 0);
}

TEST(it_agrees_with_an_array_when_all_hashes_share_the_last_home)
{
    compare_with_array(UINT32_MAX, (uint64_t)UINT32_MAX << 32);
}

TEST(it_needs_at_most_32_bytes_a_record_as_it_grows_and_shrinks)
{
    static struct index index;
    uint64_t random = 2;
    struct index_entry replaced;
    index_init(&index);
    for (uint64_t position = 0; position < 300000; position++) {
        uint64_t hash = random_next(&random);
        assert_true(index_set(&index, entry_for(hash, position), &replaced));
        if (position % 1000 == 0)
            index_find(&index, hash, true);
        if (position > 50000)
            assert_true(index.bytes <= 32 * index.count);
    }
    size_t hit = 0;
    for (unsigned shard = 0; shard < INDEX_SHARDS; shard++)
        index_sweep(&index, shard, keep_late_and_count_hits, &hit);
    assert_int_equal(index.count, 100000);
    assert_int_equal(hit, 300);
    assert_true(index.bytes <= 32 * index.count);
    index_destroy(&index);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_agrees_with_an_array),
        cmocka_unit_test(it_agrees_with_an_array_when_all_hashes_share_the_last_home),
        cmocka_unit_test(it_needs_at_most_32_bytes_a_record_as_it_grows_and_shrinks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
