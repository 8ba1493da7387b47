/* Segments and their turns, with no disks. The replay's store_model_test.c has whole workloads. */
#include "tests/unit/storage/check.h"

#include "storage/space/eviction.h"

enum {
    MEMBER_BYTES = 16 * 1024 * 1024,
    TENTHS = 10, /* the records in a segment */
};

static struct space space;
static struct index entries;
static struct eviction eviction;
static struct manifest manifest;
static struct eviction_turn turn;
static uint64_t segment_bytes, next_key;

static void use_members(unsigned count)
{
    uint64_t sizes[STORE_MEMBERS_MAX] = {0};
    for (unsigned slot = 0; slot < count; slot++)
        sizes[slot] = MEMBER_BYTES;
    space_want_members(&space, sizes);
    assert_true(space_fit(&space));
    eviction_init(&eviction, &space, &entries);
}

static int set_up(void **state)
{
    (void)state;
    struct geometry geometry = geometry_choose(3, MEMBER_BYTES);
    index_init(&entries);
    space_init(&space);
    space_reset(&space, &geometry);
    space.next_commit = 1;
    eviction = (struct eviction){0};
    use_members(3);
    segment_bytes = space.capacity / space.usable_count;
    next_key = 0;
    return 0;
}

static int tear_down(void **state)
{
    (void)state;
    entries_clear(&turn.survivors);
    manifest_clear(&manifest);
    ghosts_destroy(&eviction.ghosts);
    space_destroy(&space);
    index_destroy(&entries);
    return 0;
}

static uint64_t hash_of(uint64_t key)
{
    return random_next(&key);
}

static struct index_entry find(uint64_t key)
{
    return index_find(&entries, hash_of(key), false);
}

static void set(struct index_entry entry)
{
    struct index_entry old;
    assert_true(index_set(&entries, entry, &old));
    space_remove_record(&space, old);
    space_add_record(&space, entry);
}

/* Fills a segment with records that have the next keys. */
static struct segment *fill(enum stream stream)
{
    assert_true(space_open(&space, stream, 1));
    struct segment *segment = space_find(&space, space.heads[stream]);
    uint64_t start = space.heads[stream] * BLOCK_PAYLOAD, size = segment_bytes / TENTHS;
    for (uint64_t i = 0; i < TENTHS; i++) {
        eviction_note_demand(&eviction);
        set((struct index_entry){hash_of(next_key++), start + i * size, .size = size});
        eviction_note_put(&eviction, size);
    }
    space_write_rows(&space, stream, space.band_rows);
    return segment;
}

/* Returns the first segment, which has the keys from 0. */
static struct segment *fill_until_due(void)
{
    struct segment *first = fill(STREAM_PROBATION);
    while (!eviction_is_due(&eviction))
        fill(STREAM_PROBATION);
    return first;
}

static void hit(uint64_t first, uint64_t end)
{
    for (uint64_t key = first; key < end; key++)
        index_find(&entries, hash_of(key), true);
}

static void pin(uint64_t key)
{
    struct index_entry entry = find(key);
    entry.is_pinned = true;
    set(entry);
}

static void sweep(const struct segment *next)
{
    assert_true(manifest_plan(&manifest, &eviction, next, space.next_commit));
    manifest_sweep(&manifest, &entries);
    for (size_t i = 0; i < manifest.entries.count; i++)
        manifest_evict(&manifest, &eviction, i);
}

static enum fate judge(struct segment *segment)
{
    if (!manifest_has(&manifest, segment))
        sweep(segment);
    return eviction_judge(&eviction, &manifest, segment, &turn);
}

static void condemn(struct segment *segment)
{
    assert_int_equal(judge(segment), FATE_GOES);
    eviction_end_turn(&eviction, &turn, true);
    assert_int_equal(segment->state, SEGMENT_CONDEMNED);
}

static enum stream choose(uint64_t key, uint64_t parent)
{
    return eviction_choose_stream(&eviction, hash_of(key), parent, 100000);
}

/* Space */

TEST(a_record_across_two_segments_counts_in_both_and_goes_with_either)
{
    struct segment *first = fill(STREAM_PROBATION), *second = fill(STREAM_PROBATION);
    uint64_t before = first->live_bytes;
    struct index_entry across = {hash_of(next_key), segment_bytes - 100, .size = 300};
    set(across);
    assert_true(first->live_bytes == before + 100 && first->records == TENTHS + 1);
    assert_true(second->live_bytes == before + 200 && second->records == TENTHS);
    assert_true(space_has(&space, across));
    space_drop(&space, second);
    assert_false(space_has(&space, across));
    sweep(NULL);
    assert_true(space.live_bytes == before && space.records == TENTHS && entries.count == TENTHS);
}

TEST(a_condemned_segment_can_be_read_until_only_the_headroom_is_free)
{
    condemn(fill_until_due());
    assert_true(space_has(&space, find(0)));
    while (space_has(&space, find(0)))
        fill(STREAM_PROBATION);
    assert_in_range(space.free.bytes, STORE_BODY_MAX, eviction_reserve(&space));
}

TEST(nothing_is_due_until_a_record_is_offered)
{
    fill_until_due();
    eviction = (struct eviction){.ghosts = eviction.ghosts};
    eviction_init(&eviction, &space, &entries);
    assert_null(eviction_next(&eviction));
    eviction_note_demand(&eviction);
    assert_non_null(eviction_next(&eviction));
}

TEST(reprieved_segments_keep_their_order)
{
    struct segment *first = fill(STREAM_PROBATION), *second = fill(STREAM_PROBATION);
    fill(STREAM_PROBATION);
    condemn(first);
    condemn(second);
    assert_true(eviction_reprieve(&eviction, find(0)) &&
                eviction_reprieve(&eviction, find(TENTHS)));
    assert_ptr_equal(space_first(&space.queues[STREAM_PROBATION]), first);
    assert_ptr_equal(first->link.next, &second->link);
}

/* Turns */

TEST(a_few_survivors_are_copied_and_many_keep_their_segment)
{
    struct segment *first = fill_until_due();
    hit(0, 2);
    hit(TENTHS, TENTHS + 8);
    assert_ptr_equal(eviction_next(&eviction), first);
    uint64_t credit = eviction.credit;
    condemn(first);
    assert_true(turn.survivors.count == 2 && turn.stream == STREAM_MAIN);
    assert_int_equal(credit - eviction.credit, 2 * find(0).size);

    struct segment *second = space_first(&space.queues[STREAM_PROBATION]);
    assert_int_equal(judge(second), FATE_STAYS);
    assert_true(second->layout.queue == STREAM_MAIN && find(TENTHS).hits == 0);
}

TEST(without_credit_a_hit_keeps_its_segment_but_not_for_ever)
{
    struct segment *first = fill_until_due();
    eviction.credit = 0;
    uint64_t turns = 0;
    do {
        assert_false(eviction_is_stuck(&eviction));
        hit(0, 1);
        turns++;
    } while (judge(first) == FATE_STAYS);
    assert_true(turns > space.count && turn.survivors.count == 0);
}

TEST(a_record_outlasts_its_parts)
{
    struct segment *of_head = fill(STREAM_MAIN), *of_parts = fill(STREAM_MAIN);
    struct index_entry head = find(0);
    head.has_parts = true;
    set(head);
    eviction.credit = 0;
    hit(0, 1);
    for (int i = 0; i < HITS_MAX; i++)
        hit(TENTHS, next_key);
    while (judge(of_parts) == FATE_STAYS)
        assert_int_equal(judge(of_head), FATE_STAYS);
    assert_int_equal(judge(of_head), FATE_STAYS);
}

TEST(a_mostly_dead_segment_goes_first_and_loses_nothing)
{
    fill_until_due();
    struct segment *sparse = space_next_of(&space, find(50), NULL);
    for (uint64_t key = 50; key < 57; key++)
        space_remove_record(&space, index_remove(&entries, hash_of(key)));
    assert_ptr_equal(eviction_next(&eviction), sparse);
    assert_int_equal(judge(sparse), FATE_GOES);
    assert_true(turn.survivors.count == 3 && turn.stream == STREAM_PROBATION);
}

TEST(a_pinned_record_needs_no_credit_and_its_segment_waits_for_the_copy)
{
    struct segment *first = fill_until_due();
    pin(3);
    eviction.credit = 0;
    assert_int_equal(judge(first), FATE_GOES);
    assert_true(turn.must_be_durable && turn.survivors.count == 1);
    eviction_end_turn(&eviction, &turn, false);
    assert_int_equal(first->state, SEGMENT_QUEUED);
    eviction_end_turn(&eviction, &turn, true);
    assert_int_equal(first->state, SEGMENT_EMPTIED);
    space_note_commit(&space, space.next_commit);
    assert_int_equal(first->state, SEGMENT_FREE);
}

TEST(a_space_full_of_pins_is_stuck)
{
    fill_until_due();
    for (uint64_t key = 0; key < next_key; key++)
        pin(key);
    for (struct segment *next; (next = eviction_next(&eviction));)
        assert_int_equal(judge(next), FATE_STAYS);
    assert_true(eviction_is_stuck(&eviction));
}

TEST(held_segments_have_no_turn_until_they_are_released)
{
    fill_until_due();
    for (uint64_t key = 0; key < next_key; key += TENTHS)
        space_hold(&space, space_next_of(&space, find(key), NULL));
    assert_null(eviction_next(&eviction));
    assert_true(eviction_is_stuck(&eviction));
    struct segment *released = space_next_of(&space, find(50), NULL);
    space_release(&space, released);
    eviction_retry(&eviction);
    assert_ptr_equal(eviction_next(&eviction), released);
}

TEST(a_misfit_is_moved_with_all_its_records_and_their_hits)
{
    struct segment *narrow = fill(STREAM_PROBATION);
    hit(0, 1);
    assert_null(eviction_next(&eviction));
    use_members(4);
    assert_ptr_equal(eviction_next(&eviction), narrow);
    assert_int_equal(judge(narrow), FATE_GOES);
    assert_true(turn.must_be_durable && turn.survivors.count == TENTHS);
    assert_true(turn.stream == STREAM_PROBATION && turn.survivors.items[0].hits == 1);
}

/* Admission */

TEST(a_ghost_joins_the_main_queue_and_wins_space_for_the_one_it_left)
{
    space_drop(&space, fill(STREAM_PROBATION));
    struct segment *promoted = fill(STREAM_PROBATION);
    space_requeue(&space, promoted, STREAM_MAIN);
    space_drop(&space, promoted);
    fill_until_due();                        /* there is room for as many ghosts as records */
    for (uint64_t key = 0; key < 2; key++) { /* before the sweep, and after */
        uint64_t target = eviction.probation_target;
        assert_int_equal(choose(next_key, 0), STREAM_PROBATION);
        assert_int_equal(eviction.probation_target, target);
        assert_int_equal(choose(key, 0), STREAM_MAIN);
        assert_true(eviction.probation_target > target);
        target = eviction.probation_target;
        assert_int_equal(choose(TENTHS + key, 0), STREAM_MAIN);
        assert_true(eviction.probation_target < target);
        sweep(NULL);
    }
}

TEST(a_new_version_of_what_was_hit_skips_probation_and_moves_no_space)
{
    fill(STREAM_PROBATION);
    hit(0, 1);
    uint64_t target = eviction.probation_target;
    for (uint64_t key = 0; key < 2; key++) {
        struct index_entry entry = index_remove(&entries, hash_of(key));
        space_remove_record(&space, entry);
        eviction_note_removal(&eviction, entry);
    }
    assert_true(choose(0, 0) == STREAM_MAIN && choose(1, 0) == STREAM_PROBATION);
    assert_int_equal(eviction.probation_target, target);
}

TEST(a_part_follows_its_parent_while_that_is_stored)
{
    struct segment *first = fill(STREAM_PROBATION);
    fill(STREAM_MAIN);
    assert_int_equal(choose(next_key, hash_of(0)), STREAM_PROBATION);
    assert_int_equal(choose(next_key, hash_of(TENTHS)), STREAM_MAIN);
    space_drop(&space, first);
    sweep(NULL);
    assert_int_equal(choose(next_key, hash_of(0)), STREAM_PROBATION);
}

#define SPACE_TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        SPACE_TEST(a_record_across_two_segments_counts_in_both_and_goes_with_either),
        SPACE_TEST(a_condemned_segment_can_be_read_until_only_the_headroom_is_free),
        SPACE_TEST(nothing_is_due_until_a_record_is_offered),
        SPACE_TEST(reprieved_segments_keep_their_order),
        SPACE_TEST(a_few_survivors_are_copied_and_many_keep_their_segment),
        SPACE_TEST(without_credit_a_hit_keeps_its_segment_but_not_for_ever),
        SPACE_TEST(a_record_outlasts_its_parts),
        SPACE_TEST(a_mostly_dead_segment_goes_first_and_loses_nothing),
        SPACE_TEST(a_pinned_record_needs_no_credit_and_its_segment_waits_for_the_copy),
        SPACE_TEST(a_space_full_of_pins_is_stuck),
        SPACE_TEST(held_segments_have_no_turn_until_they_are_released),
        SPACE_TEST(a_misfit_is_moved_with_all_its_records_and_their_hits),
        SPACE_TEST(a_ghost_joins_the_main_queue_and_wins_space_for_the_one_it_left),
        SPACE_TEST(a_new_version_of_what_was_hit_skips_probation_and_moves_no_space),
        SPACE_TEST(a_part_follows_its_parent_while_that_is_stored),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
