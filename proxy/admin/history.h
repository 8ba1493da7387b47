/*
 * The past, in bounded space: the same number of points, and of rankings, for each span. They are
 * aligned to the wall clock, so the histories of two processes can be added up.
 */
#pragma once

#include "proxy/admin/rank_table.h"
#include "proxy/log/latency.h"

enum {
    HISTORY_SPANS = 6,
    HISTORY_POINTS = 120,
    HISTORY_POINTS_PER_PERIOD = 10,
    HISTORY_PERIODS = HISTORY_POINTS / HISTORY_POINTS_PER_PERIOD + 1,
};

extern const struct span_kind {
    const char *name;
    int64_t point_ms;
} history_span_kinds[HISTORY_SPANS];

bool history_find_span(struct str name, size_t *span);

#define HISTORY_COUNTS(X) X(requests) X(hits) X(errors) X(sent_bytes) X(hit_bytes) X(origin_bytes)
#define HISTORY_PEAKS(X) X(pending_writes) X(delayed) X(threshold)

/* What happened between two moments, in milliseconds since 1970. A zeroed one is absent. */
struct history_point {
    int64_t start_ms, end_ms;
#define X(name) uint64_t name;
    HISTORY_COUNTS(X)
    HISTORY_PEAKS(X) /* the highest that were sampled; a threshold of 0 is off */
#undef X
    uint64_t hit_latency[LATENCY_BUCKETS], miss_latency[LATENCY_BUCKETS];
};

/* The loops' rankings, and two that come from counters. */
enum {
    HISTORY_SERVICES = RANKING_COUNT,
    HISTORY_UNSTORED,
    HISTORY_RANKINGS
};

extern const char *const history_ranking_names[HISTORY_RANKINGS];

struct history_period {
    int64_t end_ms; /* of the latest that was counted in it; 0 if it is absent */
    struct rank_table rankings[HISTORY_RANKINGS];
};

struct history {
    struct history_span {
        struct history_point points[HISTORY_POINTS]; /* both are rings, by time */
        struct history_period periods[HISTORY_PERIODS];
    } spans[HISTORY_SPANS];
};

struct history *history_new(void);          /* NULL if memory is short */
void history_free(struct history *history); /* accepts NULL */

/* Each adds to what the span has for that time, or replaces what it has for another. */
void history_add_point(struct history *history, size_t span, const struct history_point *point);
void history_add_period(struct history *history, size_t span, const struct history_period *period);

void history_add(struct history *history, const struct history *part);
void history_forget_clients(struct history *history);

void history_period_free(struct history_period *period);
void history_point_add(struct history_point *sum, const struct history_point *part);

/* The point that lies so many before the one of `now_ms`, or NULL. */
const struct history_point *history_point_before(const struct history *history, size_t span,
                                                 int64_t now_ms, size_t back);

/* Adds up one ranking of the periods that the span up to `now_ms` touches, and sorts it. */
void history_rank(const struct history *history, size_t span, int64_t now_ms, size_t ranking,
                  struct rank_table *sum);
