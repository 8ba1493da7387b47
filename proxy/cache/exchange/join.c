/* Leading or following a fill, until its verdict. */
#include "proxy/cache/exchange/state.h"

#include "base/clock.h"
#include "proxy/cache/exchange/sharing.h"
#include "proxy/cache/fill/widening.h"

enum {
    SHARED_JOINS_MAX = 4,          /* then the request stops waiting for others */
    JOINS_MAX = 8,                 /* then it goes round the cache */
    EXACT_RANGES_MS = 3600 * 1000, /* for which a refusal is remembered */
};

static uint64_t now(const struct exchange *exchange)
{
    return uv_now(&exchange->consumer->loop->uv);
}

/* Whether the origin must be asked for just what the client has asked for. */
static bool must_keep_range(const struct exchange *exchange, const struct order *order)
{
    if (order->purpose != ORDER_RESUME &&
        !fields_have(&request_of(exchange)->fields, FIELD_BIT(RANGE)))
        return false;
    struct cache *cache = cache_of(exchange);
    const struct query *query = &exchange->query;
    return exchange->was_refused ||
           hints_are_marked(&cache->uncacheable, query->url, now(exchange)) ||
           hints_are_marked(&cache->exact_ranges, query->url, now(exchange)) ||
           !(exchange->reader.follower.is_background || widening_is_safe(query));
}

static struct wish wish_for(const struct exchange *exchange, const struct order *order)
{
    const struct query *query = &exchange->query;
    bool is_resumption = order->purpose == ORDER_RESUME;
    bool is_sociable = is_resumption || !hints_are_marked(&cache_of(exchange)->uncacheable,
                                                          query->url, now(exchange));
    return (struct wish){
        .url = query->url,
        .permit = query->permit,
        .key = exchange->key,
        .changes = order->changes,
        .object = is_resumption ? order->stored : NULL,
        .gap = is_resumption ? order->gap : (struct span){0},
        .may_follow = is_sociable && !exchange->stands_alone && !exchange->is_impatient &&
                      exchange->joins <= SHARED_JOINS_MAX && sharing_may_follow(query, order),
        .may_lead = !is_resumption || order->stored->facts.flags & ENTRY_RESUMABLE,
        .may_be_followed =
            is_sociable && !order->keeps_range && sharing_may_be_followed(query, order),
    };
}

void exchange_revalidate_behind(struct exchange *exchange)
{
    struct order order = exchange->order;
    order.purpose = ORDER_VALIDATE;
    order.runs_alone = true;
    order.keeps_range = must_keep_range(exchange, &order);
    struct wish wish = wish_for(exchange, &order);
    wish.may_follow = wish.may_be_followed = wish.is_patient = true;
    struct follower passer_by = {.task = exchange->consumer};
    if (fill_join(&cache_of(exchange)->fills, &wish, &passer_by) == JOIN_LEADING)
        filler_start(exchange->home, passer_by.fill, &exchange->query, &order, NULL);
    fill_leave(&passer_by);
}

/* The object lacks a part that nobody is fetching, and that can't be joined to it. */
enum exchange_step exchange_fetch_anew(struct exchange *exchange)
{
    exchange->has_own_fill = exchange->has_looked_ahead = false;
    reader_reset(&exchange->reader);
    entry_assign(&exchange->order.stored, NULL);
    exchange->order.purpose = ORDER_FETCH;
    return go(exchange, JOINING);
}

/* Nothing may be stored while another node has the token, since it would write without a word. */
static enum progress revoke_token(struct exchange *exchange)
{
    struct remote_lookup *remote = exchange->remote;
    return remote ? recall_token(&remote->recall, exchange->query.url.text, 0) : PROGRESS_DONE;
}

enum exchange_step exchange_join(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct cache *cache = cache_of(exchange);
    struct follower *follower = &exchange->reader.follower;
    struct order *order = &exchange->order;
    enum progress revocation = revoke_token(exchange);
    if (revocation != PROGRESS_DONE)
        return revocation == PROGRESS_WAITING ? EXCHANGE_WAIT
                                              : exchange_pass(exchange, UNSTORED_CLUSTER);
    if (++exchange->joins > JOINS_MAX)
        return exchange_pass(exchange, UNSTORED_PARTIAL);
    fill_leave(follower);
    lead_reset(&exchange->lead);
    order->keeps_range = must_keep_range(exchange, order);
    struct wish wish = wish_for(exchange, order);
    enum join_result result = fill_join(&cache->fills, &wish, follower);
    if (result == JOIN_NEEDLESS)
        return exchange_search_again(exchange);
    if (result == JOIN_FAILED)
        return wish.may_lead ? run_out_of_memory(exchange) : exchange_fetch_anew(exchange);
    exchange->has_waited = false;
    if (follower->is_leader)
        filler_start(exchange->home, follower->fill, &exchange->query, order, &exchange->lead);
    return go(exchange, AWAITING);
}

static enum exchange_step hear_as_leader(struct exchange *exchange, const struct verdict *verdict)
{
    struct lead *lead = &exchange->lead;
    if (lead->is_refused) {
        exchange->was_refused = exchange->stands_alone = true;
        return go(exchange, JOINING);
    }
    /* If the client's own range fails too, the change was not to blame. */
    if (exchange->was_refused && lead->status / 100 == 2)
        hints_mark(&cache_of(exchange)->exact_ranges, exchange->query.url,
                   now(exchange) + EXACT_RANGES_MS);
    exchange->status.forward_status = lead->status;
    exchange->status.unstored = lead->unstored;
    exchange->has_overturned |= lead->overturns && exchange->status.forward != FORWARD_STALE;
    if (exchange->remote && (exchange->has_overturned || is_reloaded(exchange, lead->status)))
        remote_lookup_supersede(exchange->remote, true);
    if (lead->object) {
        exchange->status.is_confirmed = lead->status == 304;
        exchange->has_own_fill = !exchange->status.is_confirmed;
        return use(exchange, verdict->object ? verdict->object : lead->object);
    }
    fill_leave(&exchange->reader.follower);
    if (!lead->fetch) /* no reply, or a 304 that does not fit what is stored */
        return lead->problem.status ? exchange_fail(exchange, &lead->problem)
                                    : exchange_search_again(exchange);
    exchange->relay.fetch = lead->fetch;
    lead->fetch = NULL;
    /* Such a reply is about the gap, not the client's range. */
    if (exchange->order.purpose == ORDER_RESUME && lead->has_own_range && lead->status == 206)
        return exchange_pass(exchange, lead->unstored);
    return exchange_open_relay(exchange, lead->has_own_range);
}

static enum exchange_step hear_as_follower(struct exchange *exchange, const struct verdict *verdict)
{
    const struct order *order = &exchange->order;
    bool is_gap_filled = order->purpose == ORDER_RESUME && verdict->object &&
                         verdict->object->facts.version == order->stored->facts.version;
    enum share share = is_gap_filled ? SHARE_GRANTED
                                     : sharing_judge(&exchange->query, verdict,
                                                     exchange->has_waited, exchange->now_ms);
    if (share != SHARE_GRANTED) {
        exchange->stands_alone = share == SHARE_REFUSED;
        return exchange_search_again(exchange);
    }
    exchange->status.is_collapsed = true;
    return use(exchange, is_gap_filled ? order->stored : verdict->object);
}

/* One timeout covers all the fills that a request follows, so that its waits don't add up. */
static enum exchange_step wait_as_follower(struct exchange *exchange)
{
    exchange->has_waited = true;
    if (!exchange->patience.expired) {
        if (!timeout_is_running(&exchange->patience))
            timeout_start(&exchange->patience, exchange->consumer,
                          config_of(exchange)->cache.collapse_timeout);
        return EXCHANGE_WAIT;
    }
    timeout_stop(&exchange->patience);
    exchange->is_impatient = true;
    return exchange_search_again(exchange);
}

enum exchange_step exchange_await_fill(struct exchange *exchange, struct piece *piece)
{
    if (exchange->lead.interim.blob) {
        *piece = exchange->lead.interim;
        exchange->lead.interim = (struct piece){0};
        return EXCHANGE_INTERIM;
    }
    bool is_leader = exchange->reader.follower.is_leader;
    struct verdict verdict = fill_verdict(&exchange->reader.follower);
    if (verdict.kind == VERDICT_PENDING)
        return is_leader ? EXCHANGE_WAIT : wait_as_follower(exchange);
    exchange->now_ms = clock_cache();
    enum exchange_step step =
        is_leader ? hear_as_leader(exchange, &verdict) : hear_as_follower(exchange, &verdict);
    verdict_release(&verdict);
    return step;
}
