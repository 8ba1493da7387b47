/* What stays and what goes: parts, holds, pins, hits and dead space. */
#include "tests/unit/storage/check.h"

#include "storage/store/internal.h"

enum {
    PARTS = 5,
    PART_BYTES = 50000,
    PART_KEYS = 1000000, /* a hundred for each version */
    FLOOD_KEYS = 10000,
    LAP = 900, /* small records that fill a store */
};

/* A record without a body has a part for each byte of its head. */
static uint64_t count_parts(const struct store_record *record)
{
    return record->body.size == 0 ? record->head.size : 0;
}

static struct sample parent_of(unsigned key, unsigned version)
{
    return (struct sample){key, version, 0, PARTS, 0};
}

static struct sample part_of(unsigned version, unsigned number)
{
    return (struct sample){PART_KEYS + 100 * version + number, version, 0, 0, PART_BYTES};
}

static size_t part_key(uint64_t tag, uint64_t number, char key[STORE_PART_KEY_MAX])
{
    struct sample_key space;
    struct store_bytes text = sample_key(part_of(tag, number).key, &space);
    memcpy(key, text.data, text.size);
    return text.size;
}

static bool is_part(const char *key, size_t size)
{
    char part[STORE_PART_KEY_MAX];
    for (unsigned number = 0; number < 10 * PARTS; number++)
        if (part_key(number / PARTS, number % PARTS, part) == size && memcmp(part, key, size) == 0)
            return true;
    return false;
}

static struct rig *rig_with_parts(void)
{
    struct rig *rig = rig_new(RIG_STEPPED, 4, 2 * MIB, 1);
    rig->options.count_parts = count_parts;
    rig->options.part_key = part_key;
    rig->options.is_part = is_part;
    assert_true(rig_open(rig));
    return rig;
}

/* Its key is good until the next call. */
static struct store_family family_of(unsigned key, unsigned version)
{
    static struct sample_key space;
    return (struct store_family){sample_key(key, &space), version, 0, PARTS};
}

static void put_parts(struct rig *rig, unsigned key, unsigned version)
{
    for (unsigned number = 0; number < PARTS; number++) {
        struct store_bytes parent = family_of(key, version).key;
        assert_int_equal(sample_put_kept(rig->store, part_of(version, number), parent, false),
                         STORE_ACCEPTED);
        rig_pass_time(rig, 1);
    }
}

static void put_family(struct rig *rig, unsigned key, unsigned version)
{
    assert_true(rig_put(rig, parent_of(key, version)));
    put_parts(rig, key, version);
}

static void put_pinned(struct rig *rig, struct sample sample)
{
    assert_int_equal(sample_put_kept(rig->store, sample, (struct store_bytes){0}, true),
                     STORE_ACCEPTED);
    rig_pass_time(rig, 1);
}

static bool is_pinned(struct rig *rig, unsigned key)
{
    struct sample_key space;
    return store_is_pinned(rig->store, sample_key(key, &space));
}

/* These two count no hit. */
static unsigned parts_stored(struct rig *rig, unsigned version)
{
    unsigned count = 0;
    for (unsigned number = 0; number < PARTS; number++)
        count += sample_is_indexed(rig->store, part_of(version, number).key);
    return count;
}

static unsigned keys_stored(struct rig *rig, unsigned first, unsigned end)
{
    unsigned count = 0;
    for (unsigned key = first; key < end; key++)
        count += sample_is_indexed(rig->store, key);
    return count;
}

static void assert_parts_hit(struct rig *rig, unsigned version)
{
    for (unsigned number = 0; number < PARTS; number++)
        assert_hit(rig, part_of(version, number));
}

/* Puts records that nobody has asked for before, or will again. */
static void flood(struct rig *rig, unsigned count)
{
    static unsigned next = FLOOD_KEYS;
    for (unsigned i = 0; i < count; i++) {
        assert_true(rig_put(rig, sample_small(next++)));
        rig_pass_time(rig, 1);
    }
}

/* Parts */

TEST(parts_go_with_a_record_that_is_removed_or_replaced)
{
    for (int way = 0; way < 4; way++) {
        struct rig *rig = rig_with_parts();
        put_family(rig, 0, 1);
        put_family(rig, 1, 2);
        assert_true(way & 1 || rig_reopen(rig)); /* or else the record is still in memory */
        assert_true(way & 2 ? sample_remove(rig->store, 0) : rig_put(rig, parent_of(0, 3)));
        rig_pass_time(rig, 2000);
        assert_in_range(rig_status(rig).used, PARTS * PART_BYTES, PARTS * PART_BYTES + 2000);
        rig_crash(rig, CRASH_OF_POWER);
        assert_true(rig_open(rig));
        assert_int_equal(parts_stored(rig, 1), 0);
        assert_parts_hit(rig, 2);
        rig_free(rig);
    }
}

TEST(parts_stay_if_the_same_version_is_put_again)
{
    for (int removes = 0; removes < 2; removes++) {
        struct rig *rig = rig_with_parts();
        put_family(rig, 0, 1);
        assert_true(!removes || sample_remove(rig->store, 0));
        assert_true(rig_put(rig, parent_of(0, 1)));
        rig_pass_time(rig, 2000);
        assert_parts_hit(rig, 1);
        rig_free(rig);
    }
}

TEST(parts_outlast_their_record_until_the_last_hold_ends)
{
    struct rig *rig = rig_with_parts();
    put_family(rig, 0, 1);
    struct store_hold *first = store_hold(rig->store, family_of(0, 1));
    struct store_hold *second = store_hold(rig->store, family_of(0, 1));
    assert_true(sample_remove(rig->store, 0));
    rig_pass_time(rig, 2000);
    store_release(first);
    flood(rig, 2 * LAP);
    assert_parts_hit(rig, 1);
    store_release(second);
    rig_pass_time(rig, 0);
    assert_int_equal(parts_stored(rig, 1), 0);
    rig_free(rig);
}

/* Holds */

TEST(a_hold_keeps_a_family_and_parts_that_come_later_until_it_is_released)
{
    for (int is_early = 0; is_early < 2; is_early++) {
        struct rig *rig = rig_with_parts();
        assert_true(rig_put(rig, parent_of(0, 1)));
        struct store_hold *hold = is_early ? store_hold(rig->store, family_of(0, 1)) : NULL;
        put_parts(rig, 0, 1);
        hold = hold ? hold : store_hold(rig->store, family_of(0, 1));
        flood(rig, 3 * LAP);
        assert_int_equal(keys_stored(rig, 0, 1) + parts_stored(rig, 1), 1 + PARTS);
        assert_true(rig_status(rig).held_bytes >= PARTS * PART_BYTES);

        store_release(hold);
        assert_int_equal(rig_status(rig).held_bytes, 0);
        flood(rig, LAP);
        assert_int_equal(keys_stored(rig, 0, 1) + parts_stored(rig, 1), 0);
        rig_free(rig);
    }
}

TEST(holds_take_half_of_the_store_at_most_and_the_first_ones_last)
{
    struct rig *rig = rig_with_parts();
    struct store_hold *holds[30];
    for (unsigned key = 0; key < 30; key++) {
        holds[key] = store_hold(rig->store, family_of(key, key + 1));
        put_family(rig, key, key + 1);
    }
    flood(rig, 2 * LAP);
    uint64_t half = store_capacity(rig->store) / 2;
    assert_in_range(rig_status(rig).held_bytes, half * 9 / 10, half);
    for (unsigned key = 0; key < 30; key++) {
        if (key < 9 || key > 12)
            assert_int_equal(parts_stored(rig, key + 1), key < 9 ? PARTS : 0);
        store_release(holds[key]);
    }
    assert_int_equal(rig_status(rig).held_bytes, 0);
    rig_free(rig);
}

TEST(a_hold_follows_its_parts_when_they_are_moved_to_other_members)
{
    struct rig *rig = rig_with_parts();
    put_family(rig, 0, 1);
    struct store_hold *hold = store_hold(rig->store, family_of(0, 1));
    rig->options.disk_count = 3;
    store_set_disks(rig->store, &rig->options);
    rig_pass_time(rig, 10000);
    assert_int_equal(rig_status(rig).member_count, 3);
    flood(rig, 2 * LAP);
    assert_parts_hit(rig, 1);
    store_release(hold);
    assert_int_equal(rig_status(rig).held_bytes, 0);
    rig_free(rig);
}

/* Pins */

TEST(a_pin_outlasts_floods_stops_and_crashes_until_it_is_taken_off)
{
    struct rig *rig = rig_with_parts();
    assert_int_equal(store_pin(rig->store, family_of(0, 1)), STORE_PIN_ABSENT);
    put_family(rig, 0, 1);
    assert_false(store_unpin(rig->store, family_of(0, 1)));
    assert_int_equal(store_pin(rig->store, family_of(0, 1)), STORE_PINNED);
    assert_true(rig_sync(rig));
    uint64_t pinned = rig_status(rig).pinned_bytes;
    assert_int_equal(pinned, rig_status(rig).used);
    for (int round = 0; round < 8; round++) {
        if (round % 2 == 0)
            rig_crash(rig, CRASH_OF_POWER);
        assert_true(rig_reopen(rig));
        flood(rig, 3 * LAP / 2);
        assert_int_equal(rig_status(rig).pinned_bytes, pinned);
        assert_int_equal(keys_stored(rig, 0, 1) + parts_stored(rig, 1), 1 + PARTS);
    }
    assert_parts_hit(rig, 1);

    assert_true(store_unpin(rig->store, family_of(0, 1)) && rig_sync(rig));
    rig_crash(rig, CRASH_OF_POWER);
    assert_true(rig_open(rig));
    assert_int_equal(rig_status(rig).pinned_bytes, 0);
    assert_hit(rig, parent_of(0, 1));
    rig_free(rig);
}

TEST(a_crash_leaves_no_part_pinned_without_its_record)
{
    struct rig *rig = rig_with_parts();
    put_pinned(rig, parent_of(0, 1));
    put_parts(rig, 0, 1);
    put_pinned(rig, (struct sample){1, 1, 0, 0, PART_BYTES});
    uint64_t pinned = rig_status(rig).pinned_bytes;

    put_pinned(rig, parent_of(2, 2));
    put_parts(rig, 2, 2);
    struct store_hold *hold = store_hold(rig->store, family_of(2, 2));
    assert_true(sample_remove(rig->store, 2));
    put_pinned(rig, part_of(3, 0)); /* its record was to come last */
    assert_true(rig_sync(rig));
    assert_true(rig_status(rig).pinned_bytes > pinned + (PARTS + 1) * (uint64_t)PART_BYTES);
    store_release(hold);
    rig_crash(rig, CRASH_OF_POWER);

    assert_true(rig_open(rig));
    rig_pass_time(rig, 1);
    assert_int_equal(rig_status(rig).pinned_bytes, pinned);
    assert_true(is_pinned(rig, 1) && is_pinned(rig, part_of(1, PARTS - 1).key));
    rig_free(rig);
}

TEST(pins_are_refused_beyond_half_of_the_store_and_the_rest_goes_on_working)
{
    struct rig *rig = rig_with_parts();
    unsigned key = 0;
    for (;; key++) {
        put_family(rig, key, key + 1);
        if (store_pin(rig->store, family_of(key, key + 1)) == STORE_PIN_NO_ROOM)
            break;
    }
    struct store_status status = rig_status(rig);
    assert_int_equal(status.pin_limit, status.capacity / 2);
    assert_in_range(status.pinned_bytes, status.pin_limit - PARTS * PART_BYTES - 2000,
                    status.pin_limit);
    assert_int_equal(status.refused_pins, 1);
    assert_false(is_pinned(rig, key) || is_pinned(rig, part_of(key + 1, 0).key));
    assert_false(store_has_pin_room(rig->store, PARTS * PART_BYTES + 2000));

    struct sample large = {100, 1, 0, 0, 2 * PARTS * PART_BYTES};
    put_pinned(rig, large);
    assert_hit(rig, large);
    assert_false(is_pinned(rig, 100));
    assert_int_equal(rig_status(rig).refused_pins, 2);

    flood(rig, 3 * LAP);
    assert_int_equal(rig_status(rig).pinned_bytes, status.pinned_bytes);
    for (unsigned version = 1; version <= key; version++)
        assert_parts_hit(rig, version);
    assert_true(sample_remove(rig->store, 0));
    rig_pass_time(rig, 0);
    assert_true(store_has_pin_room(rig->store, PARTS * PART_BYTES));
    rig_free(rig);
}

TEST(a_pin_passes_to_parts_and_to_a_new_version_but_not_past_a_removal)
{
    struct rig *rig = rig_with_parts();
    put_pinned(rig, parent_of(0, 1));
    put_parts(rig, 0, 1);
    uint64_t pinned = rig_status(rig).pinned_bytes;
    assert_int_equal(pinned, rig_status(rig).used);
    put_family(rig, 0, 2);
    assert_true(is_pinned(rig, 0) && is_pinned(rig, part_of(2, 0).key));
    assert_int_equal(rig_status(rig).pinned_bytes, pinned);

    assert_true(sample_remove(rig->store, 0));
    put_family(rig, 0, 3);
    assert_int_equal(rig_status(rig).pinned_bytes, 0);
    rig_free(rig);
}

TEST(a_pin_stays_when_the_head_is_rewritten_or_moves)
{
    struct rig *rig = rig_with_parts();
    put_pinned(rig, sample_small(0));
    for (size_t size = 401; size < 50000; size *= 100) {
        struct sample revised = {0, 1, size, size, 6000};
        sample_update(rig->store, revised);
        assert_true(rig_sync(rig));
        rig_crash(rig, CRASH_OF_POWER);
        assert_true(rig_open(rig) && is_pinned(rig, 0));
        assert_hit(rig, revised);
    }
    rig_free(rig);
}

TEST(pins_that_are_strewn_over_every_segment_leave_room_for_the_rest)
{
    struct rig *rig = rig_with_parts();
    for (unsigned key = 0; key < 200; key++) {
        assert_true(rig_put(rig, sample_small(key)));
        assert_int_equal(store_pin(rig->store, family_of(key, 1)), STORE_PINNED);
        flood(rig, 4);
    }
    flood(rig, 2 * LAP);
    assert_true(rig_status(rig).used > store_capacity(rig->store) * 7 / 10);
    rig_crash(rig, CRASH_OF_POWER);
    assert_true(rig_open(rig));
    assert_all_hit(rig, 0, 200);
    rig_free(rig);
}

TEST(two_hundred_crashes_cost_no_pinned_record)
{
    struct rig *rig = rig_with_parts();
    for (unsigned key = 0; key < 200; key++) {
        put_pinned(rig, sample_small(key));
        flood(rig, 5);
        assert_true(rig_sync(rig));
        rig_crash(rig, CRASH_OF_POWER);
        assert_true(rig_open(rig));
    }
    assert_redundant(rig, 0, 200);
    rig_free(rig);
}

/* Hits and dead space */

TEST(hits_are_remembered_across_a_stop_and_a_crash)
{
    for (int crashes = 0; crashes < 2; crashes++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, 2 * MIB, 100);
        assert_all_hit(rig, 30, 50);
        if (crashes) {
            rig_pass_time(rig, 12000);
            rig_crash(rig, CRASH_OF_POWER);
        }
        assert_true(rig_reopen(rig));
        flood(rig, 2 * LAP);
        assert_int_equal(keys_stored(rig, 0, 100), 20);
        assert_all_hit(rig, 30, 50);
        rig_free(rig);
    }
}

TEST(dead_space_is_used_before_anything_live_is_evicted)
{
    for (int restarts = 0; restarts < 2; restarts++) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, 2 * MIB, 650);
        for (unsigned key = 250; key < 650; key++)
            assert_true(key % 10 == 0 || sample_remove(rig->store, key));
        assert_true(!restarts || rig_reopen(rig));
        flood(rig, 360);
        assert_int_equal(rig_status(rig).records, 650);
        assert_all_hit(rig, 0, 250);
        rig_free(rig);
    }
}

TEST(a_key_that_is_replaced_over_and_over_evicts_nothing)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 2 * MIB, 500);
    for (unsigned version = 1; version < 200; version++) {
        assert_true(rig_put(rig, (struct sample){500, version, 0, 400, 100000}));
        rig_pass_time(rig, 10);
    }
    assert_true(rig_status(rig).wraps >= 3);
    assert_all_hit(rig, 0, 500);
    rig_free(rig);
}

TEST(the_index_and_its_ghosts_need_at_most_32_bytes_a_record_under_eviction)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 1, 64 * MIB, 0);
    for (unsigned key = 0; key < 250000; key++) {
        assert_true(rig_put(rig, (struct sample){.key = key, .version = 1, .body_size = 500}));
        if (key % 100 != 0)
            continue;
        rig_pass_time(rig, 20);
        struct store_status status = rig_status(rig);
        if (key > 80000)
            assert_in_range(status.index_bytes, 20 * status.records, 32 * status.records);
    }
    assert_true(rig_status(rig).evicted_records > 100000);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(parts_go_with_a_record_that_is_removed_or_replaced),
        cmocka_unit_test(parts_stay_if_the_same_version_is_put_again),
        cmocka_unit_test(parts_outlast_their_record_until_the_last_hold_ends),
        cmocka_unit_test(a_hold_keeps_a_family_and_parts_that_come_later_until_it_is_released),
        cmocka_unit_test(holds_take_half_of_the_store_at_most_and_the_first_ones_last),
        cmocka_unit_test(a_hold_follows_its_parts_when_they_are_moved_to_other_members),
        cmocka_unit_test(a_pin_outlasts_floods_stops_and_crashes_until_it_is_taken_off),
        cmocka_unit_test(a_crash_leaves_no_part_pinned_without_its_record),
        cmocka_unit_test(pins_are_refused_beyond_half_of_the_store_and_the_rest_goes_on_working),
        cmocka_unit_test(a_pin_passes_to_parts_and_to_a_new_version_but_not_past_a_removal),
        cmocka_unit_test(a_pin_stays_when_the_head_is_rewritten_or_moves),
        cmocka_unit_test(pins_that_are_strewn_over_every_segment_leave_room_for_the_rest),
        cmocka_unit_test(two_hundred_crashes_cost_no_pinned_record),
        cmocka_unit_test(hits_are_remembered_across_a_stop_and_a_crash),
        cmocka_unit_test(dead_space_is_used_before_anything_live_is_evicted),
        cmocka_unit_test(a_key_that_is_replaced_over_and_over_evicts_nothing),
        cmocka_unit_test(the_index_and_its_ghosts_need_at_most_32_bytes_a_record_under_eviction),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
