/* Sending a request on, to the origin or to its manager, and what to do if that fails. */
#include "proxy/cache/exchange/state.h"

#include "base/clock.h"
#include "proxy/cache/exchange/invalidate.h"

/* Whether a stale object may hide the origin's failure: an error status, or 0 for no reply. */
static bool may_stand_in(struct exchange *exchange, int origin_status)
{
    const struct query *query = &exchange->query;
    if (!exchange->order.stored || exchange->order.purpose == ORDER_RESUME)
        return false;
    struct freshness freshness = query_freshness(query, exchange->order.stored);
    exchange->now_ms = clock_cache();
    if (origin_status == 0)
        return freshness_covers_outage(&freshness, &query->directives, exchange->now_ms,
                                       (int64_t)config_of(exchange)->cache.max_stale / 1000);
    return origin_status >= 500 && origin_status <= 504 && origin_status != 501 &&
           freshness_covers_error(&freshness, &query->directives, exchange->now_ms);
}

static enum exchange_step stand_in(struct exchange *exchange)
{
    relay_close(&exchange->relay);
    exchange->status.is_stand_in = true;
    return use(exchange, exchange->order.stored);
}

enum exchange_step exchange_fail(struct exchange *exchange, const struct problem *problem)
{
    exchange->problem = *problem;
    return problem->status >= 500 && may_stand_in(exchange, 0) ? stand_in(exchange)
                                                               : go(exchange, FAILING);
}

static enum exchange_step refuse_to_forward(struct exchange *exchange)
{
    problem_set(&exchange->problem, 504,
                "The request says only-if-cached, and this is not cached.");
    return go(exchange, FAILING);
}

enum exchange_step exchange_pass(struct exchange *exchange, enum unstored reason)
{
    if (exchange->query.directives.only_if_cached)
        return refuse_to_forward(exchange);
    reader_reset(&exchange->reader);
    relay_close(&exchange->relay);
    exchange->status.unstored = reason;
    exchange->relay.fetch = fetch_start(&exchange->home->upstream, &exchange->query.errand, 0,
                                        STR(""), exchange->consumer);
    exchange->is_unanswered = true;
    return exchange->relay.fetch ? go(exchange, PASSING) : run_out_of_memory(exchange);
}

/*
 * If-Range may name what another mirror, or another server behind this name, calls the same file.
 * Only the origin can tell. If the cache has the whole, that is kept for when it says no.
 */
enum exchange_step exchange_ask_range(struct exchange *exchange)
{
    struct reader *reader = &exchange->reader;
    struct span gap;
    bool is_whole = entry_has_whole_body(reader->object) ||
                    (reader->object->facts.length > SLICE_SIZE &&
                     reader->object->facts.length != LENGTH_UNKNOWN &&
                     !delivery_find_gap(&exchange->delivery, reader, 0, &gap));
    entry_assign(&exchange->order.stored, is_whole ? entry_hold(reader->object) : NULL);
    exchange->range_question = RANGE_ASKING;
    exchange->has_own_fill = false;
    return exchange_pass(exchange, exchange->status.unstored);
}

static enum exchange_step hear_of_range(struct exchange *exchange, int status)
{
    exchange->range_question = RANGE_ASKED;
    exchange->is_unanswered = false;
    if (exchange->order.stored && status != 206 && status != 416) {
        relay_close(&exchange->relay);
        return use(exchange, exchange->order.stored);
    }
    entry_assign(&exchange->order.stored, NULL);
    exchange->status =
        (struct cache_status){.forward = FORWARD_REQUEST, .unstored = UNSTORED_PARTIAL};
    return status == 0 ? exchange_fail(exchange, fetch_problem(exchange->relay.fetch))
                       : exchange_open_relay(exchange, false);
}

/* A copy that will not do is dropped: only the manager may revalidate it, or let it stand in. */
static enum exchange_step refer(struct exchange *exchange)
{
    struct remote_lookup *remote = exchange->remote;
    if (exchange->order.stored)
        memory_release(cache_of(exchange)->catalog.memory, exchange->order.stored);
    entry_assign(&exchange->order.stored, NULL);
    peer_request_start(&remote->peer_request, &remote->owner, &exchange->query,
                       exchange->reader.follower.is_background);
    return go(exchange, ASKING_PEER);
}

enum exchange_step exchange_forward(struct exchange *exchange, enum forward_reason reason)
{
    const struct cache_control *directives = &exchange->query.directives;
    exchange->status = (struct cache_status){.forward = reason};
    if (is_managed_elsewhere(exchange))
        return refer(exchange);
    if (directives->only_if_cached)
        return refuse_to_forward(exchange);
    if (request_of(exchange)->method == METHOD_HEAD)
        return exchange_pass(exchange, UNSTORED_METHOD);
    return directives->no_store ? exchange_pass(exchange, UNSTORED_NO_STORE)
                                : go(exchange, JOINING);
}

enum exchange_step exchange_open_relay(struct exchange *exchange, bool has_other_range)
{
    exchange->status.forward_status = fetch_head(exchange->relay.fetch).response->status;
    if (may_stand_in(exchange, exchange->status.forward_status))
        return stand_in(exchange);
    if (!relay_open(&exchange->relay, request_of(exchange), has_other_range))
        return exchange_pass(exchange, exchange->status.unstored);
    return go(exchange, ANSWERING);
}

bool exchange_invalidate(struct exchange *exchange, const struct response *response)
{
    return invalidate_after(cache_of(exchange), exchange->remote ? &exchange->remote->writes : NULL,
                            request_of(exchange), response);
}

enum exchange_step exchange_await_origin(struct exchange *exchange, struct piece *piece)
{
    struct fetch *fetch = exchange->relay.fetch;
    enum fetch_step step = fetch_next(fetch, piece);
    if (step == FETCH_WAIT || step == FETCH_INTERIM)
        return step == FETCH_WAIT ? EXCHANGE_WAIT : EXCHANGE_INTERIM;
    if (exchange->range_question == RANGE_ASKING)
        return hear_of_range(exchange, step == FETCH_HEAD ? fetch_head(fetch).response->status : 0);
    if (step == FETCH_FAILED)
        return exchange_fail(exchange, fetch_problem(fetch));
    exchange->is_unanswered = false;
    const struct response *response = fetch_head(fetch).response;
    exchange->has_overturned |= exchange_invalidate(exchange, response);
    if (exchange->status.unstored == UNSTORED_CLUSTER && is_reloaded(exchange, response->status))
        remote_lookup_supersede(exchange->remote, false);
    return exchange_open_relay(exchange, false);
}

enum exchange_step exchange_await_manager(struct exchange *exchange, struct piece *piece)
{
    struct remote_lookup *remote = exchange->remote;
    enum peer_request_step step = peer_request_next(&remote->peer_request, piece);
    if (step == PEER_REQUEST_WAIT || step == PEER_REQUEST_INTERIM)
        return step == PEER_REQUEST_WAIT ? EXCHANGE_WAIT : EXCHANGE_INTERIM;
    if (step == PEER_REQUEST_FAILED)
        return exchange_pass(exchange, UNSTORED_CLUSTER);
    exchange->status = step == PEER_REQUEST_HEAD ? remote->peer_request.head.status
                                                 : (struct cache_status){.is_remote = true};
    exchange->status.manager = remote->owner.view->ring->nodes[remote->owner.manager].name;
    exchange->now_ms = clock_cache();
    return step == PEER_REQUEST_HEAD ? go(exchange, ANSWERING)
                                     : use(exchange, remote->peer_request.copy);
}
