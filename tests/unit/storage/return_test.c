/* Local members that appear late or come back, and what happens to the keys meanwhile. */
#include "tests/unit/storage/check.h"

#include <errno.h>

#include "storage/store/format.h"

enum {
    RECORDS = 200,
    RETURN_MS = 15000,
    OTHER_KEYS = 100000,
};

static void mount(struct rig *rig, uint32_t members, bool is_mounted)
{
    EACH_SLOT (member, members)
        rig_disk(rig, member)->is_unmounted = !is_mounted;
}

static struct rig *started_without(uint32_t members, uint64_t size, unsigned records)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, size, records);
    rig_close(rig);
    mount(rig, members, false);
    assert_true(rig_open(rig));
    return rig;
}

static void bring_back(struct rig *rig, uint32_t members, bool restarts)
{
    mount(rig, members, true);
    if (restarts) {
        rig_crash(rig, CRASH_OF_POWER);
        assert_true(rig_open(rig));
    }
    rig_pass_time(rig, RETURN_MS);
    assert_state(rig, STORE_HEALTHY);
}

static void miss_others(struct rig *rig, unsigned count)
{
    for (unsigned key = OTHER_KEYS; key < OTHER_KEYS + count; key++)
        assert_false(rig_put(rig, (struct sample){.key = key}));
}

TEST(a_member_that_was_away_is_given_only_what_it_missed)
{
    for (int restarts = 0; restarts < 2; restarts++) {
        struct rig *rig = started_without(1U << 2, 8 * MIB, 2000);
        assert_int_equal(rig_put_range(rig, 2000, 2100), 100);
        struct sample revised = {0, 1, 1, 401, 6000};
        sample_update(rig->store, revised);
        assert_true(rig_sync(rig));
        bring_back(rig, 1U << 2, restarts);
        assert_in_range(rig_status(rig).members[2].bytes_written, 200 * KIB, MIB); /* of 4.5 */
        assert_redundant(rig, 1, 2100);
        assert_hit(rig, revised);
        rig_free(rig);
    }
}

TEST(a_member_that_failed_by_errors_is_taken_in_once_they_stop)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, MIB, 100);
    rig_disk(rig, 1)->write_error = EIO;
    assert_int_equal(rig_put_range(rig, 100, 150), 50);
    rig_pass_time(rig, 60000);
    assert_state(rig, STORE_DEGRADED);
    assert_int_equal(rig->errors_logged, 1);
    rig_disk(rig, 1)->write_error = 0;
    rig_pass_time(rig, RETURN_MS);
    assert_redundant(rig, 0, 150);
    rig_free(rig);
}

TEST(an_empty_mount_point_or_a_blank_file_is_not_written_to_unasked)
{
    struct rig *rig = started_without(1U << 2, MIB, 10);
    struct sim_disk *disk = rig_disk(rig, 2);
    sim_disk_delete(disk);
    disk->is_unmounted = false;
    rig_pass_time(rig, RETURN_MS);
    assert_null(disk->bytes);
    sim_disk_fill(disk, NULL, MIB);
    rig_pass_time(rig, RETURN_MS);
    assert_memory_equal(disk->bytes, disk->bytes + 1, MIB - 1);
    assert_state(rig, STORE_DEGRADED);
    rig_free(rig);
}

TEST(late_members_cost_exactly_the_keys_that_changed_meanwhile)
{
    for (int way = 0; way < 4; way++) {
        uint32_t late = way & 1 ? 0xF : 0x3;
        struct rig *rig = started_without(late, MIB, RECORDS);
        assert_state(rig, STORE_FAILED);
        sample_remove(rig->store, 0);
        sample_update(rig->store, (struct sample){1, 1, 1, 400, 6000});
        assert_false(rig_put(rig, sample_small(2)));
        miss_others(rig, 20000);
        for (unsigned key = 2 * OTHER_KEYS; key < 2 * OTHER_KEYS + 20000; key++)
            sample_remove(rig->store, key);
        assert_true(rig_sync(rig));

        bring_back(rig, late, way & 2);
        for (int round = 0; round < 2; round++) {
            assert_int_equal(rig_count_hits(rig, 0, 3), 0);
            assert_all_hit(rig, 3, RECORDS);
            rig_crash(rig, CRASH_OF_POWER);
            assert_true(rig_open(rig));
        }
        rig_free(rig);
    }
}

/* Only the member that went on has the new rows, and in some bands it has just their parity. */
TEST(segments_that_were_reused_as_the_array_failed_do_not_return_as_damage)
{
    for (unsigned survivor = 0; survivor < 3; survivor++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 3, 2 * MIB, 1000);
        EACH_SLOT (member, 0x7 & ~(1U << survivor))
            rig_disk(rig, member)->write_error = ENXIO;
        for (unsigned key = 1000; key < 1200; key++)
            sample_put(rig->store, sample_small(key), STORE_ANYWAY);
        rig_pass_time(rig, 2000);
        assert_state(rig, STORE_FAILED);
        EACH_SLOT (member, 0x7)
            rig_disk(rig, member)->write_error = 0;
        bring_back(rig, 0, false);
        assert_true(rig_start_scrub(rig));
        rig_await_upkeep(rig);
        assert_int_equal(rig_status(rig).bad_blocks, 0);
        assert_all_hit(rig, 800, 1000);
        rig_free(rig);
    }
}

TEST(without_the_state_file_removals_hold_and_misses_cost_nothing)
{
    for (int is_unwritable = 0; is_unwritable < 2; is_unwritable++) {
        struct rig *rig = started_without(0x3, MIB, RECORDS);
        rig_state_file(rig)->write_error = is_unwritable ? ENOSPC : 0;
        miss_others(rig, 20000);
        sample_remove(rig->store, 0);
        assert_true(rig_sync(rig));
        rig_crash(rig, CRASH_OF_POWER);
        if (!is_unwritable)
            sim_disk_delete(rig_state_file(rig));
        bring_back(rig, 0x3, true);
        assert_miss(rig, 0);
        assert_all_hit(rig, 1, RECORDS);
        rig_free(rig);
    }
}

TEST(removals_hold_when_the_list_is_full)
{
    for (int restarts = 0; restarts < 2; restarts++) {
        struct rig *rig = started_without(0xF, MIB, RECORDS);
        miss_others(rig, DOUBT_LIST_MAX / 2 + 100);
        sample_remove(rig->store, 0);
        for (unsigned i = 0; i < DOUBT_LIST_MAX / 2; i++)
            sample_remove(rig->store, 10 * OTHER_KEYS + i);
        sample_remove(rig->store, 1);
        assert_true(rig_sync(rig));
        bring_back(rig, 0xF, restarts);
        assert_true(rig_reopen(rig));
        assert_int_equal(rig_count_hits(rig, 0, 2), 0);
        assert_in_range(rig_count_hits(rig, 2, RECORDS), RECORDS - 4, RECORDS - 2);
        rig_free(rig);
    }
}

TEST(a_doubt_is_applied_only_once)
{
    struct rig *rig = started_without(0x3, MIB, RECORDS);
    sample_remove(rig->store, 0);
    assert_true(rig_sync(rig));
    rig_close(rig);
    mount(rig, 0x3, true);
    mount(rig, 0x4, false); /* it keeps its note */
    assert_true(rig_open(rig));
    assert_miss(rig, 0);
    assert_true(rig_put(rig, sample_small(0)) && rig_sync(rig));
    bring_back(rig, 0x4, true);
    assert_redundant(rig, 0, RECORDS);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_member_that_was_away_is_given_only_what_it_missed),
        cmocka_unit_test(a_member_that_failed_by_errors_is_taken_in_once_they_stop),
        cmocka_unit_test(an_empty_mount_point_or_a_blank_file_is_not_written_to_unasked),
        cmocka_unit_test(late_members_cost_exactly_the_keys_that_changed_meanwhile),
        cmocka_unit_test(segments_that_were_reused_as_the_array_failed_do_not_return_as_damage),
        cmocka_unit_test(without_the_state_file_removals_hold_and_misses_cost_nothing),
        cmocka_unit_test(removals_hold_when_the_list_is_full),
        cmocka_unit_test(a_doubt_is_applied_only_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
