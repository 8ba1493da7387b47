/* What counters, logs and the dashboard learn of a request. */
#include "proxy/client/service/state.h"

#include "base/numbers.h"
#include "proxy/log/latency.h"
#include "proxy/log/traffic.h"
#include "proxy/origin/route.h"

/* The loop's time is free, but may be from before the request. */
static int64_t now_us(const struct service *service)
{
    int64_t turn_us = (int64_t)uv_now(&frontend_of(service)->loop->uv) * 1000;
    return turn_us > service->started_us ? turn_us : service->started_us;
}

static uint64_t bytes_sent(const struct service *service)
{
    return service->responder.outbox.sent +
           (service->tunnel ? tunnel_bytes_to_client(service->tunnel) : 0);
}

/* The reply so far. Its bytes are taken to be counted from here on. */
static struct access_entry take_entry(struct service *service)
{
    struct reply_bytes counted = service->bytes;
    reply_bytes_advance(&service->bytes, outcome_is_hit(service->outcome), bytes_sent(service));
    uint64_t growth = service->mirroring ? mirroring_growth(service->mirroring) : 0;
    growth =
        u64_min(u64_excess(growth, service->counted_growth), service->bytes.sent - counted.sent);
    service->counted_growth += growth;
    return (struct access_entry){
        .client = &service->connection->arrival.address,
        .request = service->request,
        .outcome = service->outcome,
        .status = service->responder.status,
        .forgets_client = !frontend_of(service)->config->admin.keep_clients,
        .bytes_sent = service->bytes.sent,
        .bytes_saved = service->bytes.saved,
        .counted_sent = counted.sent,
        .counted_saved = counted.saved,
        .label = service->label,
        .growth = growth,
    };
}

/* Until then, its outcome may still change. */
static bool is_sending_reply(const struct service *service)
{
    return service->responder.status && service->state != INVITING &&
           service->state != DECRYPTING && service->state != CONNECTING;
}

void service_count_progress(struct service *service)
{
    if (!is_sending_reply(service) || bytes_sent(service) <= service->bytes.sent)
        return;
    struct access_entry entry = take_entry(service);
    traffic_record_progress(&entry);
    reply_bytes_rate(&service->bytes, service->started_us, now_us(service));
}

/* A request to the mirror that was refused may have been for any registry. Conda's hides most. */
static enum registry registry_for_log(const struct service *service)
{
    if (mirroring_is_asked(service->client, service->request))
        return REGISTRY_CONDA;
    return rules_registry_of_host(frontend_of(service)->config->rules, service->request->url.host);
}

/* Adds what it takes to show the request. Only a path that may hold a token costs a search. */
static void identify(const struct service *service, struct access_entry *entry)
{
    const struct request *request = service->request;
    entry->user = str_of(service->user);
    entry->miss = service->miss;
    entry->started_us = service->started_us;
    entry->seen_us = now_us(service);
    if (request &&
        (frontend_of(service)->access_log || registry_may_find_token_in(request->url.path)))
        entry->registry = registry_for_log(service);
}

static const char *source_of(const struct service *service)
{
    if (!is_sending_reply(service))
        return "waiting";
    if (service->outcome == OUTCOME_TUNNEL)
        return "tunnel";
    if (service->outcome > OUTCOME_TUNNEL)
        return "proxy";
    bool is_from_cache =
        service->bytes.queued > 0 ? service->bytes.is_from_cache : outcome_is_hit(service->outcome);
    if (!is_from_cache)
        return "origin";
    if (service->outcome == OUTCOME_COLLAPSED)
        return "shared";
    return service->outcome == OUTCOME_REMOTE_HIT ? "node" : "cache";
}

bool service_show(struct service *service, struct shown_transfer *transfer)
{
    if (!service->request)
        return false;
    struct access_entry entry = {.client = &service->connection->arrival.address,
                                 .request = service->request,
                                 .bytes_sent = service->bytes.sent,
                                 .bytes_saved = service->bytes.saved};
    identify(service, &entry);
    shown_request_set(&transfer->request, &entry);
    transfer->size = service->size;
    transfer->rate = reply_bytes_rate(&service->bytes, service->started_us, entry.seen_us);
    transfer->source = source_of(service);
    return true;
}

void service_account(struct service *service)
{
    struct frontend *frontend = frontend_of(service);
    int64_t answered_us = service->answered_us ? service->answered_us : latency_clock();
    struct access_entry entry = take_entry(service);
    identify(service, &entry);
    entry.body_size = service->bytes.queued;
    entry.content_type = str_of(service->content_type);
    entry.aborted = service->is_cut_short || service->state != FINISHED;
    entry.latency_us = answered_us - service->started_us;
    traffic_record(&entry);
    if (service->request)
        recent_add(&frontend->recent, &entry);
    if (!frontend->access_log)
        return;
    entry.elapsed_ms = (latency_clock() - service->started_us) / 1000;
    if (service->request && route_uses_parent(frontend->config, &service->request->url))
        entry.parent = frontend->config->origin.parent.host;
    if (service->exchange)
        entry.manager = exchange_status(service->exchange)->manager;
    access_log_write(frontend->access_log, &entry);
}
