/* The cluster's promises about staleness, checked in the simulation. See tests/cluster.mk. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "proxy/log/counters.h"
#include "tests/unit/base/check.h"
#include "tests/unit/cluster/simulation.h"

enum {
    CALM_BOUND = TIMER + 2 * CALM_DELAY,
    HANDOFF_BOUND = WATCH_LAG + LEASE,
    CUT_OFF_BOUND = MEMBER_TIMEOUT + LEASE,
    /* A manager that has lost etcd serves on for `timeout` after the others last counted it in. */
    BACKED_BOUND = MEMBER_TIMEOUT + WATCH_LAG + TIMEOUT + LEASE,
    FULL_DURATION = 30000,
    SEEDS_TRIED = 40,
};

static const size_t sizes[] = {8, 16, 100};

static const struct scenario {
    const char *name;
    bool is_rough;
    enum faults faults;
    int64_t bound; /* since the acknowledgement; since the manager has heard, it is LEASE at most */
    int64_t short_durations[COUNT_OF(sizes)];
} scenarios[] = {
    {"calm", false, FAULTS_NONE, CALM_BOUND, {4000, 2000, 1000}},
    {"overflow", false, FAULTS_FLOODS, CALM_BOUND, {4000, 2000}},
    {"lossy", true, FAULTS_NONE, HANDOFF_BOUND, {15000, 3000}},
    {"brief cuts", true, FAULTS_BRIEF, CUT_OFF_BOUND, {15000, 4000}},
    {"long cuts", false, FAULTS_LONG, BACKED_BOUND, {20000}},
    {"two cuts", false, FAULTS_TWO_CUTS, BACKED_BOUND, {12000}},
    {"outcast", false, FAULTS_OUTCAST, CUT_OFF_BOUND, {15000}},
    {"deaf", false, FAULTS_DEAF, BACKED_BOUND, {0}},
    {"comeback", false, FAULTS_COMEBACK, HANDOFF_BOUND, {30000}},
    {"churn", false, FAULTS_CHURN, CUT_OFF_BOUND, {10000, 4000}},
    {"bad churn", true, FAULTS_CHURN, CUT_OFF_BOUND, {0}},
};

static uint64_t setting(const char *name)
{
    const char *text = getenv(name);
    uint64_t number = 0;
    if (text && !str_to_number(str_of(text), &number))
        fail_msg("%s must be a number", name);
    return number;
}

static int64_t larger(int64_t a, int64_t b)
{
    return a > b ? a : b;
}

static void add_up(struct findings *sum, const struct findings *run)
{
    sum->since_acknowledged = larger(sum->since_acknowledged, run->since_acknowledged);
    sum->since_heard = larger(sum->since_heard, run->since_heard);
    sum->answers += run->answers;
    sum->traffic.requests += run->traffic.requests;
    sum->traffic.messages += run->traffic.messages;
    sum->traffic.timer_messages += run->traffic.timer_messages;
    for (size_t i = 0; i < SOURCES; i++)
        sum->traffic.sources[i] += run->traffic.sources[i];
}

static void print_row(const struct scenario *scenario, enum memory_copies copies,
                      const struct findings *sum)
{
    const struct traffic *traffic = &sum->traffic;
    double reads = 0, requests = (double)traffic->requests;
    for (size_t i = 0; i < SOURCES; i++)
        reads += (double)traffic->sources[i];
    printf("%-10s %-10s %9" PRIu64 " %6" PRId64 " %6" PRId64 " %6" PRId64, scenario->name,
           copies == COPIES_SINGLE ? "single" : "replicated", sum->answers, scenario->bound,
           sum->since_acknowledged, sum->since_heard);
    for (size_t i = 0; i < SOURCES; i++)
        printf(" %6.1f%%", 100 * (double)traffic->sources[i] / reads);
    printf(" %8.2f %6.2f\n", (double)traffic->messages / requests,
           (double)traffic->timer_messages / requests);
    fflush(stdout);
}

static bool keeps_promises(const struct scenario *scenario, const struct run_plan *plan,
                           const struct findings *run)
{
    assert_true(run->answers > 0 && run->acknowledgements > 0);
    if (run->since_acknowledged <= scenario->bound && run->since_heard <= LEASE &&
        run->revivals == 0)
        return true;
    printf("VIOLATION in %s, seed %" PRIu64 ": %" PRId64 " ms since acknowledged, %" PRId64
           " ms since heard, %" PRIu64 " revivals\n",
           scenario->name, plan->seed, run->since_acknowledged, run->since_heard, run->revivals);
    return false;
}

/* Returns the number of runs that broke a promise. */
static size_t run_row(const struct scenario *scenario, size_t size, enum memory_copies copies)
{
    uint64_t runs = setting("CLUSTER_RUNS"), first = setting("CLUSTER_SEED");
    struct run_plan plan = {
        .node_count = sizes[size],
        .copies = copies,
        .is_rough = scenario->is_rough,
        .faults = scenario->faults,
        .duration = runs > 0 ? FULL_DURATION : scenario->short_durations[size],
    };
    if (plan.duration == 0 || (runs == 0 && copies == COPIES_SINGLE && plan.faults != FAULTS_NONE))
        return 0;
    struct findings sum = {0};
    size_t violations = 0;
    for (plan.seed = first; plan.seed == first || plan.seed < first + runs; plan.seed++) {
        struct findings run = simulate(&plan);
        violations += !keeps_promises(scenario, &plan, &run);
        add_up(&sum, &run);
    }
    print_row(scenario, copies, &sum);
    return violations;
}

TEST(no_answer_is_staler_than_promised)
{
    size_t violations = 0, only = setting("CLUSTER_NODES");
    for (size_t size = 0; size < COUNT_OF(sizes); size++) {
        if (only != 0 && only != sizes[size])
            continue;
        printf("\n%zu nodes, each with %d requests a second\n", sizes[size], REQUESTS_PER_SECOND);
        printf("%32s %-20s %-31s %s\n", "", "worst ms since", "reads answered by", "per request");
        puts("scenario   copies         reads  bound  acked  heard    copy     own    peer  origin"
             " messages  timer");
        for (size_t i = 0; i < COUNT_OF(scenarios); i++) {
            violations += run_row(&scenarios[i], size, COPIES_REPLICATED);
            violations += run_row(&scenarios[i], size, COPIES_SINGLE);
        }
    }
    assert_int_equal(violations, 0);

    /* The runs have reached what they are meant to check. */
    assert_true(counter_read(COUNTER_CLUSTER_OVERFLOWS) > 0);
    assert_true(counter_read(COUNTER_CLUSTER_WRITES_COVERED) > 0);
    assert_true(counter_read(COUNTER_CLUSTER_TOKENS_REVOKED) > 0);
    assert_true(counter_read(COUNTER_CLUSTER_COPIES_RECALLED) > 0);
    assert_true(counter_read(COUNTER_CLUSTER_HANDOFFS) > 0);
}

TEST(a_node_that_has_lost_etcd_repeats_its_last_writes_to_nodes_that_joined_unseen)
{
    struct run_plan plan = {.node_count = 3, .faults = FAULTS_DEAF, .duration = 15000};
    assert_in_range(simulate(&plan).since_acknowledged, 0, BACKED_BOUND);
}

/* They can't tell this from etcd being down, in which case they must go on serving. */
TEST(a_majority_that_has_lost_etcd_misses_the_writes_of_the_rest)
{
    struct run_plan plan = {.node_count = 8, .faults = FAULTS_MAJORITY, .duration = 16000};
    assert_true(simulate(&plan).since_acknowledged > BACKED_BOUND);
}

/*
 * Until its lease in etcd ends, it takes itself for their manager, and waits for nobody. That shows
 * only in a run in which no later write to the same object repairs it.
 */
TEST(an_isolated_nodes_last_writes_do_not_reach_a_node_that_joins)
{
    struct run_plan plan = {.node_count = 3, .faults = FAULTS_ISOLATED, .duration = 15000};
    while (plan.seed < SEEDS_TRIED && simulate(&plan).since_acknowledged <= BACKED_BOUND)
        plan.seed++;
    assert_true(plan.seed < SEEDS_TRIED);
}

TEST(a_seed_repeats_its_run)
{
    struct run_plan plan = {7, 8, COPIES_SINGLE, true, FAULTS_CHURN, 3000};
    struct findings first = simulate(&plan), second = simulate(&plan);
    assert_memory_equal(&first, &second, sizeof first);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(no_answer_is_staler_than_promised),
        cmocka_unit_test(
            a_node_that_has_lost_etcd_repeats_its_last_writes_to_nodes_that_joined_unseen),
        cmocka_unit_test(a_majority_that_has_lost_etcd_misses_the_writes_of_the_rest),
        cmocka_unit_test(an_isolated_nodes_last_writes_do_not_reach_a_node_that_joins),
        cmocka_unit_test(a_seed_repeats_its_run),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
