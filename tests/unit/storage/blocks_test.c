/* The block cache and the parity groups, seen through the store. */
#include "tests/unit/storage/check.h"

#include <errno.h>
#include <stdio.h>
#include <unistd.h>

#include "storage/store/internal.h"

enum {
    RECORDS = 200,
    STAGING_MS = 300,
    DESTAGE_MS = 61000,
};

/* Its caches are cold. */
static struct rig *cached(enum store_block_cache model, enum store_parity_groups parity)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 16 * MIB, RECORDS);
    rig->options.cache = rig_caches(model, parity);
    assert_true(rig_reopen(rig));
    return rig;
}

static uint64_t member_writes(struct rig *rig)
{
    struct store_status status = rig_status(rig);
    uint64_t writes = 0;
    for (size_t i = 0; i < status.member_count; i++)
        writes += status.members[i].writes;
    return writes;
}

/* The first key from there on whose head lies in one block, or else in two. */
static unsigned find_key(struct rig *rig, unsigned key, bool spans)
{
    for (;; key++) {
        assert_true(key < RECORDS);
        size_t end = rig_locate(rig, key, 0).offset % BLOCK_BYTES + sizeof(struct record_header) +
                     sample_small(key).head_size;
        if (spans ? end > BLOCK_BYTES : end + 200 < BLOCK_BYTES)
            return key;
    }
}

static struct sample revise(struct rig *rig, struct sample sample, size_t growth)
{
    sample.head_version += 1000;
    sample.head_size += growth;
    sample_update(rig->store, sample);
    rig_pass_time(rig, STAGING_MS);
    return sample;
}

static void hint(struct rig *rig, unsigned key)
{
    struct sample_key space;
    store_expect_update(rig->store, sample_key(key, &space));
    rig_pass_time(rig, 0);
}

static void assert_parity_is_right(struct rig *rig)
{
    assert_true(rig_start_scrub(rig));
    rig_await_upkeep(rig);
    assert_int_equal(rig_status(rig).bad_blocks, 0);
}

/* Lines */

TEST(lru_evicts_the_oldest_line_and_lfu_the_least_used)
{
    for (enum replacement replacement = REPLACE_LRU; replacement <= REPLACE_LFU; replacement++) {
        struct lines lines;
        assert_true(lines_init(&lines, (struct lines_shape){2, 0, 1, replacement, false}));
        lines_claim(&lines, 1, 0)->valid = 1;
        lines_use(&lines, lines_find(&lines, 1));
        lines_claim(&lines, 2, 0)->valid = 1;
        lines_claim(&lines, 3, 0)->valid = 1;
        assert_non_null(lines_find(&lines, replacement == REPLACE_LRU ? 2 : 1));
        assert_null(lines_find(&lines, replacement == REPLACE_LRU ? 1 : 2));
        lines_destroy(&lines);
    }
}

TEST(a_line_that_is_dirty_pinned_or_in_transfer_stays)
{
    struct lines lines;
    assert_true(lines_init(&lines, (struct lines_shape){3, 0, 1, REPLACE_LFU, false}));
    lines_set_dirty(&lines, lines_claim(&lines, 1, 0), 1, 0);
    lines_claim(&lines, 2, 0)->pinned_until_ms = 10;
    lines_claim(&lines, 3, 0)->transfers = 1;
    assert_null(lines_claim(&lines, 4, 9));
    assert_non_null(lines_claim(&lines, 4, 10));
    assert_null(lines_find(&lines, 2));
    lines_destroy(&lines);
}

TEST(a_key_competes_only_within_its_set)
{
    struct lines lines;
    assert_true(lines_init(&lines, (struct lines_shape){64, 2, 1, REPLACE_LRU, false}));
    size_t set = lines_slot(&lines, lines_claim(&lines, 7, 0), 0) / 2;
    for (uint64_t key = 100; key < 1000; key++)
        lines_claim(&lines, key, 0)->valid = 1;
    assert_null(lines_find(&lines, 7));
    assert_int_equal(lines_slot(&lines, lines_claim(&lines, 7, 0), 0) / 2, set);
    lines_destroy(&lines);
}

/* Reads */

TEST(a_miss_stages_its_line_and_only_model_1_copies_reads_into_l1)
{
    for (enum store_block_cache model = STORE_BLOCKS_BASELINE; model <= STORE_BLOCKS_MODEL2;
         model++) {
        struct rig *rig = cached(model, STORE_PARITY_OFF);
        assert_all_hit(rig, 0, 1);
        rig_pass_time(rig, 0);
        assert_true(rig_status(rig).cache.staged_blocks > 0);
        uint64_t reads = rig_member_reads(rig);
        for (unsigned round = 0; round < 2; round++) {
            assert_all_hit(rig, 0, 2);
            rig_pass_time(rig, 0);
        }
        assert_int_equal(rig_member_reads(rig), reads);
        assert_true(rig_status(rig).cache.l2_hits > 0);
        assert_int_equal(rig_status(rig).cache.l1_hits > 0, model == STORE_BLOCKS_MODEL1);
        rig_free(rig);
    }
}

TEST(what_the_page_cache_answers_is_not_staged)
{
    struct rig *rig = cached(STORE_BLOCKS_MODEL2, STORE_PARITY_OFF);
    rig->options.cache.staging = STORE_STAGE_SLOW;
    assert_true(rig_reopen(rig));
    for (unsigned is_cold = 0; is_cold < 2; is_cold++) {
        for (unsigned member = 0; member < 4; member++)
            rig_disk(rig, member)->is_cold = is_cold;
        assert_all_hit(rig, 0, 20);
        assert_all_hit(rig, 0, 20);
        assert_int_equal(rig_status(rig).cache.l2_hits > 0, is_cold);
    }
    rig->options.cache.staging = STORE_STAGE_OFF;
    assert_true(rig_reopen(rig));
    assert_all_hit(rig, 0, 20);
    assert_int_equal(rig_status(rig).cache.l2_hits, 0);
    rig_free(rig);
}

TEST(a_large_read_flushes_nothing_and_still_sees_a_dirty_head)
{
    struct rig *rig = cached(STORE_BLOCKS_MODEL1, STORE_PARITY_ADAPTIVE);
    struct sample large[8];
    for (unsigned i = 0; i < 8; i++)
        assert_true(rig_put(rig, large[i] = (struct sample){1000 + i, 1, 0, 100, MIB}));
    assert_true(rig_sync(rig));
    assert_all_hit(rig, 0, 50);
    for (unsigned i = 0; i < 8; i++)
        assert_hit(rig, revise(rig, large[i], 0));
    assert_true(rig_status(rig).cache.l1_dirty_blocks > 0);
    assert_true(rig_status(rig).cache.bypassed_blocks > 8 * 250);
    uint64_t reads = rig_member_reads(rig);
    assert_all_hit(rig, 0, 50);
    assert_int_equal(rig_member_reads(rig), reads);
    rig_free(rig);
}

TEST(a_scrub_finds_damage_under_a_cached_block)
{
    struct rig *rig = cached(STORE_BLOCKS_MODEL1, STORE_PARITY_ADAPTIVE);
    assert_all_hit(rig, 0, 10);
    struct spot spot = rig_locate(rig, 5, 100);
    sim_disk_flip(rig_disk(rig, spot.member), spot.offset, 1);
    assert_true(rig_start_scrub(rig));
    rig_await_upkeep(rig);
    assert_int_equal(rig_status(rig).repaired_blocks, 1);
    rig_free(rig);
}

/* Writes */

TEST(renewals_end_in_l1_and_become_one_small_write)
{
    for (enum store_block_cache model = STORE_BLOCKS_BASELINE; model <= STORE_BLOCKS_MODEL2;
         model++) {
        struct rig *rig = cached(model, STORE_PARITY_OFF);
        struct sample sample = sample_small(find_key(rig, 10, false));
        uint64_t writes = member_writes(rig), reads = rig_member_reads(rig);
        for (unsigned i = 0; i < 10; i++)
            sample = revise(rig, sample, 0);
        assert_int_equal(member_writes(rig), writes);
        assert_int_equal(rig_status(rig).cache.absorbed_writes, 10);

        rig_pass_time(rig, DESTAGE_MS);
        assert_int_equal(rig_member_reads(rig), reads + 2); /* L2 has kept the old data */
        assert_int_equal(rig_status(rig).small_writes, 1);
        assert_int_equal(rig_status(rig).cache.l1_dirty_blocks, 0);
        assert_hit(rig, sample);
        assert_int_equal(rig_status(rig).cache.l1_hits > 0, model != STORE_BLOCKS_BASELINE);
        assert_parity_is_right(rig);
        rig_free(rig);
    }
}

TEST(a_full_l1_is_destaged_and_a_close_leaves_nothing_in_it)
{
    struct rig *rig = cached(STORE_BLOCKS_MODEL2, STORE_PARITY_ADAPTIVE);
    rig->options.cache.l1_size = 64 * KIB;
    assert_true(rig_reopen(rig));
    struct sample samples[RECORDS];
    for (unsigned key = 0; key < RECORDS / 2; key++)
        samples[key] = revise(rig, sample_small(key), 0);
    assert_in_range(rig_status(rig).cache.l1_dirty_blocks, 1, 12);
    rig_close(rig);
    sim_disk_delete(rig_l1(rig));
    assert_true(rig_open(rig));
    for (unsigned key = 0; key < RECORDS / 2; key++)
        assert_hit(rig, samples[key]);
    assert_parity_is_right(rig);
    rig_free(rig);
}

TEST(l1_is_replayed_after_a_crash_even_onto_a_degraded_array)
{
    for (unsigned lost = 0; lost <= 4; lost++) {
        struct rig *rig = cached(STORE_BLOCKS_BASELINE + lost % 3, STORE_PARITY_ADAPTIVE);
        struct sample sample = revise(rig, sample_small(find_key(rig, 10, false)), 0);
        rig_crash(rig, CRASH_OF_POWER);
        if (lost < 4)
            sim_disk_delete(rig_disk(rig, lost));
        assert_true(rig_open(rig));
        assert_int_equal(rig_status(rig).cache.replayed_blocks, 1);
        rig_crash(rig, CRASH_OF_POWER);
        sim_disk_delete(rig_l1(rig));
        assert_true(rig_open(rig));
        assert_hit(rig, sample);
        assert_all_hit(rig, sample.key + 1, RECORDS);
        rig_free(rig);
    }
}

TEST(without_l1_a_renewal_is_undone_but_no_other_update_and_no_record)
{
    struct rig *rig = cached(STORE_BLOCKS_MODEL2, STORE_PARITY_ADAPTIVE);
    unsigned renewed = find_key(rig, 10, false);
    revise(rig, sample_small(renewed), 0);
    struct sample stricter = revise(rig, revise(rig, sample_small(find_key(rig, 50, false)), 0), 1);
    rig_crash(rig, CRASH_OF_POWER);
    sim_disk_delete(rig_l1(rig));
    assert_true(rig_open(rig));
    assert_hit(rig, sample_small(renewed));
    assert_hit(rig, stricter);
    rig_free(rig);
}

TEST(an_earlier_l1_brings_nothing_back)
{
    struct rig *rig = cached(STORE_BLOCKS_MODEL2, STORE_PARITY_ADAPTIVE);
    struct sample changed = revise(rig, sample_small(find_key(rig, 10, false)), 0);
    unsigned purged = revise(rig, sample_small(find_key(rig, 50, false)), 0).key;
    static uint8_t earlier[MIB];
    memcpy(earlier, rig_l1(rig)->bytes, MIB);
    sample_remove(rig->store, purged);
    changed = revise(rig, changed, 1);

    sim_disk_fill(rig_l1(rig), earlier, MIB);
    assert_hit(rig, changed);
    rig_crash(rig, CRASH_OF_PROCESS);
    assert_true(rig_open(rig));
    assert_hit(rig, changed);
    assert_miss(rig, purged);
    assert_parity_is_right(rig);
    rig_free(rig);
}

TEST(a_renewal_whose_write_a_member_drops_is_restored_by_a_scrub)
{
    struct rig *rig = cached(STORE_BLOCKS_BASELINE, STORE_PARITY_OFF);
    struct sample sample = revise(rig, sample_small(find_key(rig, 10, false)), 0);
    struct spot spot = rig_locate(rig, sample.key, 0);
    uint8_t before[BLOCK_BYTES];
    uint8_t *block = rig_disk(rig, spot.member)->bytes + spot.offset / BLOCK_BYTES * BLOCK_BYTES;
    memcpy(before, block, sizeof before);
    rig_pass_time(rig, DESTAGE_MS);
    assert_true(rig_reopen(rig));
    memcpy(block, before, sizeof before);
    assert_hit(rig, sample_small(sample.key));
    assert_true(rig_start_scrub(rig));
    rig_await_upkeep(rig);
    assert_hit(rig, sample);
    rig_free(rig);
}

TEST(a_failed_or_unusable_l1_turns_into_writing_through)
{
    struct rig *rig = cached(STORE_BLOCKS_MODEL2, STORE_PARITY_OFF);
    rig_l1(rig)->write_error = ENOSPC;
    struct sample sample = revise(rig, sample_small(find_key(rig, 10, false)), 0);
    assert_int_equal(rig_status(rig).small_writes, 1);
    assert_int_equal(rig->warnings_logged, 1);
    rig_l1(rig)->resize_error = ENOSPC;
    assert_true(rig_reopen(rig));
    assert_int_equal(rig->warnings_logged, 2);
    assert_false(rig_status(rig).cache.l1_online);
    assert_hit(rig, revise(rig, sample, 0));
    assert_state(rig, STORE_HEALTHY);
    rig_free(rig);
}

TEST(an_l1_file_that_is_cut_short_under_its_mapping_is_given_up)
{
    struct rig *rig = rig_filled(RIG_FILES, 3, 4 * MIB, 20);
    rig->options.cache = rig_caches(STORE_BLOCKS_MODEL1, STORE_PARITY_OFF);
    assert_true(rig_reopen(rig));
    while (rig_status(rig).cache.l1_hits == 0)
        assert_all_hit(rig, 0, 20);
    char path[128];
    snprintf(path, sizeof path, "%s/blocks.l1", rig->folder);
    assert_int_equal(truncate(path, 0), 0);
    assert_all_hit(rig, 0, 20);
    assert_false(rig_status(rig).cache.l1_online);
    rig_free(rig);
}

/* Parity groups */

TEST(an_update_of_a_group_1_head_reads_nothing_more)
{
    for (unsigned way = 0; way < 16; way++) {
        struct rig *rig = cached(way % 4, STORE_PARITY_ADAPTIVE);
        bool spans = way & 4;
        unsigned key = find_key(rig, 0, spans);
        uint64_t reads = rig_member_reads(rig);
        hint(rig, key);
        assert_in_range(rig_member_reads(rig) - reads, 2 + 2 * spans, 2 + 3 * spans);
        reads = rig_member_reads(rig);
        struct sample sample = revise(rig, sample_small(key), way / 8);
        rig_pass_time(rig, DESTAGE_MS);
        assert_int_equal(rig_member_reads(rig), reads);
        assert_int_equal(rig_status(rig).small_writes, 1 + spans);
        assert_hit(rig, sample);
        assert_parity_is_right(rig);
        rig_free(rig);
    }
}

TEST(a_cross_read_fetches_only_the_parity)
{
    struct rig *rig = cached(STORE_BLOCKS_MODEL2, STORE_PARITY_ADAPTIVE);
    unsigned key = find_key(rig, 10, false);
    assert_hit(rig, sample_small(key));
    rig_pass_time(rig, 0);
    uint64_t reads = rig_member_reads(rig);
    hint(rig, key);
    hint(rig, key);
    assert_int_equal(rig_member_reads(rig), reads + 1);
    struct store_cache_status cache = rig_status(rig).cache;
    assert_true(cache.group2_reads == 1 && cache.cross_reads == 1 && cache.group1_reads == 0);
    rig_free(rig);
}

TEST(separate_caches_ignore_hints_and_keep_the_parity_of_a_write)
{
    struct rig *rig = cached(STORE_BLOCKS_OFF, STORE_PARITY_SEPARATE);
    unsigned key = find_key(rig, 10, false);
    uint64_t reads = rig_member_reads(rig);
    hint(rig, key);
    assert_int_equal(rig_member_reads(rig), reads);
    revise(rig, revise(rig, sample_small(key), 0), 0);
    assert_int_equal(rig_member_reads(rig), reads + 2 + 1);
    assert_parity_is_right(rig);
    rig_free(rig);
}

TEST(hints_do_not_evict_each_other_before_their_writes)
{
    struct rig *rig = cached(STORE_BLOCKS_OFF, STORE_PARITY_ADAPTIVE);
    unsigned first = find_key(rig, 0, false);
    for (unsigned key = first; key < RECORDS; key++)
        hint(rig, key);
    assert_true(rig_status(rig).cache.refused_hints > 0);
    uint64_t reads = rig_member_reads(rig);
    revise(rig, sample_small(first), 0);
    assert_int_equal(rig_member_reads(rig), reads);
    rig_free(rig);
}

TEST(rotten_parity_that_was_cached_is_dropped_when_a_scrub_repairs_it)
{
    struct rig *rig = cached(STORE_BLOCKS_OFF, STORE_PARITY_ADAPTIVE);
    unsigned key = find_key(rig, 0, false);
    struct spot spot = rig_locate_parity(rig, key, 0);
    sim_disk_flip(rig_disk(rig, spot.member), spot.offset, 3);
    hint(rig, key);
    for (unsigned pass = 0; pass < 2; pass++) {
        assert_true(rig_start_scrub(rig));
        rig_await_upkeep(rig);
        assert_int_equal(rig_status(rig).repaired_blocks, 1);
        revise(rig, sample_small(key), pass + 1);
    }
    rig_free(rig);
}

/* Threads */

struct reader {
    struct rig *rig;
    atomic_bool stops;
    unsigned misses;
};

static void *read_on(void *argument)
{
    struct reader *reader = argument;
    for (unsigned key = 0; !reader->stops; key = (key + 7) % RECORDS) {
        struct store_read read = rig_get(reader->rig, key);
        reader->misses += read.blob == NULL;
        blob_release(read.blob);
    }
    return NULL;
}

TEST(reads_and_hints_that_race_with_destaging_leave_no_stale_copy)
{
    for (enum store_block_cache model = STORE_BLOCKS_BASELINE; model <= STORE_BLOCKS_MODEL2;
         model++) {
        struct rig *rig = rig_filled(RIG_THREADED, 4, 4 * MIB, RECORDS);
        rig->options.cache = rig_caches(model, STORE_PARITY_ADAPTIVE);
        rig->options.cache.l2_size = MIB;
        rig->options.cache.destage_ms = 5;
        assert_true(rig_reopen(rig));
        struct reader reader = {.rig = rig};
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, NULL, read_on, &reader), 0);

        unsigned wrong = 0;
        for (unsigned round = 1; round <= 15; round++) {
            struct sample samples[40];
            for (unsigned key = 0; key < 40; key++) {
                struct sample_key space;
                samples[key] = sample_small(key);
                samples[key].head_version = round;
                samples[key].head_size += (round + key) / 4 % 2;
                store_expect_update(rig->store, sample_key(key, &space));
                sample_update(rig->store, samples[key]);
            }
            wrong += !rig_sync(rig);
            for (unsigned key = 0; key < 40; key++)
                wrong += rig_lookup(rig, samples[key]) != LOOKUP_HIT;
        }
        reader.stops = true;
        pthread_join(thread, NULL);
        assert_int_equal(wrong + reader.misses, 0);
        assert_true(rig_reopen(rig));
        assert_parity_is_right(rig);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(lru_evicts_the_oldest_line_and_lfu_the_least_used),
        cmocka_unit_test(a_line_that_is_dirty_pinned_or_in_transfer_stays),
        cmocka_unit_test(a_key_competes_only_within_its_set),
        cmocka_unit_test(a_miss_stages_its_line_and_only_model_1_copies_reads_into_l1),
        cmocka_unit_test(what_the_page_cache_answers_is_not_staged),
        cmocka_unit_test(a_large_read_flushes_nothing_and_still_sees_a_dirty_head),
        cmocka_unit_test(a_scrub_finds_damage_under_a_cached_block),
        cmocka_unit_test(renewals_end_in_l1_and_become_one_small_write),
        cmocka_unit_test(a_full_l1_is_destaged_and_a_close_leaves_nothing_in_it),
        cmocka_unit_test(l1_is_replayed_after_a_crash_even_onto_a_degraded_array),
        cmocka_unit_test(without_l1_a_renewal_is_undone_but_no_other_update_and_no_record),
        cmocka_unit_test(an_earlier_l1_brings_nothing_back),
        cmocka_unit_test(a_renewal_whose_write_a_member_drops_is_restored_by_a_scrub),
        cmocka_unit_test(a_failed_or_unusable_l1_turns_into_writing_through),
        cmocka_unit_test(an_l1_file_that_is_cut_short_under_its_mapping_is_given_up),
        cmocka_unit_test(an_update_of_a_group_1_head_reads_nothing_more),
        cmocka_unit_test(a_cross_read_fetches_only_the_parity),
        cmocka_unit_test(separate_caches_ignore_hints_and_keep_the_parity_of_a_write),
        cmocka_unit_test(hints_do_not_evict_each_other_before_their_writes),
        cmocka_unit_test(rotten_parity_that_was_cached_is_dropped_when_a_scrub_repairs_it),
        cmocka_unit_test(reads_and_hints_that_race_with_destaging_leave_no_stale_copy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
