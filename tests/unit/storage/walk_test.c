/* Listing the store, and changing its threads and threshold while it runs. */
#include "tests/unit/storage/check.h"

enum {
    RECORDS = 600
};

struct visit {
    struct store_read read;
    atomic_bool has_come;
};

static void on_visit(struct store_read *read)
{
    ((struct visit *)read)->has_come = true;
}

/* Some heads reach past the part of a record that a walk reads first. */
static struct sample sample_for(unsigned key)
{
    return (struct sample){key, key + 1, 0, key % 7 == 0 ? 3000 + 3 * key : 300, 20 * key};
}

TEST(a_walk_meets_each_record_once_with_its_key_and_head)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 8 * MIB, 0);
    for (unsigned key = 0; key < RECORDS; key++) {
        assert_true(rig_put(rig, sample_for(key)));
        assert_true(key != RECORDS - 20 || rig_sync(rig)); /* the last are still in memory */
    }
    assert_true(sample_remove(rig->store, 5));

    unsigned met[RECORDS] = {0};
    struct store_cursor cursor = {0};
    struct visit visit = {.read.done = on_visit};
    for (; store_walk(rig->store, &cursor, &visit.read); visit.has_come = false) {
        while (!visit.has_come)
            rig_yield(rig);
        const struct store_record *record = &visit.read.record;
        assert_in_range(record->tag, 1, RECORDS);
        struct sample sample = sample_for((unsigned)record->tag - 1);
        struct sample_key space;
        struct store_bytes key = sample_key(sample.key, &space);
        assert_int_equal(record->key.size, key.size);
        assert_memory_equal(record->key.data, key.data, key.size);
        sample.body_size = 0;
        assert_true(sample_matches(sample, record));
        met[sample.key]++;
        blob_release(visit.read.blob);
    }
    for (unsigned key = 0; key < RECORDS; key++)
        assert_int_equal(met[key], key != 5);
    rig_free(rig);
}

TEST(the_store_works_on_while_its_threads_and_threshold_change)
{
    static const unsigned threads[] = {1, 64, 2, 16};
    struct rig *rig = rig_filled(RIG_THREADED, 4, 8 * MIB, 0);
    for (unsigned round = 0; round < sizeof threads / sizeof *threads; round++) {
        assert_int_equal(rig_put_range(rig, round * 200, round * 200 + 200), 200);
        store_tune(rig->store, threads[round], STORE_THRESHOLD_AUTO);
        assert_int_equal(rig_status(rig).queue_threshold,
                         threads[round] < 8 ? 1 : threads[round] / 8);
        assert_true(rig_sync(rig));
        assert_all_hit(rig, 0, round * 200 + 200);
    }
    store_tune(rig->store, 4, STORE_THRESHOLD_OFF);
    assert_int_equal(rig_status(rig).queue_threshold, STORE_THRESHOLD_OFF);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_walk_meets_each_record_once_with_its_key_and_head),
        cmocka_unit_test(the_store_works_on_while_its_threads_and_threshold_change),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
