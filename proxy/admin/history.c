#include "proxy/admin/history.h"

#include <stdlib.h>

#include "base/numbers.h"

enum {
    RANKS_WHILE_OPEN = 128,
    RANKS_ONCE_PAST = 32,
};

#define MINUTE_MS INT64_C(60000)

const struct span_kind history_span_kinds[] = {
    {"10m", 5000},
    {"1h", 30000},
    {"24h", 12 * MINUTE_MS},
    {"7d", 84 * MINUTE_MS},
    {"30d", 360 * MINUTE_MS},
    {"1y", 4440 * MINUTE_MS},
};

const char *const history_ranking_names[] = {
    [RANKING_HOSTS] = "hosts",       [RANKING_CLIENTS] = "clients",   [RANKING_REPEATS] = "repeats",
    [HISTORY_SERVICES] = "services", [HISTORY_UNSTORED] = "unstored",
};

bool history_find_span(struct str name, size_t *span)
{
    for (*span = 0; *span < HISTORY_SPANS; ++*span) {
        if (str_equal(name, str_of(history_span_kinds[*span].name)))
            return true;
    }
    return false;
}

/* Both count from 1970, for a stretch of time that ends at a moment after that. */
static int64_t point_number(size_t span, int64_t end_ms)
{
    return (end_ms - 1) / history_span_kinds[span].point_ms;
}

static int64_t period_number(size_t span, int64_t end_ms)
{
    return point_number(span, end_ms) / HISTORY_POINTS_PER_PERIOD;
}

struct history *history_new(void)
{
    return calloc(1, sizeof(struct history));
}

void history_period_free(struct history_period *period)
{
    for (size_t i = 0; i < HISTORY_RANKINGS; i++)
        rank_table_trim(&period->rankings[i], 0);
}

void history_free(struct history *history)
{
    for (size_t span = 0; history && span < HISTORY_SPANS; span++) {
        for (size_t i = 0; i < HISTORY_PERIODS; i++)
            history_period_free(&history->spans[span].periods[i]);
    }
    free(history);
}

void history_point_add(struct history_point *sum, const struct history_point *part)
{
    if (sum->end_ms == 0 || part->start_ms < sum->start_ms)
        sum->start_ms = part->start_ms;
    if (part->end_ms > sum->end_ms)
        sum->end_ms = part->end_ms;
#define X(name) sum->name += part->name;
    HISTORY_COUNTS(X)
#undef X
#define X(name) sum->name = u64_max(sum->name, part->name);
    HISTORY_PEAKS(X)
#undef X
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        sum->hit_latency[i] += part->hit_latency[i];
        sum->miss_latency[i] += part->miss_latency[i];
    }
}

void history_add_point(struct history *history, size_t span, const struct history_point *point)
{
    if (point->end_ms <= 0)
        return;
    int64_t number = point_number(span, point->end_ms);
    struct history_point *kept = &history->spans[span].points[number % HISTORY_POINTS];
    if (point_number(span, kept->end_ms) != number)
        *kept = (struct history_point){0};
    history_point_add(kept, point);
}

static void trim_periods_before(struct history_span *span, int64_t end_ms)
{
    for (struct history_period *period = span->periods; period < span->periods + HISTORY_PERIODS;
         period++) {
        for (size_t i = 0; period->end_ms < end_ms && i < HISTORY_RANKINGS; i++)
            rank_table_trim(&period->rankings[i], RANKS_ONCE_PAST);
    }
}

void history_add_period(struct history *history, size_t span, const struct history_period *period)
{
    if (period->end_ms <= 0)
        return;
    int64_t number = period_number(span, period->end_ms);
    struct history_period *kept = &history->spans[span].periods[number % HISTORY_PERIODS];
    if (period_number(span, kept->end_ms) != number) {
        history_period_free(kept);
        kept->end_ms = 0;
    }
    if (period->end_ms > kept->end_ms)
        kept->end_ms = period->end_ms;
    for (size_t i = 0; i < HISTORY_RANKINGS; i++)
        rank_table_add_all(&kept->rankings[i], &period->rankings[i], RANKS_WHILE_OPEN);
    trim_periods_before(&history->spans[span], kept->end_ms);
}

void history_add(struct history *history, const struct history *part)
{
    for (size_t span = 0; span < HISTORY_SPANS; span++) {
        for (size_t i = 0; i < HISTORY_POINTS; i++)
            history_add_point(history, span, &part->spans[span].points[i]);
        for (size_t i = 0; i < HISTORY_PERIODS; i++)
            history_add_period(history, span, &part->spans[span].periods[i]);
    }
}

void history_forget_clients(struct history *history)
{
    for (size_t span = 0; span < HISTORY_SPANS; span++) {
        for (size_t i = 0; i < HISTORY_PERIODS; i++)
            rank_table_trim(&history->spans[span].periods[i].rankings[RANKING_CLIENTS], 0);
    }
}

const struct history_point *history_point_before(const struct history *history, size_t span,
                                                 int64_t now_ms, size_t back)
{
    int64_t number = point_number(span, now_ms) - (int64_t)back;
    if (number < 0)
        return NULL;
    const struct history_point *point = &history->spans[span].points[number % HISTORY_POINTS];
    return point->end_ms > 0 && point_number(span, point->end_ms) == number ? point : NULL;
}

void history_rank(const struct history *history, size_t span, int64_t now_ms, size_t ranking,
                  struct rank_table *sum)
{
    int64_t first = (point_number(span, now_ms) - (HISTORY_POINTS - 1)) / HISTORY_POINTS_PER_PERIOD;
    for (int64_t number = first > 0 ? first : 0; number <= period_number(span, now_ms); number++) {
        const struct history_period *period =
            &history->spans[span].periods[number % HISTORY_PERIODS];
        if (period_number(span, period->end_ms) == number)
            rank_table_add_all(sum, &period->rankings[ranking], SIZE_MAX);
    }
    rank_table_sort(sum);
}
