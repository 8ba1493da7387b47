#include "proxy/admin/history_json.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "proxy/admin/sample.h"

enum {
    SAMPLE_MS = 5000
};

static const int64_t DAY_MS = 86400000;

static struct history *history;
static struct stats stats, before;
static int64_t now_ms;

static int start(void **state)
{
    (void)state;
    stats = (struct stats){.store.queue_threshold = STORE_THRESHOLD_OFF};
    stats.counters[COUNTER_REQUESTS + OUTCOME_MISS] = 99;
    before = stats;
    now_ms = 20000 * DAY_MS;
    history = history_new();
    return 0;
}

static int stop(void **state)
{
    (void)state;
    history_free(history);
    return 0;
}

static void sample_after(int64_t duration_ms)
{
    struct history_point point =
        sample_point(before.counters, &stats, now_ms, now_ms + duration_ms);
    for (size_t span = 0; span < HISTORY_SPANS; span++)
        history_add_point(history, span, &point);
    now_ms += duration_ms;
    before = stats;
}

static void sample(void)
{
    sample_after(SAMPLE_MS);
}

static json_t *describe(const char *name)
{
    size_t span;
    assert_true(history_find_span(str_of(name), &span));
    return history_describe(history, span, now_ms, NULL);
}

/* Of the point at `index`, among `count` of them. Null reads as -1. */
static json_int_t figure(const char *name, size_t index, size_t count, const char *key)
{
    json_t *all = describe(name);
    assert_int_equal(json_array_size(json_at(all, "history.points")), count);
    json_t *value = json_at(json_array_get(json_at(all, "history.points"), index), key);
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

/* Each day, one host that is steady and many that never come again. */
static void pass_day(int day)
{
    stats.counters[COUNTER_REQUESTS + OUTCOME_MISS]++;
    sample_after(DAY_MS);
    struct history_period period = {.end_ms = now_ms};
    for (int i = 0; i < 20; i++) {
        char name[32];
        struct rank rank = {.tally = {.requests = 1, .sent_bytes = i == 0 ? 1000 : 10}};
        snprintf(name, sizeof name, "%d.test", i == 0 ? 0 : day * 100 + i);
        rank_set_name(&rank, str_of(name));
        rank_table_add(&period.rankings[RANKING_HOSTS], &rank, SIZE_MAX);
    }
    for (size_t span = 0; span < HISTORY_SPANS; span++)
        history_add_period(history, span, &period);
    history_period_free(&period);
}

static void a_year_is_kept_in_bounded_space_and_comes_back_from_its_file(void **state)
{
    (void)state;
    for (int day = 0; day < 800; day++)
        pass_day(day);
    json_t *year = describe("1y"), *packed = history_pack(history);
    const json_t *first = json_array_get(json_at(year, "hosts"), 0);
    assert_in_range(json_count_at(year, "totals.requests"), 366, 370);
    assert_string_equal(json_text_at(first, "name"), "0.test");
    assert_in_range(json_count_at(first, "requests"), 366, 401);
    size_t names = 0;
    for (size_t i = 0; i < HISTORY_PERIODS; i++)
        names += history->spans[HISTORY_SPANS - 1].periods[i].rankings[RANKING_HOSTS].count;
    assert_in_range(names, 12 * 32, 12 * 32 + 128);

    history_free(history);
    history = history_new();
    assert_true(history_unpack(history, packed));
    json_t *again = describe("1y");
    assert_true(json_equal(year, again));
    json_decref(year), json_decref(again), json_decref(packed);
}

static void nonsense_in_the_file_is_skipped(void **state)
{
    (void)state;
    json_t *packed = json_loads(
        "{\"format\": 1, \"1h\": 7, \"10m\": {\"points\": [null, {\"end_ms\": -5}, {\"end_ms\": "
        "9223372036854775807}, {\"end_ms\": 1728000000000, \"start_ms\": 1828000000000, \"hits\": "
        "-1, \"hit_latency\": [\"x\", -1]}], \"periods\": [{\"end_ms\": 1728000000000, "
        "\"repeats\": [3, {\"name\": \"no url\", \"remedy\": 1, \"reason\": \"?\"}]}]}}",
        0, NULL);
    assert_false(history_unpack(history, json_at(packed, "10m")));
    assert_true(history_unpack(history, packed));
    assert_int_equal(figure("10m", 0, 1, "hits"), 0);
    assert_int_equal(figure("10m", 0, 1, "duration_ms"), 1);
    assert_int_equal(figure("10m", 0, 1, "hit_p50_us"), -1);
    json_decref(packed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(each_span_keeps_its_latest_points_in_order, start, stop),
        cmocka_unit_test_setup_teardown(a_point_under_way_is_shown_and_keeps_its_peak, start, stop),
        cmocka_unit_test_setup_teardown(percentiles_are_of_their_own_point, start, stop),
        cmocka_unit_test_setup_teardown(
            a_year_is_kept_in_bounded_space_and_comes_back_from_its_file, start, stop),
        cmocka_unit_test_setup_teardown(nonsense_in_the_file_is_skipped, start, stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
