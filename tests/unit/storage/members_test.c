/* Members that go missing, fail, come back and are replaced. */
#include "tests/unit/storage/check.h"

#include <errno.h>

#include "storage/store/internal.h"

static void restart_without(struct rig *rig, uint32_t members)
{
    rig_close(rig);
    for (unsigned i = 0; i < rig->options.disk_count; i++)
        rig_disk(rig, i)->is_unmounted = members >> i & 1;
    assert_true(rig_open(rig));
}

static void break_disk(struct rig *rig, unsigned member)
{
    rig_disk(rig, member)->read_error = rig_disk(rig, member)->write_error = EIO;
}

static void finish_rebuild(struct rig *rig)
{
    assert_state(rig, STORE_REBUILDING);
    rig_await_upkeep(rig);
    assert_state(rig, STORE_HEALTHY);
}

TEST(with_any_one_member_missing_everything_is_a_hit_and_can_be_changed)
{
    for (unsigned members = 2; members <= 5; members++) {
        for (unsigned lost = 0; lost < members; lost++) {
            struct rig *rig = rig_filled(RIG_STEPPED, members, MIB, 50);
            rig_close(rig);
            sim_disk_delete(rig_disk(rig, lost));
            assert_true(rig_open(rig));
            assert_int_equal(rig_status(rig).members[lost].state, STORE_MEMBER_MISSING);
            assert_int_equal(rig->errors_logged, 1);
            assert_int_equal(rig_put_range(rig, 50, 80), 30);
            for (unsigned key = 0; key < 80; key += 2)
                sample_update(rig->store, (struct sample){key, 1, 1, 400, 6000});

            assert_true(rig_reopen(rig));
            assert_state(rig, STORE_DEGRADED);
            assert_null(rig_disk(rig, lost)->bytes);
            for (unsigned key = 0; key < 80; key++)
                assert_hit(rig, ((struct sample){key, 1, key % 2 == 0, 400, 6000}));
            assert_int_equal(rig_status(rig).bad_blocks, 0);
            rig_free(rig);
        }
    }
}

TEST(a_member_that_cannot_be_read_or_written_is_given_up)
{
    for (int reads = 0; reads < 2; reads++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 100);
        rig_disk(rig, 1)->read_error = reads ? EIO : 0;
        rig_disk(rig, 1)->write_error = reads ? 0 : ENOSPC;
        assert_int_equal(rig_put_range(rig, 100, 200), 100);
        assert_true(rig_sync(rig));
        assert_all_hit(rig, 0, 200);
        assert_state(rig, STORE_DEGRADED);
        assert_int_equal(rig_status(rig).members[1].state, STORE_MEMBER_FAILED);
        assert_false(rig_start_scrub(rig));
        rig_free(rig);
    }
}

TEST(a_rebuild_skips_unused_space_and_then_any_other_member_can_go)
{
    for (unsigned other = 1; other < 4; other++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, 8 * MIB, 700);
        rig_close(rig);
        sim_disk_delete(rig_disk(rig, 0));
        assert_true(rig_open(rig));
        assert_true(rig_start_rebuild(rig, rig->paths[0]));
        assert_true(rig_start_rebuild(rig, rig->paths[0])); /* asking again joins in */
        assert_int_equal(rig_put_range(rig, 700, 750), 50);
        finish_rebuild(rig);
        struct store_status status = rig_status(rig);
        assert_int_equal(status.rebuild.completed, 1);
        assert_int_equal(status.rebuild.done_bytes, status.rebuild.total_bytes);
        assert_in_range(status.members[0].bytes_written, MIB, 2 * MIB);

        assert_true(rig_sync(rig));
        rig_crash(rig, CRASH_OF_POWER);
        restart_without(rig, 1U << other);
        assert_all_hit(rig, 0, 750);
        rig_free(rig);
    }
}

TEST(a_rebuild_resumes_after_a_crash)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, 8 * MIB, 2000);
    break_disk(rig, 2);
    assert_true(rig_put(rig, sample_small(2000)) && rig_sync(rig));
    assert_true(rig_start_rebuild(rig, "sim/new"));
    while (rig_status(rig).rebuild.done_bytes < 4 * MIB)
        rig_yield(rig);
    assert_true(rig_sync(rig));
    rig_crash(rig, CRASH_OF_POWER);

    assert_true(rig_open(rig)); /* the configuration still names the broken disk */
    assert_string_equal(rig_status(rig).members[2].path, "sim/new");
    assert_true(rig_status(rig).rebuild.done_bytes >= 4 * MIB);
    finish_rebuild(rig);
    assert_true(rig_status(rig).members[2].bytes_written < 3 * MIB);
    restart_without(rig, 1U << 0);
    assert_all_hit(rig, 0, 2001);
    rig_free(rig);
}

static struct rig *rig_without_first_member(unsigned members, unsigned records)
{
    struct rig *rig = rig_filled(RIG_STEPPED, members, 8 * MIB, records);
    rig->options.member_timeout_ms = 30000;
    rig_close(rig);
    sim_disk_delete(rig_disk(rig, 0));
    assert_true(rig_open(rig));
    return rig;
}

TEST(a_rebuild_waits_out_an_outage_of_another_member)
{
    for (unsigned members = 2; members <= 4; members++) {
        struct rig *rig = rig_without_first_member(members, 700);
        assert_true(rig_start_rebuild(rig, rig->paths[0]));
        unsigned errors = rig->errors_logged;
        rig_disk(rig, 1)->read_error = EIO;
        rig_pass_time(rig, 60000);
        assert_int_equal(rig->errors_logged, errors + 1);
        rig_disk(rig, 1)->read_error = 0;
        finish_rebuild(rig);
        assert_int_equal(rig_status(rig).lost_blocks, 0);
        restart_without(rig, 1U << 1);
        assert_all_hit(rig, 0, 700);
        rig_free(rig);
    }
}

TEST(a_rebuild_tries_a_bad_sector_again)
{
    struct rig *rig = rig_without_first_member(4, 700);
    rig_disk(rig, 1)->bad_sector = rig_locate(rig, 300, 0).offset;
    assert_true(rig_start_rebuild(rig, rig->paths[0]));
    rig_pass_time(rig, 9000);
    rig_disk(rig, 1)->bad_sector = 0;
    finish_rebuild(rig);
    assert_int_equal(rig_status(rig).lost_blocks, 0);
    restart_without(rig, 1U << 2);
    assert_all_hit(rig, 0, 700);
    rig_free(rig);
}

TEST(a_rebuild_drops_what_is_lost_protects_the_rest_and_keeps_the_count)
{
    for (unsigned other = 0; other < 4; other++) {
        struct rig *rig = rig_without_first_member(4, 700);
        struct spot spot = rig_locate(rig, 300, 0);
        rig_disk(rig, spot.member ? spot.member : 1)->bad_sector = spot.offset;
        assert_true(rig_start_rebuild(rig, rig->paths[0]));
        finish_rebuild(rig);
        assert_false(sample_is_indexed(rig->store, 300));
        struct store_status status = rig_status(rig);
        assert_in_range(status.records, 696, 699);
        assert_in_range(status.lost_blocks, 1, 2);

        rig_crash(rig, CRASH_OF_POWER);
        restart_without(rig, 1U << other);
        assert_int_equal(rig_count_hits(rig, 0, 700), status.records);
        assert_int_equal(rig_status(rig).lost_blocks, status.lost_blocks);
        rig_free(rig);
    }
}

TEST(a_rebuild_replaces_a_lost_row_of_the_index_log)
{
    struct rig *rig = rig_without_first_member(3, 1400);
    rig_disk(rig, 1)->bad_sector = rig_locate_index_log(rig, 2).offset;
    assert_true(rig_start_rebuild(rig, rig->paths[0]));
    finish_rebuild(rig);
    assert_true(rig_status(rig).lost_blocks > 0);
    rig_crash(rig, CRASH_OF_POWER);
    restart_without(rig, 1U << 2);
    assert_all_hit(rig, 0, 1400);
    rig_free(rig);
}

TEST(a_rebuild_is_refused_with_a_reason)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 10);
    assert_false(rig_start_rebuild(rig, "sim/new"));
    assert_error_has(rig, "nothing to rebuild");

    restart_without(rig, 1U << 3);
    struct sim_disk *letter = machine_disk(&rig->machine, "sim/letter");
    sim_disk_fill(letter, "Dear Sir", 8);
    assert_false(rig_start_rebuild(rig, "sim/letter"));
    assert_error_has(rig, "not a wisecache store");
    assert_int_equal(letter->size, 8);
    assert_false(rig_start_rebuild(rig, rig->paths[0]));
    assert_error_has(rig, "in use");
    assert_false(rig_start_rebuild(rig, rig->paths[3]));
    assert_error_has(rig, "mounted");
    struct sim_disk *small = machine_disk(&rig->machine, "sim/small");
    sim_disk_fill(small, NULL, MIB / 2);
    small->is_device = true;
    assert_false(rig_start_rebuild(rig, "sim/small"));
    assert_state(rig, STORE_DEGRADED);
    rig_free(rig);
}

TEST(the_spare_takes_over_unasked_and_stays)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 100);
    rig->options.spare = (struct store_disk){"sim/spare", MIB};
    assert_true(rig_reopen(rig));
    rig_pass_time(rig, 5000);
    assert_null(machine_disk(&rig->machine, "sim/spare")->bytes);
    break_disk(rig, 1);
    assert_true(rig_put(rig, sample_small(100)));
    rig_pass_time(rig, 5000);
    assert_state(rig, STORE_HEALTHY);

    rig_close(rig);
    sim_disk_delete(rig_state_file(rig));
    rig_disk(rig, 1)->read_error = rig_disk(rig, 1)->write_error = 0;
    restart_without(rig, 1U << 2);
    assert_string_equal(rig_status(rig).members[1].path, "sim/spare");
    assert_all_hit(rig, 0, 101);
    rig_free(rig);
}

TEST(a_stale_member_is_rebuilt_and_not_trusted)
{
    for (unsigned members = 2; members <= 4; members++) {
        struct rig *rig = rig_filled(RIG_STEPPED, members, MIB, 50);
        restart_without(rig, 1U << 1);
        struct sample updated = {1, 1, 1, 400, 6000};
        sample_remove(rig->store, 0);
        sample_update(rig->store, updated);
        restart_without(rig, 0);
        assert_hit(rig, updated);
        finish_rebuild(rig);
        restart_without(rig, 1U << 0);
        assert_miss(rig, 0);
        assert_hit(rig, updated);
        assert_all_hit(rig, 2, 50);
        rig_free(rig);
    }
}

TEST(an_earlier_copy_of_a_member_is_stale_too)
{
    static uint8_t copy[MIB];
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 50);
    memcpy(copy, rig_disk(rig, 2)->bytes, sizeof copy);
    assert_int_equal(rig_put_range(rig, 50, 100), 50);
    assert_true(rig_sync(rig));
    rig_crash(rig, CRASH_OF_POWER);
    sim_disk_fill(rig_disk(rig, 2), copy, sizeof copy);
    assert_true(rig_open(rig));
    finish_rebuild(rig);
    restart_without(rig, 1U << 1);
    assert_all_hit(rig, 0, 100);
    rig_free(rig);
}

TEST(a_blank_disk_in_the_line_of_a_lost_member_waits_for_a_rebuild)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, MIB, 10);
    rig->options.disks[1].path = "sim/new";
    rig_disk(rig, 1)->is_unmounted = true;
    assert_true(rig_reopen(rig));
    rig_pass_time(rig, 60000);
    assert_state(rig, STORE_DEGRADED);
    assert_null(machine_disk(&rig->machine, "sim/new")->bytes);
    assert_true(rig_start_rebuild(rig, "sim/new"));
    finish_rebuild(rig);
    rig_free(rig);
}

TEST(the_stale_half_of_a_mirror_is_not_believed_when_it_is_alone)
{
    for (int has_state_file = 0; has_state_file < 2; has_state_file++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 2, MIB, 10);
        restart_without(rig, 1U << 0);
        assert_true(sample_remove(rig->store, 0));
        rig_close(rig);
        if (!has_state_file)
            sim_disk_delete(rig_state_file(rig));
        restart_without(rig, 1U << 1);
        assert_miss(rig, 0);
        sample_remove(rig->store, 1);
        restart_without(rig, 0);
        assert_miss(rig, 0);
        assert_miss(rig, 1);
        rig_free(rig);
    }
}

TEST(with_two_members_gone_it_fails_loudly_and_remembers_what_changed)
{
    for (int in_service = 0; in_service < 2; in_service++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 100);
        if (in_service) {
            break_disk(rig, 0);
            break_disk(rig, 1);
        } else {
            restart_without(rig, 3);
        }
        sample_remove(rig->store, 0);
        sample_update(rig->store, (struct sample){1, 1, 1, 400, 6000});
        assert_true(rig_sync(rig));
        assert_state(rig, STORE_FAILED);
        assert_int_equal(rig->errors_logged, 3);
        assert_miss(rig, 5);
        assert_int_equal(sample_put(rig->store, sample_small(2), STORE_ANYWAY), STORE_UNAVAILABLE);
        assert_false(rig_start_rebuild(rig, "sim/new"));
        assert_true(rig_sync(rig));

        rig_crash(rig, CRASH_OF_POWER);
        sim_disk_delete(rig_state_file(rig));
        for (unsigned i = 0; i < 2; i++)
            rig_disk(rig, i)->read_error = rig_disk(rig, i)->write_error = 0;
        for (int round = 0; round < 2; round++) {
            restart_without(rig, 0);
            assert_state(rig, STORE_HEALTHY);
            /* Without an index, only the state file lists a key that was merely fetched anew. */
            assert_int_equal(rig_count_hits(rig, 0, in_service ? 3 : 2), 0);
            assert_true(rig_count_hits(rig, 3, 100) >= 95);
        }
        rig_free(rig);
    }
}

TEST(a_file_system_that_turns_read_only_goes_on_serving_what_has_not_changed)
{
    for (unsigned members = 1; members <= 4; members++) {
        struct rig *rig = rig_filled(RIG_STEPPED, members, MIB, 50);
        for (unsigned i = 0; i < members; i++)
            rig_disk(rig, i)->write_error = EROFS;
        sample_update(rig->store, (struct sample){0, 1, 1, 400, 6000});
        assert_true(rig_sync(rig));
        assert_state(rig, STORE_FAILED);
        sample_update(rig->store, (struct sample){1, 1, 1, 400, 6000});
        assert_true(sample_remove(rig->store, 2));
        for (unsigned key = 1000; key < 9000; key++) /* new keys put no old one in doubt */
            assert_false(rig_put(rig, (struct sample){.key = key}));

        for (int round = 0; round < 2; round++) {
            assert_int_equal(rig_count_hits(rig, 0, 3), 0);
            assert_all_hit(rig, 3, 50);
            for (unsigned i = 0; i < members; i++)
                rig_disk(rig, i)->write_error = 0;
            assert_true(rig_reopen(rig));
        }
        rig_free(rig);
    }
}

TEST(all_members_unmounted_is_not_a_new_store)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, MIB, 10);
    restart_without(rig, 7);
    assert_state(rig, STORE_FAILED);
    sample_remove(rig->store, 0);
    assert_true(rig_sync(rig));
    restart_without(rig, 0);
    assert_miss(rig, 0);
    assert_all_hit(rig, 1, 10);
    rig_free(rig);
}

TEST(a_sync_says_so_when_nothing_can_be_written)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 1, MIB, 10);
    rig_disk(rig, 0)->write_error = rig_state_file(rig)->write_error = EROFS;
    assert_true(sample_remove(rig->store, 0));
    assert_false(rig_sync(rig));
    assert_state(rig, STORE_FAILED);
    rig_free(rig);
}

TEST(the_root_of_a_member_that_failed_while_rebuilding_brings_nothing_back)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 2, 4 * MIB, 300);
    rig_close(rig);
    sim_disk_delete(rig_disk(rig, 0));
    assert_true(rig_open(rig) && rig_start_rebuild(rig, rig->paths[0]));
    assert_state(rig, STORE_REBUILDING);
    rig_disk(rig, 0)->write_error = EIO;
    sample_remove(rig->store, 299);
    assert_true(rig_sync(rig));
    rig_crash(rig, CRASH_OF_POWER);

    rig_disk(rig, 0)->write_error = 0;
    for (uint64_t slot = 0; slot < 2; slot++)
        sim_disk_flip(rig_disk(rig, 1),
                      (ROOT_BLOCK + slot * ROOT_SLOT_BLOCKS) * BLOCK_BYTES + SECTOR_BYTES, 0);
    assert_true(rig_open(rig));
    assert_miss(rig, 299);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(with_any_one_member_missing_everything_is_a_hit_and_can_be_changed),
        cmocka_unit_test(a_member_that_cannot_be_read_or_written_is_given_up),
        cmocka_unit_test(a_rebuild_skips_unused_space_and_then_any_other_member_can_go),
        cmocka_unit_test(a_rebuild_resumes_after_a_crash),
        cmocka_unit_test(a_rebuild_waits_out_an_outage_of_another_member),
        cmocka_unit_test(a_rebuild_tries_a_bad_sector_again),
        cmocka_unit_test(a_rebuild_drops_what_is_lost_protects_the_rest_and_keeps_the_count),
        cmocka_unit_test(a_rebuild_replaces_a_lost_row_of_the_index_log),
        cmocka_unit_test(a_rebuild_is_refused_with_a_reason),
        cmocka_unit_test(the_spare_takes_over_unasked_and_stays),
        cmocka_unit_test(a_stale_member_is_rebuilt_and_not_trusted),
        cmocka_unit_test(an_earlier_copy_of_a_member_is_stale_too),
        cmocka_unit_test(a_blank_disk_in_the_line_of_a_lost_member_waits_for_a_rebuild),
        cmocka_unit_test(the_stale_half_of_a_mirror_is_not_believed_when_it_is_alone),
        cmocka_unit_test(with_two_members_gone_it_fails_loudly_and_remembers_what_changed),
        cmocka_unit_test(a_file_system_that_turns_read_only_goes_on_serving_what_has_not_changed),
        cmocka_unit_test(all_members_unmounted_is_not_a_new_store),
        cmocka_unit_test(a_sync_says_so_when_nothing_can_be_written),
        cmocka_unit_test(the_root_of_a_member_that_failed_while_rebuilding_brings_nothing_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
