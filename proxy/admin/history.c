#include "proxy/admin/history.h"

#include "base/clock.h"

enum {
    SHORTEST_POINT_MS = 1000 /* over less time, a rate says little */
};

static const struct span_kind {
    const char *name;
    uint64_t samples_per_point;
} kinds[HISTORY_SPANS] = {{"10m", 1}, {"1h", 6}, {"24h", 144}};

static const struct history_column {
    const char *key;
    size_t offset;
} columns[] = {
#define X(name) {#name, offsetof(struct history_point, name)},
    X(duration_ms) HISTORY_COUNTS(X) X(hit_p50_us) X(hit_p95_us) X(miss_p50_us) X(miss_p95_us)
        X(pending_writes) X(threshold) X(delayed)
#undef X
};

static struct history_totals totals_of(const struct stats *stats, int64_t now_ms)
{
    const uint64_t *counters = stats->counters;
    struct history_totals totals = {.steady_ms = now_ms,
                                    .errors = counters[COUNTER_REQUESTS + OUTCOME_ERROR],
                                    .hit_bytes = counters[COUNTER_SAVED_BYTES],
                                    .origin_bytes = counters[COUNTER_ORIGIN_BYTES] +
                                                    counters[COUNTER_SENT_BYTES + OUTCOME_TUNNEL]};
    for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
        totals.requests += counters[COUNTER_REQUESTS + outcome];
        totals.sent_bytes += counters[COUNTER_SENT_BYTES + outcome];
        totals.hits += outcome_is_hit(outcome) ? counters[COUNTER_REQUESTS + outcome] : 0;
    }
    /* The other kinds of hit wait for an origin, and would hide how fast the cache itself is. */
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        totals.hit_latency[i] = counters[counter_of_latency(OUTCOME_MEMORY_HIT, i)] +
                                counters[counter_of_latency(OUTCOME_DISK_HIT, i)] +
                                counters[counter_of_latency(OUTCOME_REMOTE_HIT, i)];
        totals.miss_latency[i] = counters[counter_of_latency(OUTCOME_MISS, i)];
    }
    return totals;
}

static int64_t percentile_between(const uint64_t *start, const uint64_t *end, unsigned percent)
{
    uint64_t counts[LATENCY_BUCKETS];
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        counts[i] = end[i] - start[i];
    return latency_percentile(counts, percent);
}

static int64_t higher(int64_t before, uint64_t now)
{
    return (int64_t)now > before ? (int64_t)now : before;
}

/* The span's open point, brought up to a moment whose totals are `end`. */
static struct history_point extend(const struct history_span *span,
                                   const struct history_totals *end, const struct stats *stats)
{
    const struct history_totals *start = &span->start;
    struct history_point point = {
        .end_ms = end->steady_ms,
        .duration_ms = end->steady_ms - start->steady_ms,
        .hit_p50_us = percentile_between(start->hit_latency, end->hit_latency, 50),
        .hit_p95_us = percentile_between(start->hit_latency, end->hit_latency, 95),
        .miss_p50_us = percentile_between(start->miss_latency, end->miss_latency, 50),
        .miss_p95_us = percentile_between(start->miss_latency, end->miss_latency, 95),
        .pending_writes = higher(span->open.pending_writes, stats->store.pending_writes),
        .delayed = higher(span->open.delayed, stats->counters[COUNTER_DELAYED_PENDING]),
        .threshold = stats->store.queue_threshold,
    };
#define X(name) point.name = (int64_t)(end->name - start->name);
    HISTORY_COUNTS(X)
#undef X
    return point;
}

void history_start(struct history *history, const struct stats *stats, int64_t now_ms)
{
    memset(history, 0, sizeof *history);
    for (size_t i = 0; i < HISTORY_SPANS; i++)
        history->spans[i].start = totals_of(stats, now_ms);
}

static uint64_t points_made(const struct history *history, size_t span)
{
    return history->samples / kinds[span].samples_per_point;
}

void history_sample(struct history *history, const struct stats *stats, int64_t now_ms)
{
    struct history_totals totals = totals_of(stats, now_ms);
    history->samples++;
    for (size_t i = 0; i < HISTORY_SPANS; i++) {
        struct history_span *span = &history->spans[i];
        span->open = extend(span, &totals, stats);
        if (history->samples % kinds[i].samples_per_point != 0)
            continue;
        span->points[(points_made(history, i) - 1) % HISTORY_POINTS] = span->open;
        span->open = (struct history_point){0};
        span->start = totals;
    }
}

bool history_find_span(struct str name, size_t *span)
{
    for (*span = 0; *span < HISTORY_SPANS; ++*span) {
        if (str_equal(name, str_of(kinds[*span].name)))
            return true;
    }
    return false;
}

static json_t *describe_point(const struct history_point *point, int64_t wall_offset)
{
    json_t *out = json_with(json_object(), "time_ms", json_integer(point->end_ms + wall_offset));
    for (const struct history_column *column = columns; column < columns + COUNT_OF(columns);
         column++) {
        int64_t value = (int64_t)stats_figure(point, column->offset);
        out = json_with(out, column->key, value < 0 ? json_null() : json_integer(value));
    }
    return out;
}

json_t *history_describe(const struct history *history, size_t span, const struct stats *stats,
                         int64_t now_ms)
{
    const struct history_span *kept = &history->spans[span];
    int64_t wall_offset = clock_wall() - now_ms;
    json_t *points = json_array();
    uint64_t made = points_made(history, span);
    for (uint64_t i = made > HISTORY_POINTS ? made - HISTORY_POINTS : 0; i < made; i++)
        points =
            json_with_item(points, describe_point(&kept->points[i % HISTORY_POINTS], wall_offset));

    struct history_totals totals = totals_of(stats, now_ms);
    struct history_point open = extend(kept, &totals, stats);
    if (open.duration_ms >= (made > 0 ? SHORTEST_POINT_MS : 1))
        points = json_with_item(points, describe_point(&open, wall_offset));
    uint64_t span_ms = kinds[span].samples_per_point * HISTORY_SAMPLE_MS * HISTORY_POINTS;
    return json_pack("{s:o, s:o, s:o}", "now_ms", json_integer(now_ms + wall_offset), "span_ms",
                     json_count(span_ms), "points", points);
}
