#include "proxy/cache/delayed/refetch.h"

#include <inttypes.h>

#include "proxy/log/counters.h"

static struct request *request_of(const struct deferred *item)
{
    struct buf text = {0};
    struct problem problem;
    buf_add(&text, item->request);
    for (size_t i = 0; item->flags & DEFERRED_RESUMABLE && i < item->span_count; i++)
        buf_printf(&text, "%s%" PRIu64 "-%" PRIu64 "%s", i == 0 ? "Range: bytes=" : ",",
                   item->spans[i].start, item->spans[i].end - 1,
                   i + 1 == item->span_count ? "\r\n" : "");
    buf_add(&text, STR("\r\n"));
    struct request *request = text.failed ? NULL : request_from_text(buf_str(&text), &problem);
    buf_free(&text);
    return request;
}

static void end(struct refetch *refetch, bool is_stored)
{
    if (!is_stored)
        counter_add(COUNTER_DELAYED_DROPPED, 1);
    else if (refetch->went_to_origin)
        counter_add(COUNTER_DELAYED_REFETCHED, 1);
    exchange_free(refetch->exchange);
    deferred_free(refetch->item);
    *refetch = (struct refetch){0};
}

void refetch_start(struct refetch *refetch, struct cache_loop *cache_loop, struct task *task)
{
    const struct deferred *item = refetch->item;
    struct exchange_options options = {
        .request = item->flags & DEFERRED_REPEATABLE ? request_of(item) : NULL,
        .clearance = item->flags & DEFERRED_FROM_HOST ? CLEARANCE_HOST : CLEARANCE_NETWORK,
        .consumer = task,
        .is_background = true,
        .barred = item->barred,
    };
    if (options.request &&
        port_set_has(&cache_loop->upstream.config->proxy.http_ports, options.request->url.port))
        refetch->exchange = exchange_start(cache_loop, &options);
    request_release(options.request);
    if (!refetch->exchange)
        end(refetch, false);
}

static bool is_being_stored(struct refetch *refetch)
{
    const struct cache_status *status = exchange_status(refetch->exchange);
    refetch->went_to_origin = status->forward != FORWARD_NONE && !status->is_collapsed;
    return (status->unstored == STORABLE || status->unstored == UNSTORED_DELAYED) &&
           !status->is_stale_on_error;
}

void refetch_advance(struct refetch *refetch, int64_t *budget)
{
    while (refetch->exchange && *budget > 0) {
        struct piece piece = {0};
        enum exchange_step step = exchange_next(refetch->exchange, &piece);
        if (step == EXCHANGE_WAIT)
            return;
        if (step == EXCHANGE_BODY && piece.blob && refetch->went_to_origin) {
            *budget -= (int64_t)piece.bytes.len;
            counter_add(COUNTER_DELAYED_BYTES, (int64_t)piece.bytes.len);
        }
        piece_release(&piece);
        if (step == EXCHANGE_END || step == EXCHANGE_FAILED)
            end(refetch, step == EXCHANGE_END);
        else if (step == EXCHANGE_HEAD && !is_being_stored(refetch))
            end(refetch, false);
    }
}

void refetch_suspend(struct refetch *refetch, struct backlog *backlog)
{
    if (!refetch->item)
        return;
    exchange_free(refetch->exchange);
    backlog_add(backlog, refetch->item);
    *refetch = (struct refetch){0};
}
