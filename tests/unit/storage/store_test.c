/* The promises of store.h on healthy disks. */
#include "tests/unit/storage/check.h"

#include "storage/store/internal.h"

TEST(records_of_every_shape_survive_a_restart_on_any_number_of_members)
{
    static const size_t sizes[][2] = {
        {0, 0}, {1, 0}, {0, 1}, {400, 6000}, {0, STORE_BODY_MAX}, {STORE_HEAD_MAX, STORE_BODY_MAX},
    };
    static const unsigned member_counts[] = {1, 2, 3, 4, 7, 16};
    for (size_t m = 0; m < sizeof member_counts / sizeof *member_counts; m++) {
        unsigned members = member_counts[m];
        struct rig *rig = rig_filled(RIG_STEPPED, members, members > 4 ? MIB : 4 * MIB, 0);
        for (unsigned round = 0; round < 3; round++) { /* from memory, from disk, after a restart */
            for (unsigned key = 0; key < sizeof sizes / sizeof *sizes; key++) {
                struct sample sample = {key, 1, 0, sizes[key][0], sizes[key][1]};
                if (round == 0)
                    assert_true(rig_put(rig, sample));
                assert_hit(rig, sample);
            }
            assert_true(round == 0 ? rig_sync(rig) : rig_reopen(rig));
        }
        assert_int_equal(rig_status(rig).records, 6);
        assert_int_equal(rig->errors_logged + rig->warnings_logged, 0);
        rig_free(rig);
    }
}

TEST(a_put_replaces_and_a_remove_removes)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 3);
    struct sample second = {.key = 0, .version = 2, .head_size = 10, .body_size = 20};
    assert_true(rig_put(rig, second));
    assert_true(sample_remove(rig->store, 1));
    assert_false(sample_remove(rig->store, 1));
    for (int round = 0; round < 2; round++) {
        assert_hit(rig, second);
        assert_false(sample_is_indexed(rig->store, 1));
        assert_hit(rig, sample_small(2));
        assert_true(rig_reopen(rig));
    }
    rig_free(rig);
}

TEST(a_refused_put_still_removes_the_earlier_record)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 2);
    struct sample too_large = {.key = 0, .version = 2, .body_size = STORE_BODY_MAX + 1};
    assert_int_equal(sample_put(rig->store, too_large, STORE_ANYWAY), STORE_UNAVAILABLE);
    assert_true(rig_sync(rig));
    rig_crash(rig, CRASH_OF_POWER);
    assert_true(rig_open(rig));
    assert_miss(rig, 0);
    assert_hit(rig, sample_small(1));
    rig_free(rig);
}

TEST(filling_reads_nothing_and_a_small_hit_is_one_read)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 8 * MIB, 1000);
    assert_int_equal(rig_member_reads(rig), 0);
    assert_in_range(rig_status(rig).used, 1000 * 6400, 1000 * 6600);
    assert_all_hit(rig, 0, 1000);
    assert_in_range(rig_member_reads(rig), 1000, 1030);
    rig_free(rig);
}

TEST(a_trickle_takes_one_row_per_commit_and_is_durable_within_two_seconds)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 8 * MIB, 0);
    for (unsigned key = 0; key < 100; key++) {
        assert_true(rig_put(rig, sample_small(key)));
        rig_pass_time(rig, 2000);
    }
    assert_int_equal(rig->store->space.heads[STREAM_PROBATION], 100 * 3);
    rig_crash(rig, CRASH_OF_POWER);
    assert_true(rig_open(rig));
    assert_all_hit(rig, 0, 100);
    rig_free(rig);
}

static size_t uncached_share_of_a_member(size_t body_size, uint64_t pause_ms)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 8 * MIB, 0);
    for (unsigned key = 0; key < (size_t)6 * MIB / body_size; key++) {
        struct sample sample = sample_small(key);
        sample.body_size = body_size;
        assert_true(rig_put(rig, sample));
        rig_pass_time(rig, pause_ms);
    }
    size_t uncached = rig_disk(rig, 0)->uncached_bytes;
    rig_free(rig);
    return uncached;
}

TEST(only_a_flood_bypasses_the_page_cache)
{
    assert_in_range(uncached_share_of_a_member(6000, 0), 3 * MIB / 2, 3 * MIB);
    assert_int_equal(uncached_share_of_a_member(6000, 10), 0);
    assert_in_range(uncached_share_of_a_member(200000, 0), 3 * MIB / 2, 3 * MIB);
    assert_int_equal(uncached_share_of_a_member(200000, 200), 0);
}

TEST(an_idle_store_sets_no_timer)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 10);
    rig_pass_time(rig, 5000);
    assert_true(rig->store->commit_thread.due_ms == TIME_NEVER);
    assert_true(rig->store->repair_thread.due_ms == TIME_NEVER);
    assert_true(rig->store->reconnect.thread.due_ms == TIME_NEVER);
    rig_free(rig);
}

TEST(the_log_wraps_and_keeps_the_newest)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 2000);
    unsigned fits = store_capacity(rig->store) / 6600;
    assert_in_range(rig_status(rig).wraps, 4, 6);
    for (int round = 0; round < 2; round++) {
        rig_pass_time(rig, 1000);
        assert_in_range(rig_status(rig).records, fits * 8 / 10, fits * 11 / 10);
        assert_int_equal(rig_count_hits(rig, 0, 2000 - fits * 11 / 10), 0);
        assert_all_hit(rig, 2000 - fits * 6 / 10, 2000);
        assert_int_equal(rig_status(rig).bad_blocks, 0);
        assert_true(rig_reopen(rig));
    }
    rig_free(rig);
}

static void put_while_touching(struct rig *rig, unsigned touched)
{
    for (unsigned key = 1000; key < 3000; key++) {
        struct sample_key space;
        for (unsigned old = 0; key % 50 == 0 && old < touched; old++)
            store_touch(rig->store, sample_key(old, &space));
        assert_true(rig_put(rig, sample_small(key)));
        rig_pass_time(rig, 1);
    }
}

TEST(records_that_were_hit_are_carried_forward)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 2 * MIB, 40);
    put_while_touching(rig, 20);
    assert_true(rig_status(rig).wraps >= 2);
    assert_true(rig_reopen(rig));
    assert_all_hit(rig, 0, 20);
    assert_int_equal(rig_count_hits(rig, 20, 40), 0);
    rig_free(rig);
}

TEST(more_hits_than_the_budget_could_carry_stay_in_place)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 2 * MIB, 600);
    put_while_touching(rig, 600);
    assert_true(rig_status(rig).copied_bytes <= rig_status(rig).stored_bytes / 4);
    assert_all_hit(rig, 0, 600);
    rig_free(rig);
}

TEST(tiny_records_are_evicted_before_they_outgrow_the_index_log)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, MIB, 0);
    for (unsigned key = 0; key < 20000; key++) {
        assert_true(rig_put(rig, (struct sample){.key = key, .version = 1}));
        rig_pass_time(rig, 2);
    }
    uint64_t records = rig_status(rig).records, limit = eviction_records_max(&rig->store->space);
    assert_in_range(records, limit * 3 / 4, limit * 5 / 4);
    assert_true(rig_status(rig).checkpoints > 0);
    assert_true(rig_reopen(rig));
    assert_in_range(rig_status(rig).records, records * 9 / 10, records);
    assert_hit(rig, ((struct sample){.key = 20000 - limit / 2, .version = 1}));
    rig_free(rig);
}

TEST(a_head_is_rewritten_in_place_by_a_read_modify_write)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 10);
    struct sample sample = sample_small(0);
    uint64_t used = rig_status(rig).used;
    sample.head_version = 1;
    sample.head_size += 30;
    sample_update(rig->store, sample);
    assert_true(rig_sync(rig));
    assert_int_equal(rig_member_reads(rig), 2);
    assert_int_equal(rig_status(rig).small_writes, 1);
    assert_int_equal(rig_status(rig).used, used);

    struct sim_disk *holder = rig_disk(rig, rig_locate(rig, 0, 0).member);
    rig_crash(rig, CRASH_OF_POWER);
    holder->is_unmounted = true; /* so that parity must be right */
    assert_true(rig_open(rig));
    assert_hit(rig, sample);
    assert_all_hit(rig, 1, 10);
    rig_free(rig);
}

TEST(a_new_head_is_read_at_once_and_only_if_the_tag_matches)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 2);
    struct sample right = {0, 1, 1, 300, 6000}, other_tag = {1, 7, 1, 300, 6000};
    sample_update(rig->store, right);
    sample_update(rig->store, other_tag);
    sample_update(rig->store, sample_small(2));
    for (int round = 0; round < 2; round++) {
        assert_hit(rig, right);
        assert_hit(rig, sample_small(1));
        assert_miss(rig, 2);
        assert_true(rig_reopen(rig));
    }
    rig_free(rig);
}

TEST(a_head_that_outgrows_its_room_moves_with_its_record)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 2);
    struct sample grown = {0, 1, 1, 50000, 6000};
    sample_update(rig->store, grown);
    assert_true(rig_sync(rig));
    assert_int_equal(rig_status(rig).small_writes, 0);
    rig_crash(rig, CRASH_OF_POWER);
    assert_true(rig_open(rig));
    assert_hit(rig, grown);
    rig_free(rig);
}

TEST(endless_updates_neither_evict_nor_exhaust_the_generations)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 1, 512 * KIB, 12);
    struct sample samples[2] = {sample_small(0), sample_small(1)};
    for (unsigned round = 1; round <= 1700; round++) {
        for (size_t i = 0; i < 2; i++) {
            samples[i].head_version = round;
            sample_update(rig->store, samples[i]);
        }
        assert_true(rig_sync(rig));
    }
    uint64_t logged = rig->store->root.heads[STREAM_INDEX_LOG] - stream_start(STREAM_INDEX_LOG);
    assert_true(logged * BLOCK_PAYLOAD > 2 * store_capacity(rig->store));
    assert_true(rig_reopen(rig));
    assert_hit(rig, samples[0]);
    assert_hit(rig, samples[1]);
    assert_all_hit(rig, 2, 12);
    rig_free(rig);
}

TEST(a_sync_waits_for_more_updates_than_one_journal_holds)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 100);
    for (unsigned key = 0; key < 100; key++)
        sample_update(rig->store, (struct sample){key, 1, 1, 400, 6000});
    assert_true(rig_sync(rig));
    rig_crash(rig, CRASH_OF_POWER);
    assert_true(rig_open(rig));
    for (unsigned key = 0; key < 100; key++)
        assert_hit(rig, ((struct sample){key, 1, 1, 400, 6000}));
    rig_free(rig);
}

/* Takes no step, so that nothing is written. Returns the first key that is refused. */
static unsigned put_until_refused(struct rig *rig, unsigned key, enum store_urgency urgency)
{
    enum store_put_result result;
    while ((result = sample_put(rig->store, (struct sample){key, 1, 0, 0, 100000}, urgency)) ==
           STORE_ACCEPTED)
        key++;
    assert_int_equal(result, STORE_BUSY);
    return key;
}

TEST(writes_are_put_off_at_the_threshold_and_resume_at_the_low_water_mark)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 8 * MIB, 0);
    assert_int_equal(rig_status(rig).queue_threshold, 8);
    unsigned key = put_until_refused(rig, 0, STORE_IF_CALM);
    assert_true(store_is_busy(rig->store));
    assert_int_equal(rig_status(rig).pending_writes, 8 + 1);
    key = put_until_refused(rig, key, STORE_ANYWAY);
    assert_int_equal(rig_status(rig).pending_writes, 8 + 16);
    assert_hit(rig, ((struct sample){key - 1, 1, 0, 0, 100000}));

    while (rig->calms == 0)
        rig_yield(rig);
    assert_false(store_is_busy(rig->store));
    assert_int_equal(rig_status(rig).pending_writes, 4);
    rig_pass_time(rig, 5000);
    assert_int_equal(rig->calms, 1);
    rig_free(rig);
}

TEST(with_the_threshold_off_a_busy_store_still_accepts)
{
    struct rig *rig = rig_new(RIG_STEPPED, 4, 8 * MIB, 1);
    rig->options.queue_threshold = STORE_THRESHOLD_OFF;
    assert_true(rig_open(rig));
    unsigned key = 0;
    struct sample slice = {.version = 1, .body_size = MIB / 2};
    for (; !store_is_busy(rig->store); slice.key = ++key)
        assert_int_equal(sample_put(rig->store, slice, STORE_IF_CALM), STORE_ACCEPTED);
    assert_int_equal(rig_status(rig).pending_writes, 12 + 1);
    for (; key < 60; slice.key = ++key)
        assert_int_equal(sample_put(rig->store, slice, STORE_IF_CALM), STORE_ACCEPTED);
    rig_pass_time(rig, 0);
    assert_int_equal(rig->calms, 1);
    rig_free(rig);
}

TEST(the_store_is_busy_while_commits_lag)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 0);
    assert_true(rig_put(rig, sample_small(0)));
    rig->machine.now_ms += 4500;
    assert_true(rig_put(rig, sample_small(1)));
    assert_true(store_is_busy(rig->store));
    rig_pass_time(rig, 0);
    assert_int_equal(rig->calms, 1);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_of_every_shape_survive_a_restart_on_any_number_of_members),
        cmocka_unit_test(a_put_replaces_and_a_remove_removes),
        cmocka_unit_test(a_refused_put_still_removes_the_earlier_record),
        cmocka_unit_test(filling_reads_nothing_and_a_small_hit_is_one_read),
        cmocka_unit_test(a_trickle_takes_one_row_per_commit_and_is_durable_within_two_seconds),
        cmocka_unit_test(only_a_flood_bypasses_the_page_cache),
        cmocka_unit_test(an_idle_store_sets_no_timer),
        cmocka_unit_test(the_log_wraps_and_keeps_the_newest),
        cmocka_unit_test(records_that_were_hit_are_carried_forward),
        cmocka_unit_test(more_hits_than_the_budget_could_carry_stay_in_place),
        cmocka_unit_test(tiny_records_are_evicted_before_they_outgrow_the_index_log),
        cmocka_unit_test(a_head_is_rewritten_in_place_by_a_read_modify_write),
        cmocka_unit_test(a_new_head_is_read_at_once_and_only_if_the_tag_matches),
        cmocka_unit_test(a_head_that_outgrows_its_room_moves_with_its_record),
        cmocka_unit_test(endless_updates_neither_evict_nor_exhaust_the_generations),
        cmocka_unit_test(a_sync_waits_for_more_updates_than_one_journal_holds),
        cmocka_unit_test(writes_are_put_off_at_the_threshold_and_resume_at_the_low_water_mark),
        cmocka_unit_test(with_the_threshold_off_a_busy_store_still_accepts),
        cmocka_unit_test(the_store_is_busy_while_commits_lag),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
