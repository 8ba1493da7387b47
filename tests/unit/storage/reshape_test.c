/* Adding, enlarging, shrinking and retiring members. */
#include "tests/unit/storage/check.h"

#include <errno.h>

#include "base/numbers.h"

enum {
    RECORDS = 150,
    SEEDS = 40,
    SETTLE_MS = 30000,
    SMALL_BYTES = 6600,
    SEGMENT_BYTES = 64 * KIB, /* on a member of 2 MiB */
};

enum occasion {
    WHILE_OPEN,
    AT_A_START,
    OCCASIONS,
};

static void apply(struct rig *rig, enum occasion occasion)
{
    if (occasion == WHILE_OPEN)
        store_set_disks(rig->store, &rig->options);
    else
        assert_true(rig_reopen(rig));
    rig_pass_time(rig, SETTLE_MS);
    assert_false(rig_status(rig).restripe.running);
}

static void set_sizes(struct rig *rig, uint64_t size)
{
    for (size_t i = 0; i < STORE_MEMBERS_MAX; i++)
        rig->options.disks[i].size = size;
}

static void strike_out(struct rig *rig, unsigned disk)
{
    rig->options.disks[disk] = rig->options.disks[--rig->options.disk_count];
}

/* It holds nearly so many bytes, and loses none of the first records on the way there. */
static unsigned fill_to(struct rig *rig, unsigned first, uint64_t bytes)
{
    assert_in_range(store_capacity(rig->store), bytes * 6 / 10, bytes);
    unsigned end = store_capacity(rig->store) * 8 / 10 / SMALL_BYTES;
    assert_int_equal(rig_put_range(rig, first, end), end - first);
    rig_pass_time(rig, 2000);
    assert_all_hit(rig, 0, end);
    return end;
}

TEST(one_disk_becomes_a_mirror_and_then_raid_5)
{
    for (enum occasion occasion = 0; occasion < OCCASIONS; occasion++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 1, 2 * MIB, RECORDS);
        unsigned records = RECORDS;
        for (unsigned members = 2; members <= 4; members++) {
            rig->options.disk_count = members;
            apply(rig, occasion);
            assert_int_equal(rig_status(rig).member_count, members);
            records = fill_to(rig, records, (members - 1) * 2 * MIB);
            assert_redundant(rig, 0, records);
        }
        rig_free(rig);
    }
}

/* It has no headroom, and the index log and the first copies need one each. */
TEST(a_full_store_of_a_few_mb_grows_at_the_price_of_its_two_oldest_segments)
{
    for (unsigned members = 1; members <= 3; members++) {
        struct rig *rig = rig_filled(RIG_STEPPED, members, 2 * MIB, 1000);
        rig_pass_time(rig, 2000);
        unsigned first = 1000;
        while (sample_is_indexed(rig->store, first - 1))
            first--;
        first += (members > 1 ? members - 1 : 1) * 2 * SEGMENT_BYTES / SMALL_BYTES + 1;
        rig->options.disk_count = 4;
        apply(rig, WHILE_OPEN);
        assert_redundant(rig, first, 1000);
        rig_free(rig);
    }
}

/* Of 1 MB, of a segment's size and small, as records that reach across segments need more room. */
static struct sample sample_mixed(unsigned key)
{
    static const size_t sizes[] = {MIB, 6000, 200 * KIB, MIB, 6000, 30 * KIB, 700 * KIB};
    return (struct sample){key, 1, 0, 400, sizes[key % (sizeof sizes / sizeof *sizes)]};
}

TEST(a_full_store_loses_no_record_to_being_read_restarted_or_grown)
{
    for (unsigned way = 0; way < 3 * OCCASIONS; way++) {
        unsigned members = 1 + way / OCCASIONS, end = members * 200 + way;
        struct rig *rig = rig_filled(RIG_STEPPED, members, 24 * MIB, 0);
        for (unsigned key = 0; key < end; key++) {
            assert_true(rig_put(rig, sample_mixed(key)));
            if (key % 3 == 0)
                assert_hit(rig, sample_mixed(key));
            rig_pass_time(rig, 100);
        }
        rig_pass_time(rig, SETTLE_MS);
        bool is_stored[3 * 200 + 3 * OCCASIONS];
        for (unsigned key = 0; key < end; key++)
            is_stored[key] = rig_lookup(rig, sample_mixed(key)) == LOOKUP_HIT;
        assert_true(rig_status(rig).evicted_records > 0);

        apply(rig, AT_A_START);
        rig->options.disk_count++;
        apply(rig, way % OCCASIONS);
        for (unsigned key = 0; key < end; key++)
            if (is_stored[key])
                assert_hit(rig, sample_mixed(key));
        rig_free(rig);
    }
}

TEST(a_new_mirror_is_not_healthy_until_it_has_everything)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 1, 2 * MIB, RECORDS);
    rig->options.disk_count = 2;
    store_set_disks(rig->store, &rig->options);
    while (rig_status(rig).member_count < 2 || rig_status(rig).state != STORE_HEALTHY)
        rig_yield(rig);
    rig_crash(rig, CRASH_OF_POWER);
    sim_disk_delete(rig_disk(rig, 0));
    assert_true(rig_open(rig));
    assert_all_hit(rig, 0, RECORDS);
    rig_free(rig);
}

TEST(members_are_enlarged_and_nothing_is_moved)
{
    for (enum occasion occasion = 0; occasion < OCCASIONS; occasion++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 3, MIB, RECORDS);
        set_sizes(rig, 3 * MIB);
        apply(rig, occasion);
        assert_int_equal(rig_status(rig).copied_bytes, 0);
        assert_int_equal(rig_status(rig).members[2].size, 3 * MIB);
        assert_redundant(rig, 0, fill_to(rig, RECORDS, 6 * MIB));
        rig_free(rig);
    }
}

TEST(devices_that_are_enlarged_in_service_are_used_after_a_reload)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, 2 * MIB, RECORDS);
    for (unsigned i = 0; i < 3; i++)
        rig_disk(rig, i)->is_device = true;
    set_sizes(rig, 0);
    apply(rig, AT_A_START);
    for (unsigned i = 0; i < 3; i++) {
        struct sim_disk *disk = rig_disk(rig, i);
        uint8_t *larger = calloc(4, MIB);
        assert_non_null(larger);
        memcpy(larger, disk->bytes, disk->size);
        sim_disk_fill(disk, larger, 4 * MIB);
        free(larger);
    }
    apply(rig, WHILE_OPEN);
    assert_redundant(rig, 0, fill_to(rig, RECORDS, 8 * MIB));
    rig_free(rig);
}

TEST(members_shrink_and_keep_what_fits)
{
    for (enum occasion occasion = 0; occasion < OCCASIONS; occasion++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 3, 4 * MIB, 0);
        assert_int_equal(rig_put_range(rig, 1000, 1700), 700); /* so that the rest lies far out */
        assert_int_equal(rig_put_range(rig, 0, RECORDS), RECORDS);
        for (unsigned key = 1000; key < 1700; key++)
            assert_true(sample_remove(rig->store, key));
        set_sizes(rig, 2 * MIB);
        apply(rig, occasion);
        assert_int_equal(rig_disk(rig, 0)->size, 2 * MIB);
        assert_redundant(rig, 0, fill_to(rig, RECORDS, 4 * MIB));
        rig_free(rig);
    }
}

TEST(what_was_hit_stays_when_not_all_fits)
{
    for (int retires = 0; retires < 2; retires++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 3, 4 * MIB, 950);
        assert_all_hit(rig, 0, 100);
        assert_all_hit(rig, 700, 800);
        if (retires)
            strike_out(rig, 0);
        else
            set_sizes(rig, 2 * MIB);
        apply(rig, WHILE_OPEN);
        assert_true(rig_status(rig).used > store_capacity(rig->store) * 7 / 10);
        assert_all_hit(rig, 0, 100);
        assert_redundant(rig, 700, 800);
        rig_free(rig);
    }
}

TEST(members_retire_down_to_one_and_are_left_blank)
{
    for (enum occasion occasion = 0; occasion < OCCASIONS; occasion++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, 2 * MIB, RECORDS);
        for (unsigned members = 3; members >= 1; members--) {
            struct sim_disk *leaving = machine_disk(&rig->machine, rig->options.disks[0].path);
            strike_out(rig, 0);
            apply(rig, occasion);
            assert_int_equal(rig_status(rig).member_count, members);
            assert_false(leaving->is_open);
            assert_memory_equal(leaving->bytes, leaving->bytes + 1, leaving->size - 1);
            rig_crash(rig, CRASH_OF_POWER);
            assert_true(rig_open(rig));
            assert_state(rig, STORE_HEALTHY);
            assert_all_hit(rig, 0, RECORDS);
            if (members > 1)
                assert_redundant(rig, 0, RECORDS);
        }
        rig_free(rig);
    }
}

TEST(a_lost_member_retires_and_the_rest_become_redundant)
{
    for (enum occasion occasion = 0; occasion < OCCASIONS; occasion++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, 2 * MIB, RECORDS);
        rig_close(rig);
        sim_disk_delete(rig_disk(rig, 1));
        assert_true(rig_open(rig));
        strike_out(rig, 1);
        apply(rig, occasion);
        assert_int_equal(rig_status(rig).member_count, 3);
        assert_redundant(rig, 0, RECORDS);
        rig_free(rig);
    }
}

TEST(a_member_is_swapped_for_a_new_disk_even_in_an_array_of_1_or_16)
{
    static const unsigned counts[] = {1, 3, STORE_MEMBERS_MAX};
    for (size_t i = 0; i < sizeof counts / sizeof *counts; i++) {
        struct rig *rig = rig_filled(RIG_STEPPED, counts[i], MIB, 60);
        rig->options.disks[0].path = "sim/new";
        apply(rig, WHILE_OPEN);
        assert_int_equal(rig_status(rig).member_count, counts[i]);
        assert_false(rig_disk(rig, 0)->is_open);
        sim_disk_delete(rig_disk(rig, 0));
        assert_true(rig_reopen(rig));
        assert_all_hit(rig, 0, 60);
        if (counts[i] > 1)
            assert_redundant(rig, 0, 60);
        rig_free(rig);
    }
}

TEST(one_disk_becomes_16_and_those_become_2)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 1, MIB, 60);
    rig->options.disk_count = STORE_MEMBERS_MAX;
    apply(rig, WHILE_OPEN);
    assert_in_range(store_capacity(rig->store), 9 * MIB, 15 * MIB);
    assert_redundant(rig, 0, 60);
    rig->options.disk_count = 2;
    apply(rig, WHILE_OPEN);
    assert_int_equal(rig_status(rig).member_count, 2);
    assert_redundant(rig, 0, 60);
    rig_free(rig);
}

TEST(unequal_disks_are_used_as_far_as_parity_allows)
{
    static const uint64_t sizes[] = {2 * MIB, MIB, 8 * MIB, 3 * MIB};
    for (int is_new = 0; is_new < 2; is_new++) {
        struct rig *rig = rig_new(RIG_STEPPED, 4, MIB, 1);
        assert_true(is_new || rig_open(rig));
        for (size_t i = 0; i < 4; i++)
            rig->options.disks[i].size = sizes[i];
        apply(rig, is_new ? AT_A_START : WHILE_OPEN);
        assert_int_equal(rig_status(rig).members[2].size, 3 * MIB);
        assert_redundant(rig, 0, fill_to(rig, 0, (2 + 1 + 3) * MIB));
        rig_free(rig);
    }
}

/* The disks come in any number and sizes, and the records fill most of the smaller store. */
TEST(any_set_of_disks_can_become_any_other)
{
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        uint64_t random = seed;
        struct rig *rigs[2];
        for (size_t i = 0; i < 2; i++) {
            rigs[i] = rig_new(RIG_STEPPED, 1 + random_below(&random, 5), 2 * MIB, seed);
            for (size_t disk = 1; disk < rigs[i]->options.disk_count; disk++)
                rigs[i]->options.disks[disk].size += random_below(&random, 3) * MIB;
            assert_true(rig_open(rigs[i]));
        }
        struct rig *rig = rigs[0], *goal = rigs[1];
        uint64_t bytes = u64_min(store_capacity(rig->store), store_capacity(goal->store));
        unsigned records = bytes * 8 / 10 / SMALL_BYTES;
        assert_int_equal(rig_put_range(rig, 0, records), records);
        assert_true(rig_sync(rig));

        rig->options.disk_count = goal->options.disk_count;
        bool is_cut = false;
        for (size_t disk = 0; disk < STORE_MEMBERS_MAX; disk++) {
            is_cut |= goal->options.disks[disk].size < rig->options.disks[disk].size;
            rig->options.disks[disk].size = goal->options.disks[disk].size;
        }
        apply(rig, seed % OCCASIONS);
        assert_int_equal(store_capacity(rig->store), store_capacity(goal->store));
        assert_state(rig, STORE_HEALTHY);
        /* If all that was free is cut off, two segments go, as in a full store. */
        unsigned allowed = is_cut ? 2 * 4 * SEGMENT_BYTES / SMALL_BYTES + 2 : 0;
        assert_in_range(rig_count_hits(rig, 0, records), u64_excess(records, allowed), records);
        rig_free(goal);
        rig_free(rig);
    }
}

static void spoil_new_disk(struct rig *rig, int way)
{
    struct sim_disk *disk = rig_disk(rig, 3);
    disk->is_unmounted = way == 0;
    disk->resize_error = way == 1 ? ENOSPC : 0;
    if (way == 2)
        sim_disk_fill(disk, "Dear Sir", 8);
    else
        sim_disk_delete(disk);
    rig->options.disks[3].size = way == 3 ? 4 * KIB : MIB;
}

TEST(an_add_that_fails_is_reported_once_and_retires_nobody)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, MIB, RECORDS);
    uint64_t capacity = store_capacity(rig->store);
    for (int way = 0; way <= 4; way++) {
        spoil_new_disk(rig, way);
        rig->options.disks[0] = rig->options.disks[3];
        apply(rig, WHILE_OPEN);
        assert_int_equal(rig->errors_logged, way < 4 ? way + 1 : 4);
        assert_int_equal(rig_disk(rig, 0)->is_open, way < 4);
        assert_int_equal(rig_disk(rig, 3)->size, way == 2 ? 8 : way == 4 ? MIB : 0);
        assert_int_equal(store_capacity(rig->store), capacity);
        assert_state(rig, STORE_HEALTHY);
    }
    assert_redundant(rig, 0, RECORDS);
    rig_free(rig);
}

TEST(a_new_disk_that_takes_no_write_costs_no_record)
{
    for (unsigned members = 1; members <= 3; members++) {
        struct rig *rig = rig_filled(RIG_STEPPED, members, 2 * MIB, RECORDS);
        rig->options.disk_count += 2;
        rig_disk(rig, members)->write_error = rig_disk(rig, members + 1)->write_error = EIO;
        store_set_disks(rig->store, &rig->options);
        rig_pass_time(rig, SETTLE_MS);
        assert_state(rig, STORE_HEALTHY);
        assert_all_hit(rig, 0, RECORDS);
        rig_free(rig);
    }
}

TEST(a_change_waits_until_every_member_is_there)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 3, MIB, RECORDS);
    rig_disk(rig, 1)->is_unmounted = true;
    rig->options.disk_count = 4;
    apply(rig, AT_A_START);
    assert_null(rig_disk(rig, 3)->bytes);
    rig_disk(rig, 1)->is_unmounted = false;
    rig_pass_time(rig, SETTLE_MS);
    assert_int_equal(rig_status(rig).member_count, 4);
    assert_redundant(rig, 0, RECORDS);
    rig_free(rig);
}

TEST(a_retirement_can_be_called_off_halfway)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 2 * MIB, 2 * RECORDS);
    uint64_t capacity = store_capacity(rig->store);
    rig->options.disk_count = 3;
    store_set_disks(rig->store, &rig->options);
    while (rig_status(rig).carried_records < RECORDS)
        rig_yield(rig);
    assert_true(rig_status(rig).members[3].is_retiring);
    rig->options.disk_count = 4;
    apply(rig, WHILE_OPEN);
    assert_int_equal(store_capacity(rig->store), capacity);
    assert_redundant(rig, 0, 2 * RECORDS);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(one_disk_becomes_a_mirror_and_then_raid_5),
        cmocka_unit_test(a_full_store_of_a_few_mb_grows_at_the_price_of_its_two_oldest_segments),
        cmocka_unit_test(a_full_store_loses_no_record_to_being_read_restarted_or_grown),
        cmocka_unit_test(a_new_mirror_is_not_healthy_until_it_has_everything),
        cmocka_unit_test(members_are_enlarged_and_nothing_is_moved),
        cmocka_unit_test(devices_that_are_enlarged_in_service_are_used_after_a_reload),
        cmocka_unit_test(members_shrink_and_keep_what_fits),
        cmocka_unit_test(what_was_hit_stays_when_not_all_fits),
        cmocka_unit_test(members_retire_down_to_one_and_are_left_blank),
        cmocka_unit_test(a_lost_member_retires_and_the_rest_become_redundant),
        cmocka_unit_test(a_member_is_swapped_for_a_new_disk_even_in_an_array_of_1_or_16),
        cmocka_unit_test(one_disk_becomes_16_and_those_become_2),
        cmocka_unit_test(unequal_disks_are_used_as_far_as_parity_allows),
        cmocka_unit_test(any_set_of_disks_can_become_any_other),
        cmocka_unit_test(an_add_that_fails_is_reported_once_and_retires_nobody),
        cmocka_unit_test(a_new_disk_that_takes_no_write_costs_no_record),
        cmocka_unit_test(a_change_waits_until_every_member_is_there),
        cmocka_unit_test(a_retirement_can_be_called_off_halfway),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
