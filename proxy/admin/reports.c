#include "proxy/admin/reports.h"

#include "base/clock.h"
#include "proxy/admin/https.h"
#include "proxy/admin/metrics.h"
#include "proxy/admin/misses.h"
#include "proxy/admin/status.h"
#include "proxy/log/ranking.h"
#include "proxy/log/traffic.h"

enum {
    RANKS_MAX = 20
};

static struct stats *take_stats(struct stats *stats, const struct admin_context *context)
{
    stats_take(stats, context->parts.config, context->parts.store);
    stats->uptime = (uint64_t)(clock_steady() - context->started_ms) / 1000;
    stats->has_ca = context->parts.ca != NULL;
    if (stats->has_ca) {
        stats->ca_seconds_left = ca_seconds_left(context->parts.ca);
        stats->ca_uncovered = context->parts.ca->uncovered_count;
    }
    if (context->parts.cluster)
        stats->cluster = nodes_count(context->parts.cluster->cluster);
    return stats;
}

void report_health(struct admin_call *call)
{
    buf_add(&call->body, STR("ok\n"));
    call_reply(call, 200, "text/plain; charset=utf-8");
}

void report_status(struct admin_call *call)
{
    struct stats stats;
    const struct cluster_loop *cluster_loop = call->context->parts.cluster;
    json_t *status = status_describe(take_stats(&stats, call->context));
    if (stats.has_ca)
        status = json_with(status, "https", https_describe(call->context->parts.ca, &stats));
    call_reply_json(call, 200,
                    cluster_loop
                        ? json_with(status, "cluster", nodes_describe(cluster_loop->cluster))
                        : status);
}

void report_metrics(struct admin_call *call)
{
    struct stats stats;
    metrics_write(&call->body, take_stats(&stats, call->context));
    call_reply(call, 200, "text/plain; version=0.0.4; charset=utf-8");
}

static json_t *describe_ranking(enum ranking ranking)
{
    struct rank ranks[RANKS_MAX];
    size_t count = ranking_read(ranking, ranks, RANKS_MAX);
    json_t *out = json_array();
    for (const struct rank *rank = ranks; rank < ranks + count; rank++) {
        char text[ADDRESS_TEXT_MAX];
        struct str name = {rank->name, rank->name_size};
        if (ranking == RANKING_CLIENTS)
            name = str_of(traffic_format_client(name, text));
        const struct tally *tally = &rank->tally;
        out = json_with_item(out, json_pack("{s:o, s:o, s:o, s:o, s:o}", "name", json_text(name),
                                            "requests", json_count(tally->requests), "hits",
                                            json_count(tally->hits), "sent_bytes",
                                            json_count(tally->sent_bytes), "hit_bytes",
                                            json_count(tally->hit_bytes)));
    }
    return out;
}

static json_t *describe_repeats(const struct rules *rules)
{
    struct rank ranks[RANKS_MAX];
    size_t count = ranking_read(RANKING_REPEATS, ranks, RANKS_MAX);
    json_t *out = json_array();
    for (size_t i = 0; i < count; i++)
        out = json_with_item(out, misses_describe_repeat(&ranks[i], rules));
    return out;
}

void report_traffic(struct admin_call *call)
{
    struct str name = params_get(&call->params, "span");
    size_t span = 0;
    if (name.len > 0 && !history_find_span(name, &span)) {
        call_refuse(call, 400, "The span is one of 10m, 1h and 24h.");
        return;
    }
    struct stats stats;
    json_t *history = history_describe(&call->context->history, span,
                                       take_stats(&stats, call->context), clock_steady());
    call_reply_json(call, 200,
                    json_pack("{s:o, s:o, s:o, s:o}", "repeats",
                              describe_repeats(call->context->parts.config->rules), "hosts",
                              describe_ranking(RANKING_HOSTS), "clients",
                              describe_ranking(RANKING_CLIENTS), "history", history));
}
