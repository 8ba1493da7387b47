/*
 * The recent past, for the dashboard's charts: the same number of points for each of three spans.
 */
#pragma once

#include "proxy/admin/stats.h"
#include "proxy/http/json.h"

enum {
    HISTORY_SAMPLE_MS = 5000,
    HISTORY_POINTS = 120,
    HISTORY_SPANS = 3,
};

/* Counts within a stretch of time. */
#define HISTORY_COUNTS(X) X(requests) X(hits) X(errors) X(sent_bytes) X(hit_bytes) X(origin_bytes)

/* The counters at one moment. */
struct history_totals {
    int64_t steady_ms;
#define X(name) uint64_t name;
    HISTORY_COUNTS(X)
#undef X
    uint64_t hit_latency[LATENCY_BUCKETS], miss_latency[LATENCY_BUCKETS];
};

/* What happened between two moments. A negative figure stands for none. */
struct history_point {
    int64_t end_ms, duration_ms;
#define X(name) int64_t name;
    HISTORY_COUNTS(X)
#undef X
    int64_t hit_p50_us, hit_p95_us, miss_p50_us, miss_p95_us;
    int64_t pending_writes, delayed; /* the highest that were sampled */
    int64_t threshold;
};

/* Its members are private. */
struct history {
    uint64_t samples;
    struct history_span {
        struct history_totals start;                 /* of the point that is under way, */
        struct history_point open;                   /* and that point so far */
        struct history_point points[HISTORY_POINTS]; /* a ring */
    } spans[HISTORY_SPANS];
};

/* Times are on the steady clock. A sample is due every HISTORY_SAMPLE_MS after the start. */
void history_start(struct history *history, const struct stats *stats, int64_t now_ms);
void history_sample(struct history *history, const struct stats *stats, int64_t now_ms);

/* Reads "10m", "1h" or "24h". */
bool history_find_span(struct str name, size_t *span);

/* The span's points up to `stats`, with times since 1970. Returns NULL if memory is short. */
json_t *history_describe(const struct history *history, size_t span, const struct stats *stats,
                         int64_t now_ms);
