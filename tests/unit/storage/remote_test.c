/* Members on other machines, whose servers go and come back. */
#include "tests/unit/storage/check.h"

#include <errno.h>
#include <stdio.h>

#include "storage/store/internal.h"

enum {
    RECORDS = 40,
    NOTICE_MS = 1000,
    RETURN_MS = RECONNECT_PAUSE_MS_MAX + 2000,
    OUTAGE_SEEDS = 120,
    OUTAGES_PER_SEED = 4,
};

static struct rig *rig_remote(unsigned members, uint64_t size, uint64_t seed)
{
    struct rig *rig = rig_new(RIG_STEPPED, members, 0, seed);
    for (unsigned i = 0; i <= members; i++) {
        snprintf(rig->paths[i], sizeof rig->paths[i], "nbd://host%u/disk", i);
        sim_disk_fill(rig_disk(rig, i), NULL, size);
    }
    return rig;
}

static struct rig *filled(struct rig *rig)
{
    assert_true(rig_open(rig));
    assert_int_equal(rig_put_range(rig, 0, RECORDS), RECORDS);
    assert_true(rig_sync(rig));
    return rig;
}

static void lose(struct rig *rig, unsigned member)
{
    sim_disk_cut_off(rig_disk(rig, member));
    rig_pass_time(rig, NOTICE_MS);
}

static void bring_back(struct rig *rig, unsigned member)
{
    rig_disk(rig, member)->is_unreachable = false;
    rig_pass_time(rig, RETURN_MS);
}

TEST(each_in_turn_goes_while_idle_and_is_rebuilt_as_it_was_or_blank)
{
    struct rig *rig = filled(rig_remote(3, MIB, 1));
    for (unsigned turn = 0; turn < 6; turn++) {
        lose(rig, turn % 3);
        assert_state(rig, STORE_DEGRADED);
        assert_int_equal(rig_put_range(rig, RECORDS + turn, RECORDS + turn + 1), 1);
        assert_all_hit(rig, 0, RECORDS + turn + 1);
        if (turn % 2)
            sim_disk_fill(rig_disk(rig, turn % 3), NULL, MIB);
        bring_back(rig, turn % 3);
        assert_state(rig, STORE_HEALTHY);
        assert_int_equal(rig_status(rig).rebuild.completed, turn + 1);
    }
    rig_free(rig);
}

TEST(what_comes_back_unfit_is_left_alone_and_reported_once)
{
    struct rig *other = filled(rig_remote(3, MIB, 2)), *rig = filled(rig_remote(3, MIB, 1));
    uint8_t *foreign = test_calloc(1, MIB), *blank = test_calloc(1, MIB);
    foreign[MIB - 1] = 1;
    lose(rig, 0);
    rig_pass_time(rig, RETURN_MS);
    const struct store_bytes contents[] = {{foreign, MIB},
                                           {rig_disk(other, 0)->bytes, MIB},
                                           {rig_disk(rig, 1)->bytes, MIB},
                                           {blank, MIB / 2}};
    for (size_t i = 0; i < sizeof contents / sizeof *contents; i++) {
        unsigned warnings = rig->warnings_logged;
        sim_disk_fill(rig_disk(rig, 0), contents[i].data, contents[i].size);
        bring_back(rig, 0);
        assert_state(rig, STORE_DEGRADED);
        assert_memory_equal(rig_disk(rig, 0)->bytes, contents[i].data, contents[i].size);
        assert_int_equal(rig->warnings_logged, warnings + 1);
    }
    test_free(foreign);
    test_free(blank);
    rig_free(other);
    rig_free(rig);
}

TEST(one_that_cannot_be_written_is_not_taken_in_until_it_can)
{
    struct rig *rig = filled(rig_remote(3, MIB, 1));
    rig_disk(rig, 0)->write_error = ENOSPC;
    rig_put_range(rig, RECORDS, RECORDS + 1);
    rig_pass_time(rig, 300000);
    assert_int_equal(rig->errors_logged, 1);
    rig_disk(rig, 0)->write_error = 0;
    bring_back(rig, 0);
    assert_state(rig, STORE_HEALTHY);
    rig_free(rig);
}

static void fail_first_disk_while_in_service(void *context)
{
    struct rig *rig = context;
    rig->machine.disks[0].write_error = raid_members_writable(&rig->store->raid) & 1 ? EIO : 0;
}

TEST(one_that_fails_at_every_return_is_tried_ever_less_often)
{
    struct rig *rig = filled(rig_remote(3, MIB, 1));
    rig->machine.before_write = fail_first_disk_while_in_service;
    rig->machine.context = rig;
    rig_put_range(rig, RECORDS, RECORDS + 1);
    rig_pass_time(rig, 300000);
    assert_in_range(rig->errors_logged, 5, 15);
    rig->machine.before_write = NULL;
    rig_disk(rig, 0)->write_error = 0;
    bring_back(rig, 0);
    assert_state(rig, STORE_HEALTHY);
    rig_free(rig);
}

TEST(after_a_spare_has_been_used_the_right_server_is_sought)
{
    struct rig *rig = rig_remote(3, MIB, 1);
    rig->options.spare = rig->options.disks[3];
    lose(filled(rig), 0);
    assert_state(rig, STORE_HEALTHY);
    assert_string_equal(rig_status(rig).members[0].path, rig->paths[3]);

    rig_close(rig);
    sim_disk_cut_off(rig_disk(rig, 2));
    assert_true(rig_open(rig));
    assert_state(rig, STORE_DEGRADED);
    bring_back(rig, 2);
    assert_state(rig, STORE_HEALTHY);
    assert_all_hit(rig, 0, RECORDS);
    rig_free(rig);
}

TEST(a_failed_store_resumes_only_with_members_that_have_the_last_commit)
{
    struct rig *rig = filled(rig_remote(3, MIB, 1));
    uint8_t *earlier = memcpy(test_malloc(MIB), rig_disk(rig, 1)->bytes, MIB);
    lose(rig, 0);
    assert_true(sample_remove(rig->store, 0) && rig_sync(rig));
    lose(rig, 1);
    uint8_t *latest = memcpy(test_malloc(MIB), rig_disk(rig, 1)->bytes, MIB);

    bring_back(rig, 0);
    assert_state(rig, STORE_FAILED);
    sim_disk_fill(rig_disk(rig, 1), earlier, MIB);
    bring_back(rig, 1);
    assert_state(rig, STORE_FAILED);
    sim_disk_fill(rig_disk(rig, 1), latest, MIB);
    bring_back(rig, 1);
    assert_state(rig, STORE_HEALTHY);
    assert_miss(rig, 0);
    assert_all_hit(rig, 1, RECORDS);
    test_free(earlier);
    test_free(latest);
    rig_free(rig);
}

/* Outages that strike at a random write, while keys are being replaced, updated and removed. */

struct outages {
    struct rig *rig;
    struct sim_disk *disks[STORE_MEMBERS_MAX]; /* a write holds the lock that rig_disk needs */
    uint64_t random;
    unsigned writes_left; /* until the next one */
    uint32_t victims;
    struct sample latest[2 * RECORDS]; /* those below RECORDS never change */
    bool is_removed[2 * RECORDS];
};

static void strike_if_due(void *context)
{
    struct outages *run = context;
    if (run->writes_left == 0 || --run->writes_left > 0)
        return;
    for (unsigned i = 0; i < STORE_MEMBERS_MAX; i++)
        if (run->victims >> i & 1)
            sim_disk_cut_off(run->disks[i]);
}

static void change_something(struct outages *run)
{
    unsigned key = RECORDS + random_below(&run->random, RECORDS);
    struct sample *sample = &run->latest[key];
    uint64_t choice = random_below(&run->random, 8);
    if (choice == 0) {
        sample_remove(run->rig->store, key);
        run->is_removed[key] = true;
    } else if (choice == 1) {
        sample_update(run->rig->store, *sample); /* a renewal, for L1 */
    } else if (choice < 4) {
        sample->head_version++;
        sample->head_size = 200 + sample->head_version; /* so that it is no renewal */
        sample_update(run->rig->store, *sample);
    } else {
        sample->version++;
        rig_put(run->rig, *sample);
        run->is_removed[key] = false;
    }
    rig_pass_time(run->rig, random_below(&run->random, 150));
}

static void assert_nothing_is_old(struct outages *run)
{
    for (unsigned key = RECORDS; key < 2 * RECORDS; key++) {
        enum lookup result = rig_lookup(run->rig, run->latest[key]);
        assert_true(result == LOOKUP_MISS || (result == LOOKUP_HIT && !run->is_removed[key]));
    }
}

static void work_until_failed(struct outages *run, unsigned members)
{
    struct rig *rig = run->rig;
    for (run->victims = 0; __builtin_popcount(run->victims) < 2;)
        run->victims = random_below(&run->random, 1U << members);
    run->writes_left = 1 + random_below(&run->random, 80);
    while (rig_status(rig).state != STORE_FAILED)
        change_something(run);
    for (unsigned i = 0; i < 5; i++)
        change_something(run);
}

static void recover(struct outages *run, unsigned members)
{
    struct rig *rig = run->rig;
    /* Every other time, it strikes again in the middle of the recovery. */
    run->writes_left = random_below(&run->random, 2) * (1 + random_below(&run->random, 30));
    for (unsigned round = 0; round < 2; round++) {
        for (unsigned i = 0; i < members; i++) {
            rig_disk(rig, i)->is_unreachable = false;
            rig_pass_time(rig, random_below(&run->random, 3000));
        }
        rig_pass_time(rig, RETURN_MS);
        run->writes_left = 0;
    }
    assert_state(rig, STORE_HEALTHY);
    assert_all_hit(rig, 0, RECORDS);
    assert_nothing_is_old(run);
}

static void crash_while_recovering(struct outages *run, unsigned members)
{
    struct rig *rig = run->rig;
    assert_true(rig_sync(rig));
    rig->machine.writes_until_crash = 1 + random_below(&run->random, (uint64_t)30 * members);
    for (unsigned i = 0; i < members; i++)
        rig_disk(rig, i)->is_unreachable = false;
    rig_pass_time(rig, RETURN_MS);
    rig_crash(rig, CRASH_OF_POWER);
    assert_true(rig_open(rig));
    assert_nothing_is_old(run);
    assert_in_range(rig_count_hits(rig, 0, RECORDS), RECORDS - 3, RECORDS); /* doubts overreach */
}

static void assert_parity_is_whole(struct rig *rig)
{
    assert_true(rig_start_scrub(rig));
    rig_await_upkeep(rig);
    assert_int_equal(rig_status(rig).scrub.repaired, 0);
    assert_int_equal(rig_status(rig).scrub.unrepairable, 0);
}

TEST(outages_lose_nothing_that_was_committed_and_bring_back_nothing_old)
{
    for (uint64_t seed = 1; seed <= OUTAGE_SEEDS; seed++) {
        unsigned members = 2 + seed % 3;
        struct outages run = {rig_remote(members, 4 * MIB, seed), .random = seed};
        if (seed % 2)
            run.rig->options.cache = rig_caches(STORE_BLOCKS_MODEL2, STORE_PARITY_ADAPTIVE);
        run.rig->options.cache.destage_ms = 300;
        for (unsigned key = 0; key < 2 * RECORDS; key++)
            run.latest[key] = sample_small(key);
        for (unsigned i = 0; i < members; i++)
            run.disks[i] = rig_disk(run.rig, i);
        struct machine *machine = &filled(run.rig)->machine;
        machine->before_write = strike_if_due;
        machine->context = &run;
        for (unsigned i = 0; i < OUTAGES_PER_SEED; i++) {
            work_until_failed(&run, members);
            recover(&run, members);
            assert_parity_is_whole(run.rig);
        }
        assert_true(rig_reopen(run.rig));
        assert_all_hit(run.rig, 0, RECORDS);
        work_until_failed(&run, members);
        crash_while_recovering(&run, members);
        rig_free(run.rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_in_turn_goes_while_idle_and_is_rebuilt_as_it_was_or_blank),
        cmocka_unit_test(what_comes_back_unfit_is_left_alone_and_reported_once),
        cmocka_unit_test(one_that_cannot_be_written_is_not_taken_in_until_it_can),
        cmocka_unit_test(one_that_fails_at_every_return_is_tried_ever_less_often),
        cmocka_unit_test(after_a_spare_has_been_used_the_right_server_is_sought),
        cmocka_unit_test(a_failed_store_resumes_only_with_members_that_have_the_last_commit),
        cmocka_unit_test(outages_lose_nothing_that_was_committed_and_bring_back_nothing_old),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
