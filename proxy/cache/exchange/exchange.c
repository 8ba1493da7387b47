#include "proxy/cache/exchange/exchange.h"

#include "proxy/cache/exchange/state.h"

static enum exchange_step report_failure(struct exchange *exchange, struct piece *piece)
{
    (void)exchange, (void)piece;
    return EXCHANGE_FAILED;
}

enum exchange_step exchange_next(struct exchange *exchange, struct piece *piece)
{
    static enum exchange_step (*const states[])(struct exchange *, struct piece *) = {
        [STARTING] = exchange_begin,
        [LOOKING_UP] = exchange_look_up,
        [CHECKING_FRESHNESS] = exchange_check_freshness,
        [JOINING_FILL] = exchange_join,
        [AWAITING_FILL] = exchange_await_fill,
        [AWAITING_CONSENT] = exchange_await_consent,
        [PREPARING] = exchange_prepare,
        [HOLDING_SLICES] = exchange_hold_slices,
        [SENDING_HEAD] = exchange_send_head,
        [DELIVERING] = exchange_deliver,
        [PASSING] = exchange_await_origin,
        [RELAYING] = exchange_relay,
        [FAILING] = report_failure,
        [ASKING_PEER] = exchange_await_peer,
        [RELAYING_PEER] = exchange_relay_peer,
        [FAILING_OVER] = exchange_fail_over,
    };
    enum exchange_step step;
    while ((step = states[exchange->state](exchange, piece)) == AGAIN)
        continue;
    return step;
}

struct exchange *exchange_start(struct cache_loop *cache_loop,
                                const struct exchange_options *options)
{
    struct exchange *exchange = malloc(sizeof *exchange);
    if (!exchange)
        return NULL;
    memset(exchange, 0, offsetof(struct exchange, query));
    exchange->cache_loop = cache_loop;
    exchange->consumer = exchange->leader.task = exchange->reader.follower.task = options->consumer;
    exchange->reader.cache_loop = cache_loop;
    exchange->reader.query = &exchange->query;
    exchange->reader.follower.is_background = options->is_background;
    exchange->problem.status = 0;
    bool is_ready = query_init(&exchange->query, &cache_loop->cache->catalog, options->request,
                               options->clearance);
    exchange->query.origin_request.binding = options->binding;
    exchange->query.origin_request.upgrades = options->upgrades;
    if (options->barred.len > 0)
        is_ready &= piece_copy(&exchange->query.origin_request.barred, options->barred);
    if (is_ready && cache_loop->cluster)
        is_ready = exchange_find_owner(exchange, options->peer_id);
    if (options->bypasses && exchange->query.ruling.action == RULE_CACHE)
        exchange->query.ruling.action = RULE_BYPASS;
    if (!is_ready)
        run_out_of_memory(exchange);
    exchange->key = exchange->query.url;
    return exchange;
}

void exchange_free(struct exchange *exchange)
{
    if (!exchange)
        return;
    if (exchange->is_unanswered && exchange->relay.fetch && fetch_was_sent(exchange->relay.fetch))
        exchange_invalidate(exchange, NULL);
    timeout_stop(&exchange->deadline);
    durable_wait_cancel(&exchange->settling);
    lookup_cancel(&exchange->lookup);
    leader_reset(&exchange->leader);
    buf_free(&exchange->leader.own_fields);
    relay_close(&exchange->relay);
    delivery_free(&exchange->delivery);
    reader_reset(&exchange->reader);
    entry_release(exchange->plan.stored);
    if (exchange->failover)
        failover_free(exchange->failover);
    if (exchange->remote)
        peers_of(exchange)->end(exchange->remote);
    query_free(&exchange->query);
    free(exchange);
}

const struct problem *exchange_problem(const struct exchange *exchange)
{
    return &exchange->problem;
}

const struct cache_status *exchange_status(const struct exchange *exchange)
{
    return &exchange->status;
}

unsigned exchange_label(const struct exchange *exchange)
{
    return exchange->query.ruling.label;
}

bool exchange_is_from_cache(const struct exchange *exchange)
{
    const struct cache_status *status = &exchange->status;
    bool is_partial = exchange->state == DELIVERING && status->forward == FORWARD_PARTIAL &&
                      !entry_has_whole_body(exchange->reader.object);
    return (is_partial || outcome_is_hit(cache_status_outcome(status))) &&
           !exchange->delivery.has_fetched;
}

bool exchange_follows_fill(const struct exchange *exchange)
{
    return exchange->reader.follower.fill != NULL;
}

void exchange_note_limited(struct exchange *exchange)
{
    fill_note_limited(&exchange->reader.follower);
}

struct fetch *exchange_relayed_fetch(const struct exchange *exchange)
{
    return exchange->state == RELAYING ? exchange->relay.fetch : NULL;
}

bool exchange_has_upload_room(const struct exchange *exchange)
{
    return exchange->relay.fetch && fetch_has_upload_room(exchange->relay.fetch);
}

void exchange_upload(struct exchange *exchange, struct str data, bool is_last)
{
    fetch_upload(exchange->relay.fetch, data, is_last);
}
