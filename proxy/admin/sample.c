#include "proxy/admin/sample.h"

#include "proxy/log/traffic.h"

enum {
    RANKS_SAMPLED = 128
};

static void subtract(uint64_t counts[COUNTER_COUNT], const uint64_t *before,
                     const struct stats *stats)
{
    for (size_t i = 0; i < COUNTER_COUNT; i++)
        counts[i] = stats->counters[i] - before[i];
}

struct history_point sample_point(const uint64_t before[COUNTER_COUNT], const struct stats *stats,
                                  int64_t start_ms, int64_t end_ms)
{
    uint64_t counts[COUNTER_COUNT];
    subtract(counts, before, stats);
    bool has_threshold = stats->store.queue_threshold != STORE_THRESHOLD_OFF;
    struct history_point point = {
        .start_ms = start_ms,
        .end_ms = end_ms,
        .errors = counts[COUNTER_REQUESTS + OUTCOME_ERROR],
        .hit_bytes = counts[COUNTER_SAVED_BYTES],
        .origin_bytes = counts[COUNTER_ORIGIN_BYTES] + counts[COUNTER_SENT_BYTES + OUTCOME_TUNNEL],
        .pending_writes = stats->store.pending_writes,
        .delayed = stats->counters[COUNTER_DELAYED_PENDING],
        .threshold = has_threshold ? (uint64_t)stats->store.queue_threshold : 0,
    };
    for (enum outcome outcome = 0; outcome < OUTCOME_COUNT; outcome++) {
        point.requests += counts[COUNTER_REQUESTS + outcome];
        point.hits += outcome_is_hit(outcome) ? counts[COUNTER_REQUESTS + outcome] : 0;
        point.sent_bytes += counts[COUNTER_SENT_BYTES + outcome];
    }
    /* The other kinds of hit wait for an origin, and would hide how fast the cache itself is. */
    for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
        point.hit_latency[i] = counts[counter_of_latency(OUTCOME_MEMORY_HIT, i)] +
                               counts[counter_of_latency(OUTCOME_DISK_HIT, i)] +
                               counts[counter_of_latency(OUTCOME_REMOTE_HIT, i)];
        point.miss_latency[i] = counts[counter_of_latency(OUTCOME_MISS, i)];
    }
    return point;
}

static void take_ranking(struct rank_table *table, enum ranking ranking)
{
    struct rank ranks[RANKS_SAMPLED];
    size_t count = ranking_take(ranking, ranks, RANKS_SAMPLED);
    for (struct rank *rank = ranks; rank < ranks + count; rank++) {
        char text[ADDRESS_TEXT_MAX];
        if (ranking == RANKING_CLIENTS)
            rank_set_name(rank, str_of(traffic_format_client(rank_name(rank), text)));
        rank_table_add(table, rank, SIZE_MAX);
    }
}

static void rank_services(struct rank_table *table, const uint64_t *counts)
{
    for (unsigned label = 1; label <= LABELS_MAX; label++) {
        const uint64_t *figures = &counts[counter_of_label(label, LABEL_REQUESTS)];
        struct rank rank = {.tally = {figures[LABEL_REQUESTS], figures[LABEL_HITS],
                                      figures[LABEL_SENT_BYTES], figures[LABEL_HIT_BYTES]}};
        const struct tally *tally = &rank.tally;
        if (!tally->requests && !tally->hits && !tally->sent_bytes && !tally->hit_bytes)
            continue;
        rank_set_name(&rank, str_of(label_name(label)));
        rank_table_add(table, &rank, SIZE_MAX);
    }
}

static void rank_unstored(struct rank_table *table, const uint64_t *counts)
{
    for (enum unstored reason = STORABLE + 1; reason < UNSTORED_COUNT; reason++) {
        struct rank rank = {.tally.requests = counts[COUNTER_UNSTORED + reason],
                            .reason = miss_reason_of(reason)};
        rank_set_name(&rank, str_of(unstored_token(reason)));
        if (rank.tally.requests > 0)
            rank_table_add(table, &rank, SIZE_MAX);
    }
}

struct history_period sample_period(const uint64_t before[COUNTER_COUNT], const struct stats *stats,
                                    int64_t end_ms)
{
    uint64_t counts[COUNTER_COUNT];
    subtract(counts, before, stats);
    struct history_period period = {.end_ms = end_ms};
    for (enum ranking ranking = 0; ranking < RANKING_COUNT; ranking++)
        take_ranking(&period.rankings[ranking], ranking);
    rank_services(&period.rankings[HISTORY_SERVICES], counts);
    rank_unstored(&period.rankings[HISTORY_UNSTORED], counts);
    return period;
}
