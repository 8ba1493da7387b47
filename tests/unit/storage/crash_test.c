/*
 * Runs the crash simulation. SIMULATION_RUNS and SIMULATION_SEED choose how many runs, and which.
 */
#include "tests/unit/storage/check.h"

#include <inttypes.h>

#include "tests/unit/storage/simulation.h"

#if defined(__SANITIZE_THREAD__)
enum {
    QUICK_RUNS = 5
}; /* the simulation has no threads */
#elif defined(__SANITIZE_ADDRESS__)
enum {
    QUICK_RUNS = 10
};
#else
enum {
    QUICK_RUNS = 100
};
#endif

static uint64_t setting(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    return text ? strtoull(text, NULL, 10) : otherwise;
}

static struct simulation simulate(struct simulation simulation)
{
    simulation.seed = setting("SIMULATION_SEED", 0);
    for (uint64_t runs = setting("SIMULATION_RUNS", QUICK_RUNS); runs > 0; runs--) {
        if (!simulation_run(&simulation))
            fail_msg("%s", simulation.violation);
        simulation.seed++;
    }
    print_message("%" PRIu64 " crashes, %" PRIu64 " hits, %" PRIu64 " small writes, %" PRIu64
                  " wraps, %" PRIu64 " checkpoints, %" PRIu64 " repairs, %" PRIu64 " rebuilds\n",
                  simulation.crashes, simulation.hits, simulation.small_writes, simulation.wraps,
                  simulation.checkpoints, simulation.repaired_blocks, simulation.rebuilds);
    assert_true(simulation.hits > simulation.crashes && simulation.moved_records > 0);
    assert_true(simulation.small_writes > 0 && simulation.wraps > 0 && simulation.checkpoints > 0);
    assert_in_range(simulation.room_losses, 0, 1 + simulation.crashes / 200);
    return simulation;
}

TEST(crashes_lose_nothing_that_was_safe)
{
    simulate((struct simulation){.faults = FAULTS_NONE});
}

TEST(crashes_and_one_fault_at_a_time_lose_nothing_that_was_safe)
{
    struct simulation simulation = simulate((struct simulation){.faults = FAULTS_WITHIN_PARITY});
    assert_true(simulation.repaired_blocks > 0 && simulation.rebuilds > simulation.catch_ups);
    assert_true(simulation.catch_ups > 0);
}

TEST(no_number_of_faults_brings_back_or_falsifies_a_record)
{
    simulate((struct simulation){.faults = FAULTS_BEYOND_PARITY});
}

static void simulate_reshaping(enum simulated_faults faults)
{
    struct simulation simulation =
        simulate((struct simulation){.faults = faults, .reshapes = true});
    print_message("%" PRIu64 " changes of disks completed\n", simulation.restripes);
    assert_true(simulation.restripes > 0);
}

TEST(crashes_while_disks_are_added_resized_and_retired_lose_nothing_that_was_safe)
{
    simulate_reshaping(FAULTS_NONE);
}

TEST(nor_does_one_fault_at_a_time_meanwhile)
{
    simulate_reshaping(FAULTS_WITHIN_PARITY);
}

TEST(no_number_of_faults_meanwhile_brings_back_or_falsifies_a_record)
{
    simulate_reshaping(FAULTS_BEYOND_PARITY);
}

static void simulate_with_caches(enum simulated_faults faults)
{
    struct store_cache_status cache =
        simulate((struct simulation){.faults = faults, .has_caches = true}).cache;
    print_message("%" PRIu64 " blocks destaged, %" PRIu64 " replayed, %" PRIu64 " damaged in L1\n",
                  cache.destaged_blocks, cache.replayed_blocks, cache.l1_damaged_blocks);
    assert_true(cache.l1_hits > 0 && cache.l2_hits > 0 && cache.parity_hits > 0);
    assert_true(cache.destaged_blocks > 0 && cache.replayed_blocks > 0);
    assert_true(cache.l1_damaged_blocks > 0);
}

TEST(with_any_caches_a_hurt_l1_loses_only_renewals)
{
    simulate_with_caches(FAULTS_NONE);
}

TEST(with_any_caches_and_a_hurt_l1_one_more_fault_loses_only_renewals)
{
    simulate_with_caches(FAULTS_WITHIN_PARITY);
}

TEST(with_any_caches_no_number_of_faults_brings_back_or_falsifies_a_record)
{
    simulate_with_caches(FAULTS_BEYOND_PARITY);
}

TEST(the_model_notices_when_flushes_do_nothing)
{
    for (uint64_t seed = 0; seed < 5; seed++) {
        struct simulation simulation = {.seed = seed, .flushes_lie = true};
        assert_false(simulation_run(&simulation));
    }
}

TEST(a_seed_gives_the_same_run_every_time)
{
    struct simulation first = {.seed = 3, .faults = FAULTS_BEYOND_PARITY}, second = first;
    assert_true(simulation_run(&first) && simulation_run(&second));
    assert_int_equal(first.hits, second.hits);
    assert_int_equal(first.small_writes, second.small_writes);
    assert_int_equal(first.repaired_blocks, second.repaired_blocks);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(crashes_lose_nothing_that_was_safe),
        cmocka_unit_test(crashes_and_one_fault_at_a_time_lose_nothing_that_was_safe),
        cmocka_unit_test(no_number_of_faults_brings_back_or_falsifies_a_record),
        cmocka_unit_test(
            crashes_while_disks_are_added_resized_and_retired_lose_nothing_that_was_safe),
        cmocka_unit_test(nor_does_one_fault_at_a_time_meanwhile),
        cmocka_unit_test(no_number_of_faults_meanwhile_brings_back_or_falsifies_a_record),
        cmocka_unit_test(with_any_caches_a_hurt_l1_loses_only_renewals),
        cmocka_unit_test(with_any_caches_and_a_hurt_l1_one_more_fault_loses_only_renewals),
        cmocka_unit_test(with_any_caches_no_number_of_faults_brings_back_or_falsifies_a_record),
        cmocka_unit_test(the_model_notices_when_flushes_do_nothing),
        cmocka_unit_test(a_seed_gives_the_same_run_every_time),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
