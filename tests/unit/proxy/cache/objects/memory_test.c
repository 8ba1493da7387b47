#include "proxy/cache/objects/memory.h"

#include "proxy/log/counters.h"
#include "tests/unit/proxy/cache/objects/entries.h"

enum {
    CAPACITY = 1024 * 1024,
    KEYS = 400
};

/* The version of each key's latest write-back. */
static uint64_t written[KEYS];
static size_t write_count;

static void write_back(void *context, const struct entry *entry)
{
    (void)context;
    uint64_t number;
    assert_true(str_to_number(str_skip(entry->key.text, strlen("http://a/")), &number));
    written[number] = entry->facts.version;
    write_count++;
}

static struct memory *fresh_memory(enum cache_policy policy)
{
    memset(written, 0, sizeof written);
    write_count = 0;
    return memory_new(CAPACITY, policy, write_back, NULL);
}

static bool put(struct memory *memory, uint64_t number, uint64_t version, size_t size,
                enum memory_write how)
{
    struct entry *entry = object_of(numbered_key(number), version, size);
    bool is_kept = memory_put(memory, entry, how);
    entry_release(entry);
    return is_kept;
}

static uint64_t version_in(struct memory *memory, uint64_t number)
{
    struct entry *entry = memory_get(memory, numbered_key(number));
    uint64_t version = entry ? entry->facts.version : 0;
    entry_release(entry);
    return version;
}

TEST(it_keeps_to_its_size_and_never_loses_a_dirty_head)
{
    uint64_t seed = 11;
    for (enum cache_policy policy = POLICY_LRU; policy <= POLICY_SRT; policy++) {
        struct memory *memory = fresh_memory(policy);
        uint64_t latest[KEYS] = {0};
        for (uint64_t version = 1; version <= 20000; version++) {
            uint64_t number = random_below(&seed, KEYS);
            uint64_t found = version_in(memory, number);
            assert_int_equal(found ? found : written[number], latest[number]);
            size_t size = random_below(&seed, random_below(&seed, 20) ? 8000 : 200000);
            assert_true(put(memory, number, latest[number] = version, size, MEMORY_WRITE_BACK));
            assert_in_range(counter_read(COUNTER_MEMORY_BYTES), 0, CAPACITY);
        }
        memory_clean(memory, INT64_MAX, SIZE_MAX);
        assert_memory_equal(written, latest, sizeof latest);
        assert_int_equal(counter_read(COUNTER_MEMORY_DIRTY), 0);
        memory_free(memory);
        assert_int_equal(counter_read(COUNTER_MEMORY_BYTES), 0);
    }
}

TEST(many_revalidations_cost_one_write_and_only_when_due)
{
    struct memory *memory = fresh_memory(POLICY_SRT);
    for (uint64_t version = 1; version <= 10; version++)
        put(memory, 1, version, 100, MEMORY_WRITE_BACK);
    assert_int_equal(memory_clean(memory, 0, SIZE_MAX), 0);
    assert_int_equal(memory_clean(memory, INT64_MAX, SIZE_MAX), 1);
    assert_int_equal(written[1], 10);
    memory_free(memory);
    assert_int_equal(write_count, 1);
}

TEST(a_dirty_head_that_is_replaced_or_removed_is_not_written)
{
    struct memory *memory = fresh_memory(POLICY_SRT);
    for (uint64_t number = 0; number < 3; number++)
        put(memory, number, 1, 100, MEMORY_WRITE_BACK);
    put(memory, 0, 2, 100, MEMORY_FILL);
    put(memory, 1, 2, 100, MEMORY_WRITE_THROUGH);
    assert_true(memory_remove(memory, numbered_key(2)));
    memory_free(memory);
    assert_int_equal(write_count, 0);
}

TEST(an_entry_too_large_to_keep_still_displaces_the_old_one)
{
    struct memory *memory = fresh_memory(POLICY_SRT);
    put(memory, 1, 1, 100, MEMORY_FILL);
    assert_false(put(memory, 1, 2, CAPACITY, MEMORY_FILL));
    assert_int_equal(version_in(memory, 1), 0);
    memory_free(memory);
}

TEST(a_scan_flushes_lru_but_not_srt)
{
    enum {
        HOT = 16
    };
    for (int is_lru = 0; is_lru < 2; is_lru++) {
        struct memory *memory = fresh_memory(is_lru ? POLICY_LRU : POLICY_SRT);
        size_t survivors = 0;
        for (uint64_t number = 0; number < HOT; number++) {
            put(memory, number, 1, 2000, MEMORY_FILL);
            version_in(memory, number);
        }
        for (uint64_t number = HOT; number < 5000; number++)
            put(memory, number, 1, 2000, MEMORY_FILL);
        for (uint64_t number = 0; number < HOT; number++)
            survivors += version_in(memory, number);
        assert_int_equal(survivors, is_lru ? 0 : HOT);
        memory_free(memory);
    }
}

TEST(a_remote_hit_follows_the_published_rows_and_a_move_keeps_its_segment)
{
    /* Where a clean entry goes, by policy and by where it was. */
    static const enum policy_segment to[][2] = {
        [POLICY_RCT] = {POLICY_PROBATION, POLICY_PROBATION},
        [POLICY_SWT] = {POLICY_PROBATION, POLICY_PROTECTED},
        [POLICY_SRT] = {POLICY_PROBATION, POLICY_PROTECTED},
    };
    for (enum cache_policy policy = POLICY_RCT; policy <= POLICY_SRT; policy++) {
        struct memory *memory = fresh_memory(policy);
        for (enum policy_segment from = POLICY_PROBATION; from <= POLICY_PROTECTED; from++) {
            struct entry *entry = object_of(numbered_key(1), 1, 100); /* replaces the last */
            entry->item.segment = from;
            assert_true(memory_put(memory, entry, MEMORY_MOVED));
            assert_int_equal(memory_segment(memory, entry), from);
            entry_assign(&entry, memory_get_for_node(memory, numbered_key(1)));
            assert_int_equal(memory_segment(memory, entry), to[policy][from]);
            entry_release(entry);
        }
        put(memory, 2, 1, 100, MEMORY_WRITE_BACK);
        struct entry *dirty = memory_get_for_node(memory, numbered_key(2));
        assert_int_equal(memory_segment(memory, dirty),
                         policy == POLICY_RCT ? POLICY_PROBATION : POLICY_PROTECTED);
        entry_release(dirty);
        memory_free(memory);
    }
}

TEST(a_release_spares_a_newer_entry_and_a_dirty_one)
{
    struct memory *memory = fresh_memory(POLICY_SRT);
    put(memory, 1, 1, 100, MEMORY_FILL);
    struct entry *entry = memory_peek(memory, numbered_key(1));
    put(memory, 1, 2, 100, MEMORY_FILL);
    memory_release(memory, entry);
    assert_int_equal(version_in(memory, 1), 2);

    put(memory, 1, 3, 100, MEMORY_WRITE_BACK);
    entry_assign(&entry, memory_peek(memory, numbered_key(1)));
    memory_release(memory, entry);
    assert_int_equal(version_in(memory, 1), 3);
    memory_clean(memory, INT64_MAX, SIZE_MAX);
    memory_release(memory, entry);
    assert_int_equal(version_in(memory, 1), 0);
    assert_int_equal(counter_read(COUNTER_MEMORY_BYTES), 0);
    entry_release(entry);
    memory_free(memory);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_keeps_to_its_size_and_never_loses_a_dirty_head),
        cmocka_unit_test(many_revalidations_cost_one_write_and_only_when_due),
        cmocka_unit_test(a_dirty_head_that_is_replaced_or_removed_is_not_written),
        cmocka_unit_test(an_entry_too_large_to_keep_still_displaces_the_old_one),
        cmocka_unit_test(a_scan_flushes_lru_but_not_srt),
        cmocka_unit_test(a_remote_hit_follows_the_published_rows_and_a_move_keeps_its_segment),
        cmocka_unit_test(a_release_spares_a_newer_entry_and_a_dirty_one),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
