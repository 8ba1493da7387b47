#include "proxy/admin/history.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static struct history history;
static struct stats stats;
static int64_t now_ms;

static int start(void **state)
{
    (void)state;
    stats = (struct stats){.store.queue_threshold = STORE_THRESHOLD_OFF};
    stats.counters[COUNTER_REQUESTS + OUTCOME_MISS] = 99;
    history_start(&history, &stats, now_ms);
    return 0;
}

static void sample(void)
{
    now_ms += HISTORY_SAMPLE_MS;
    history_sample(&history, &stats, now_ms);
}

/* Of the point at `index`, among `count` of them. Null reads as -1. */
static json_int_t figure(const char *name, size_t index, size_t count, const char *key)
{
    size_t span;
    assert_true(history_find_span(str_of(name), &span));
    json_t *all = history_describe(&history, span, &stats, now_ms);
    assert_int_equal(json_array_size(json_at(all, "points")), count);
    json_t *value = json_at(json_array_get(json_at(all, "points"), index), key);
    assert_non_null(value);
    json_int_t number = json_is_null(value) ? -1 : json_integer_value(value);
    json_decref(all);
    return number;
}

static void each_span_keeps_its_latest_points_in_order(void **state)
{
    (void)state;
    const int samples = 2 * 24 * 3600 / 5;
    for (int i = 1; i <= samples; i++) {
        stats.counters[COUNTER_REQUESTS + OUTCOME_DISK_HIT] += (uint64_t)i;
        sample();
    }
    assert_int_equal(figure("10m", 0, 120, "hits"), samples - 119);
    assert_int_equal(figure("10m", 119, 120, "requests"), samples);
    assert_int_equal(figure("1h", 119, 120, "hits"), 6 * samples - 15);
    assert_int_equal(figure("24h", 0, 120, "duration_ms"), 12 * 60 * 1000);
}

static void a_point_under_way_is_shown_and_keeps_its_peak(void **state)
{
    (void)state;
    stats.store.pending_writes = 7;
    sample();
    stats.store.pending_writes = 2;
    sample();
    assert_int_equal(figure("10m", 1, 2, "pending_writes"), 2);
    assert_int_equal(figure("1h", 0, 1, "pending_writes"), 7);
    assert_int_equal(figure("1h", 0, 1, "requests"), 0);
    assert_int_equal(figure("1h", 0, 1, "threshold"), -1);
}

static void percentiles_are_of_their_own_point(void **state)
{
    (void)state;
    stats.counters[counter_of_latency(OUTCOME_MISS, latency_bucket(1000))] = 10;
    stats.counters[counter_of_latency(OUTCOME_MISS, latency_bucket(1001))] = 10;
    sample();
    stats.counters[counter_of_latency(OUTCOME_MISS, latency_bucket(INT64_MAX))] = 1;
    sample();
    assert_int_equal(figure("10m", 0, 2, "miss_p50_us"), 1000);
    assert_int_equal(figure("10m", 0, 2, "miss_p95_us"), 2350);
    assert_int_equal(figure("10m", 1, 2, "miss_p50_us"), 10 * 1000 * 1000);
    assert_int_equal(figure("10m", 1, 2, "hit_p50_us"), -1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(each_span_keeps_its_latest_points_in_order, start),
        cmocka_unit_test_setup(a_point_under_way_is_shown_and_keeps_its_peak, start),
        cmocka_unit_test_setup(percentiles_are_of_their_own_point, start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
