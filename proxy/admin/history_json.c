#include "proxy/admin/history_json.h"

#include "proxy/admin/misses.h"

enum {
    FORMAT = 1,
    RANKS_DESCRIBED = 20,
    RANKS_UNPACKED = 1024,
    SHORTEST_POINT_MS = 1000, /* over less time, a rate says little */
};

static json_t *with_counts(json_t *out, const struct history_point *point)
{
#define X(name) out = json_with(out, #name, json_count(point->name));
    HISTORY_COUNTS(X)
#undef X
    return out;
}

static json_t *describe_rank(const struct rank *rank)
{
    const struct tally *tally = &rank->tally;
    return json_pack("{s:o, s:o, s:o, s:o, s:o}", "name", json_text(rank_name(rank)), "requests",
                     json_count(tally->requests), "hits", json_count(tally->hits), "sent_bytes",
                     json_count(tally->sent_bytes), "hit_bytes", json_count(tally->hit_bytes));
}

/* For the dashboard */

static json_t *percentile(const uint64_t counts[LATENCY_BUCKETS], unsigned percent)
{
    int64_t microseconds = latency_percentile(counts, percent);
    return microseconds < 0 ? json_null() : json_integer(microseconds);
}

static json_t *describe_point(const struct history_point *point)
{
    int64_t duration_ms = point->end_ms > point->start_ms ? point->end_ms - point->start_ms : 1;
    json_t *out = json_pack("{s:o, s:o}", "time_ms", json_integer(point->end_ms), "duration_ms",
                            json_integer(duration_ms));
    out = with_counts(out, point);
    out = json_with(out, "hit_p50_us", percentile(point->hit_latency, 50));
    out = json_with(out, "hit_p95_us", percentile(point->hit_latency, 95));
    out = json_with(out, "miss_p50_us", percentile(point->miss_latency, 50));
    out = json_with(out, "miss_p95_us", percentile(point->miss_latency, 95));
    out = json_with(out, "pending_writes", json_count(point->pending_writes));
    out = json_with(out, "delayed", json_count(point->delayed));
    return json_with(out, "threshold",
                     point->threshold ? json_count(point->threshold) : json_null());
}

/* A point that is too short is shown as a part of the one before it. */
static json_t *describe_points(const struct history *history, size_t span, int64_t now_ms,
                               struct history_point *totals)
{
    json_t *points = json_array();
    struct history_point shown = {0};
    for (size_t back = HISTORY_POINTS; back-- > 0;) {
        const struct history_point *point = history_point_before(history, span, now_ms, back);
        if (!point)
            continue;
        if (shown.end_ms > 0 && point->end_ms - shown.end_ms >= SHORTEST_POINT_MS) {
            points = json_with_item(points, describe_point(&shown));
            shown = (struct history_point){0};
        }
        history_point_add(&shown, point);
        history_point_add(totals, point);
    }
    return shown.end_ms > 0 ? json_with_item(points, describe_point(&shown)) : points;
}

static json_t *describe_in_ranking(size_t ranking, const struct rank *rank,
                                   const struct rules *rules)
{
    if (ranking == RANKING_REPEATS)
        return misses_describe_repeat(rank, rules);
    if (ranking == HISTORY_UNSTORED)
        return misses_with_reason(json_pack("{s:o}", "requests", json_count(rank->tally.requests)),
                                  rank->reason);
    return describe_rank(rank);
}

json_t *history_describe(const struct history *history, size_t span, int64_t now_ms,
                         const struct rules *rules)
{
    json_t *out = json_object();
    for (size_t ranking = 0; ranking < HISTORY_RANKINGS; ranking++) {
        struct rank_table table = {0};
        json_t *ranks = json_array();
        history_rank(history, span, now_ms, ranking, &table);
        for (size_t i = 0; i < table.count && i < RANKS_DESCRIBED; i++)
            ranks =
                json_with_item(ranks, describe_in_ranking(ranking, &table.items[i].rank, rules));
        rank_table_trim(&table, 0);
        out = json_with(out, history_ranking_names[ranking], ranks);
    }
    struct history_point totals = {0};
    json_t *points = describe_points(history, span, now_ms, &totals);
    out = json_with(out, "totals", with_counts(json_object(), &totals));
    return json_with(out, "history",
                     json_pack("{s:o, s:o, s:o}", "now_ms", json_integer(now_ms), "span_ms",
                               json_integer(history_span_kinds[span].point_ms * HISTORY_POINTS),
                               "points", points));
}

/* For the file */

static json_t *pack_latency(const uint64_t counts[LATENCY_BUCKETS])
{
    size_t used = LATENCY_BUCKETS;
    while (used > 0 && counts[used - 1] == 0)
        used--;
    json_t *out = json_array();
    for (size_t i = 0; i < used; i++)
        out = json_with_item(out, json_count(counts[i]));
    return out;
}

static void unpack_latency(uint64_t counts[LATENCY_BUCKETS], const json_t *packed)
{
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        json_int_t count = json_integer_value(json_array_get(packed, i));
        counts[i] = count > 0 ? (uint64_t)count : 0;
    }
}

static json_t *pack_point(const struct history_point *point)
{
    json_t *out =
        json_pack("{s:o, s:o, s:o, s:o}", "start_ms", json_integer(point->start_ms), "end_ms",
                  json_integer(point->end_ms), "hit_latency", pack_latency(point->hit_latency),
                  "miss_latency", pack_latency(point->miss_latency));
#define X(name) out = json_with(out, #name, json_count(point->name));
    HISTORY_PEAKS(X)
#undef X
    return with_counts(out, point);
}

static void unpack_point(struct history *history, size_t span, const json_t *packed)
{
    struct history_point point = {.start_ms = (int64_t)json_count_at(packed, "start_ms"),
                                  .end_ms = (int64_t)json_count_at(packed, "end_ms")};
#define X(name) point.name = json_count_at(packed, #name);
    HISTORY_COUNTS(X)
    HISTORY_PEAKS(X)
#undef X
    unpack_latency(point.hit_latency, json_at(packed, "hit_latency"));
    unpack_latency(point.miss_latency, json_at(packed, "miss_latency"));
    history_add_point(history, span, &point);
}

static json_t *pack_rank(const struct rank *rank)
{
    json_t *out = describe_rank(rank);
    if (rank->reason == MISS_NONE)
        return out;
    out = json_with(out, "reason", json_string(miss_reason_token(rank->reason)));
    return json_with(out, "remedy", json_count(rank->remedy));
}

static void unpack_rank(struct rank_table *table, const json_t *packed)
{
    uint64_t remedy = json_count_at(packed, "remedy");
    struct rank rank = {
        .tally = {json_count_at(packed, "requests"), json_count_at(packed, "hits"),
                  json_count_at(packed, "sent_bytes"), json_count_at(packed, "hit_bytes")},
        .reason = miss_reason_from_token(json_text_at(packed, "reason")),
        .remedy = remedy < REMEDY_COUNT ? (enum remedy)remedy : REMEDY_NONE,
    };
    rank_set_name(&rank, str_of(json_text_at(packed, "name")));
    if (rank.name_size > 0)
        rank_table_add(table, &rank, RANKS_UNPACKED);
}

static json_t *pack_period(const struct history_period *period)
{
    json_t *out = json_pack("{s:o}", "end_ms", json_integer(period->end_ms));
    for (size_t ranking = 0; ranking < HISTORY_RANKINGS; ranking++) {
        const struct rank_table *table = &period->rankings[ranking];
        json_t *ranks = json_array();
        for (size_t i = 0; i < table->count; i++)
            ranks = json_with_item(ranks, pack_rank(&table->items[i].rank));
        out = json_with(out, history_ranking_names[ranking], ranks);
    }
    return out;
}

static void unpack_period(struct history *history, size_t span, const json_t *packed)
{
    struct history_period period = {.end_ms = (int64_t)json_count_at(packed, "end_ms")};
    for (size_t ranking = 0; ranking < HISTORY_RANKINGS; ranking++) {
        const json_t *ranks = json_at(packed, history_ranking_names[ranking]);
        for (size_t i = 0; i < json_array_size(ranks); i++)
            unpack_rank(&period.rankings[ranking], json_array_get(ranks, i));
    }
    history_add_period(history, span, &period);
    history_period_free(&period);
}

static json_t *pack_span(const struct history_span *span)
{
    json_t *points = json_array(), *periods = json_array();
    for (size_t i = 0; i < HISTORY_POINTS; i++) {
        if (span->points[i].end_ms > 0)
            points = json_with_item(points, pack_point(&span->points[i]));
    }
    for (size_t i = 0; i < HISTORY_PERIODS; i++) {
        if (span->periods[i].end_ms > 0)
            periods = json_with_item(periods, pack_period(&span->periods[i]));
    }
    return json_pack("{s:o, s:o}", "points", points, "periods", periods);
}

json_t *history_pack(const struct history *history)
{
    json_t *out = json_pack("{s:i}", "format", FORMAT);
    for (size_t span = 0; span < HISTORY_SPANS; span++)
        out = json_with(out, history_span_kinds[span].name, pack_span(&history->spans[span]));
    return out;
}

bool history_unpack(struct history *history, const json_t *packed)
{
    if (json_count_at(packed, "format") != FORMAT)
        return false;
    for (size_t span = 0; span < HISTORY_SPANS; span++) {
        const json_t *of_span = json_at(packed, history_span_kinds[span].name);
        const json_t *points = json_at(of_span, "points"), *periods = json_at(of_span, "periods");
        for (size_t i = 0; i < json_array_size(points); i++)
            unpack_point(history, span, json_array_get(points, i));
        for (size_t i = 0; i < json_array_size(periods); i++)
            unpack_period(history, span, json_array_get(periods, i));
    }
    return true;
}
