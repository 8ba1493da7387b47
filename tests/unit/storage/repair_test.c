/* Damage on the members: repair on read, scrub, and what is forgotten when parity can't help. */
#include "tests/unit/storage/check.h"

#include "storage/store/internal.h"

static void flip(struct rig *rig, struct spot spot)
{
    sim_disk_flip(rig_disk(rig, spot.member), spot.offset, 3);
}

static struct spot beside(struct rig *rig, struct spot spot)
{
    return (struct spot){(spot.member + 1) % rig->options.disk_count, spot.offset};
}

static struct store_progress scrub(struct rig *rig)
{
    assert_true(rig_start_scrub(rig));
    rig_await_upkeep(rig);
    return rig_status(rig).scrub;
}

static uint64_t block_start(uint64_t offset)
{
    return offset - offset % BLOCK_BYTES;
}

TEST(a_flipped_bit_in_each_of_46_records_costs_no_hit_and_is_written_back)
{
    for (unsigned members = 2; members <= 5; members++) {
        struct rig *rig = rig_filled(RIG_STEPPED, members, 2 * MIB, 0);
        for (unsigned key = 0; key < 46; key++) { /* a stripe each, so that no row is hit twice */
            assert_true(rig_put(rig, sample_small(key)) && rig_sync(rig));
            flip(rig, rig_locate(rig, key, key * 140));
        }
        assert_all_hit(rig, 0, 46);
        assert_int_equal(rig_status(rig).repaired_blocks, 46);
        assert_int_equal(scrub(rig).repaired, 0);
        rig_free(rig);
    }
}

TEST(a_large_record_is_repaired_on_several_members_at_once)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 4 * MIB, 0);
    struct sample slice = {.version = 1, .body_size = MIB};
    assert_true(rig_put(rig, slice) && rig_sync(rig));
    struct spot first = rig_locate(rig, 0, 10000), second = beside(rig, rig_locate(rig, 0, 20000));
    rig_disk(rig, first.member)->bad_sector = first.offset;
    rig_disk(rig, second.member)->bad_sector = second.offset;
    flip(rig, rig_locate(rig, 0, 900000));
    assert_hit(rig, slice);
    assert_int_equal(rig_status(rig).repaired_blocks, 3);
    assert_int_equal(rig_disk(rig, first.member)->bad_sector, 0);
    assert_state(rig, STORE_HEALTHY);
    rig_free(rig);
}

TEST(damage_beyond_parity_is_a_miss_for_that_record_alone)
{
    for (unsigned members = 1; members <= 4; members++) {
        struct rig *rig = rig_filled(RIG_STEPPED, members, MIB, 1);
        assert_int_equal(rig_put_range(rig, 1, 20), 19);
        assert_true(rig_sync(rig));
        struct spot spot = rig_locate(rig, 0, 1000);
        flip(rig, spot);
        if (members > 1)
            flip(rig, beside(rig, (struct spot){spot.member, spot.offset + 1}));
        assert_miss(rig, 0);
        assert_false(sample_is_indexed(rig->store, 0));
        assert_true(rig_status(rig).unrepairable_blocks > 0);
        assert_all_hit(rig, 1, 20);
        rig_free(rig);
    }
}

TEST(lost_and_misdirected_stripe_writes_are_repaired)
{
    for (int64_t misdirection = 0; misdirection <= BLOCK_BYTES; misdirection += BLOCK_BYTES) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 700); /* an earlier lap lies underneath */
        rig_disk(rig, 2)->writes_to_lose = 4;
        rig_disk(rig, 2)->misdirection = -misdirection;
        rig_disk(rig, 2)->lose_from = rig_segments_offset(rig);
        assert_int_equal(rig_put_range(rig, 1000, 1100), 100);
        assert_true(rig_sync(rig));
        assert_all_hit(rig, 1000, 1100);
        assert_true(rig_status(rig).repaired_blocks > 0);
        rig_free(rig);
    }
}

TEST(a_lost_write_does_not_uncover_what_a_crash_left_at_the_same_address)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 0);
    struct sample before = {0, 1, 0, 0, 300000}, after = {0, 2, 0, 0, 300000};
    assert_true(rig_put(rig, before));
    rig_pass_time(rig, 0); /* a stripe is written, but there is no commit */
    struct spot spot = rig_locate(rig, 0, 0);
    rig_crash(rig, CRASH_OF_PROCESS);
    assert_true(rig_open(rig));
    rig_disk(rig, spot.member)->writes_to_lose = 1;
    assert_true(rig_put(rig, after) && rig_sync(rig));
    assert_int_equal(rig_locate(rig, 0, 0).offset, spot.offset);
    assert_hit(rig, after);
    assert_true(rig_status(rig).repaired_blocks > 0);
    rig_free(rig);
}

/* Updates the head of key 0, and then puts its block on one member back as it was. */
static struct sample update_with_lost_write(struct rig *rig, struct spot spot)
{
    struct sample sample = {0, 1, 1, 400, 6000};
    uint8_t before[BLOCK_BYTES],
        *block = rig_disk(rig, spot.member)->bytes + block_start(spot.offset);
    memcpy(before, block, sizeof before);
    sample_update(rig->store, sample);
    assert_true(rig_sync(rig));
    assert_true(rig_reopen(rig)); /* so that no journal holds it any more */
    assert_memory_not_equal(block, before, sizeof before);
    memcpy(block, before, sizeof before);
    return sample;
}

TEST(a_lost_head_write_is_taken_from_parity_or_else_is_a_miss)
{
    for (unsigned members = 1; members <= 4; members++) {
        struct rig *rig = rig_filled(RIG_STEPPED, members, MIB, 30);
        struct sample sample = update_with_lost_write(rig, rig_locate(rig, 0, 0));
        assert_int_equal(rig_lookup(rig, sample), members > 1 ? LOOKUP_HIT : LOOKUP_MISS);
        assert_int_equal(rig_status(rig).repaired_blocks, members > 1);
        rig_free(rig);
    }
}

/* The XOR of the old block, the new block and a neighbour has a good plain CRC and address. */
TEST(stale_parity_never_yields_a_wrong_neighbour)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 30);
    struct spot head = rig_locate(rig, 0, 0), parity = rig_locate_parity(rig, 0, 0);
    update_with_lost_write(rig, parity);
    rig_close(rig);
    assert_int_not_equal(beside(rig, head).member, parity.member);
    rig_disk(rig, beside(rig, head).member)->is_unmounted = true;
    assert_true(rig_open(rig));
    assert_in_range(rig_count_hits(rig, 1, 30), 27, 28);
    rig_free(rig);
}

TEST(a_scrub_repairs_data_parity_and_index_log_and_counts_them)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 4 * MIB, 700);
    flip(rig, rig_locate(rig, 500, 100));
    flip(rig, rig_locate_parity(rig, 0, 0));
    flip(rig, rig_locate_index_log(rig, 0));
    flip(rig, rig_locate(rig, 200, 0));
    flip(rig, rig_locate_parity(rig, 200, 0));

    struct store_progress progress = scrub(rig);
    assert_int_equal(progress.repaired, 3);
    assert_int_equal(progress.unrepairable, 1);
    assert_int_equal(progress.completed, 1);
    assert_int_equal(progress.done_bytes, progress.total_bytes);
    assert_int_equal(scrub(rig).repaired, 0);
    rig_free(rig);
}

TEST(a_scrub_keeps_to_its_rate_and_its_schedule_across_restarts)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 4 * MIB, 1000);
    rig->options.scrub_rate = MIB;
    rig->options.scrub_interval_ms = 100000;
    rig_pass_time(rig, 60000);
    assert_true(rig_reopen(rig));
    rig_pass_time(rig, 39000);
    assert_false(rig_status(rig).scrub.running);
    rig_pass_time(rig, 1000 + 4000);
    struct store_progress progress = rig_status(rig).scrub;
    assert_true(progress.running);
    assert_in_range(progress.done_bytes, 4 * MIB, 5 * MIB + 64 * KIB);
    assert_in_range(progress.seconds_left, 2, 5);
    assert_false(rig_start_scrub(rig));
    rig_pass_time(rig, 50000);
    assert_int_equal(rig_status(rig).scrub.completed, 1);
    rig_free(rig);
}

TEST(rows_that_a_crash_left_half_overwritten_are_not_counted_as_damage)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 700);
    assert_int_equal(rig_put_range(rig, 1000, 1100), 100);
    rig_pass_time(rig, 0);
    rig_crash(rig, CRASH_OF_PROCESS);
    assert_true(rig_open(rig));
    assert_int_equal(scrub(rig).unrepairable, 0);
    assert_true(rig_count_hits(rig, 0, 700) < rig_status(rig).capacity / 6500 - 60);
    assert_int_equal(rig_status(rig).bad_blocks, 0);
    rig_free(rig);
}

static void spoil_everywhere(struct rig *rig, uint64_t block)
{
    for (unsigned member = 0; member < rig->options.disk_count; member++)
        memset(rig_disk(rig, member)->bytes + block * BLOCK_BYTES + 600, 0xA0 + member, 100);
}

TEST(a_lost_part_of_the_index_log_forgets_what_it_may_have_removed)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, 8 * MIB, 500);
    uint64_t blocks = rig->store->root.heads[STREAM_INDEX_LOG] - stream_start(STREAM_INDEX_LOG);
    assert_true(sample_remove(rig->store, 0));
    assert_int_equal(rig_put_range(rig, 500, 1400), 900);
    assert_true(rig_sync(rig));
    uint64_t row_of_removal = rig_locate_index_log(rig, blocks).offset / BLOCK_BYTES;
    rig_close(rig);
    spoil_everywhere(rig, row_of_removal);
    for (int round = 0; round < 2; round++) {
        assert_true(rig_reopen(rig));
        assert_int_equal(rig_count_hits(rig, 0, 700), 0);
        assert_all_hit(rig, 500 + 2 * ENTRIES_PER_BLOCK, 1400);
    }
    assert_int_equal(rig->warnings_logged, 1);
    rig_free(rig);
}

TEST(losing_either_root_undoes_no_removal_and_losing_both_empties_the_store)
{
    for (unsigned slots = 1; slots <= 3; slots++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 1, MIB, 10);
        assert_true(sample_remove(rig->store, 0) && rig_sync(rig));
        rig_crash(rig, CRASH_OF_POWER);
        for (unsigned slot = 0; slot < 2; slot++)
            if (slots >> slot & 1)
                spoil_everywhere(rig, ROOT_BLOCK + slot * ROOT_SLOT_BLOCKS);
        assert_true(rig_open(rig));
        assert_miss(rig, 0);
        assert_int_equal(rig_count_hits(rig, 1, 10), slots == 3 ? 0 : 9);
        assert_state(rig, STORE_HEALTHY);
        rig_free(rig);
    }
}

TEST(removals_that_overflow_their_buffer_still_hold_after_a_crash)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, MIB, 100);
    assert_true(sample_remove(rig->store, 0));
    rig->store->changes.entries.count = 0;
    rig->store->changes.entries.overflowed = rig->store->changes.superseding.overflowed = true;
    rig->store->changes.superseding.count = 0;
    assert_true(rig_sync(rig));
    rig_crash(rig, CRASH_OF_POWER);
    for (int round = 0; round < 3; round++) {
        assert_true(rig_reopen(rig));
        assert_miss(rig, 0);
        assert_true(rig_count_hits(rig, 1, 100) >= 97);
        assert_true(rig_put(rig, sample_small(200)) && rig_sync(rig));
    }
    assert_true(rig->store->root.doubts_until <= rig->store->root.index_log_tail);
    rig_free(rig);
}

TEST(more_crashes_than_the_root_can_list_cost_only_the_oldest_records)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, MIB, 0);
    for (unsigned key = 0; key < EPOCHS_MAX + 12; key++) {
        assert_true(rig_put(rig, sample_small(key)) && rig_sync(rig));
        rig_crash(rig, CRASH_OF_POWER);
        assert_true(rig_open(rig));
    }
    /* They go by the segment, and each has a row of its own. */
    assert_all_hit(rig, 2 * rig->store->space.band_rows, EPOCHS_MAX + 12);
    assert_int_equal(scrub(rig).unrepairable, 0);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_flipped_bit_in_each_of_46_records_costs_no_hit_and_is_written_back),
        cmocka_unit_test(a_large_record_is_repaired_on_several_members_at_once),
        cmocka_unit_test(damage_beyond_parity_is_a_miss_for_that_record_alone),
        cmocka_unit_test(lost_and_misdirected_stripe_writes_are_repaired),
        cmocka_unit_test(a_lost_write_does_not_uncover_what_a_crash_left_at_the_same_address),
        cmocka_unit_test(a_lost_head_write_is_taken_from_parity_or_else_is_a_miss),
        cmocka_unit_test(stale_parity_never_yields_a_wrong_neighbour),
        cmocka_unit_test(a_scrub_repairs_data_parity_and_index_log_and_counts_them),
        cmocka_unit_test(a_scrub_keeps_to_its_rate_and_its_schedule_across_restarts),
        cmocka_unit_test(rows_that_a_crash_left_half_overwritten_are_not_counted_as_damage),
        cmocka_unit_test(a_lost_part_of_the_index_log_forgets_what_it_may_have_removed),
        cmocka_unit_test(losing_either_root_undoes_no_removal_and_losing_both_empties_the_store),
        cmocka_unit_test(removals_that_overflow_their_buffer_still_hold_after_a_crash),
        cmocka_unit_test(more_crashes_than_the_root_can_list_cost_only_the_oldest_records),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
