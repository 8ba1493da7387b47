#include "proxy/admin/reports.h"

#include "base/clock.h"
#include "proxy/admin/history.h"
#include "proxy/admin/https.h"
#include "proxy/admin/metrics.h"
#include "proxy/admin/status.h"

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

void report_traffic(struct admin_call *call)
{
    struct str name = params_get(&call->params, "span");
    size_t span = 0;
    if (name.len > 0 && !history_find_span(name, &span))
        call_refuse(call, 400, "The span is one of 10m, 1h, 24h, 7d, 30d and 1y.");
    else
        call_reply_json(call, 200, recorder_describe(call->context->recorder, span));
}
