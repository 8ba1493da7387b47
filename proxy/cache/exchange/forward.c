/* Sending a request on to the origin, and what to do if that fails. */
#include "proxy/cache/exchange/state.h"

#include "base/clock.h"
#include "proxy/cache/exchange/invalidate.h"

/* Whether a stale object may hide the origin's failure: an error status, or 0 for no reply. */
static bool may_serve_stale(struct exchange *exchange, int origin_status)
{
    const struct query *query = &exchange->query;
    if (!exchange->plan.stored || exchange->plan.purpose == PLAN_RESUME)
        return false;
    struct freshness freshness = query_freshness(query, exchange->plan.stored);
    exchange->now_ms = clock_cache();
    if (origin_status == 0)
        return freshness_covers_outage(&freshness, &query->directives, exchange->now_ms,
                                       (int64_t)config_of(exchange)->cache.max_stale / 1000);
    bool is_failure = (origin_status >= 500 && origin_status <= 504 && origin_status != 501) ||
                      (origin_status == 429 && query->ruling.freshness.is_registry);
    return is_failure && freshness_covers_error(&freshness, &query->directives, exchange->now_ms);
}

static enum exchange_step serve_stale(struct exchange *exchange)
{
    relay_close(&exchange->relay);
    exchange->status.is_stale_on_error = true;
    return use(exchange, exchange->plan.stored);
}

/* The reply is not stored: it would displace the object, and busy disks might not take it. */
enum exchange_step exchange_skip_disk(struct exchange *exchange, enum unstored reason)
{
    lookup_cancel(&exchange->lookup);
    entry_assign(&exchange->plan.stored, NULL);
    exchange->status = (struct cache_status){.forward = FORWARD_URI_MISS};
    exchange->has_skipped_disk = true;
    return exchange_pass(exchange, reason);
}

/* The origin has failed, and a slow hit is better than an error. */
static enum exchange_step return_to_disk(struct exchange *exchange)
{
    relay_close(&exchange->relay);
    exchange->is_unanswered = exchange->has_skipped_disk = false;
    exchange->reader.must_await_disk = true;
    return exchange_look_up_again(exchange);
}

enum exchange_step exchange_fail(struct exchange *exchange, const struct problem *problem)
{
    if (exchange->has_skipped_disk)
        return return_to_disk(exchange);
    exchange->problem = *problem;
    return problem->status >= 500 && may_serve_stale(exchange, 0) ? serve_stale(exchange)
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
    exchange->relay.fetch =
        fetch_start(&exchange->cache_loop->upstream, &exchange->query.origin_request, 0, STR(""),
                    exchange->consumer);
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
    entry_assign(&exchange->plan.stored, is_whole ? entry_hold(reader->object) : NULL);
    exchange->range_question = RANGE_ASKING;
    exchange->has_own_fill = false;
    return exchange_pass(exchange, exchange->status.unstored);
}

static enum exchange_step take_range_reply(struct exchange *exchange, int status)
{
    exchange->range_question = RANGE_ASKED;
    exchange->is_unanswered = false;
    if (exchange->plan.stored && status != 206 && status != 416) {
        relay_close(&exchange->relay);
        return use(exchange, exchange->plan.stored);
    }
    entry_assign(&exchange->plan.stored, NULL);
    exchange->status =
        (struct cache_status){.forward = FORWARD_REQUEST, .unstored = UNSTORED_PARTIAL};
    return status == 0 ? exchange_fail(exchange, fetch_problem(exchange->relay.fetch))
                       : exchange_open_relay(exchange, false);
}

enum exchange_step exchange_forward(struct exchange *exchange, enum forward_reason reason)
{
    const struct cache_control *directives = &exchange->query.directives;
    exchange->status = (struct cache_status){.forward = reason};
    if (exchange->owner == OWNER_PEER)
        return exchange_ask_peer(exchange);
    if (directives->only_if_cached)
        return refuse_to_forward(exchange);
    if (request_of(exchange)->method == METHOD_HEAD)
        return exchange_pass(exchange, UNSTORED_METHOD);
    if (query_has_several_ranges(&exchange->query) && !exchange->reader.follower.is_background &&
        !budget_has_room(SLICE_SIZE, BUDGET_MOST)) /* its fill could not make do with less */
        return exchange_pass(exchange, UNSTORED_LOW_MEMORY);
    return directives->no_store ? exchange_pass(exchange, UNSTORED_NO_STORE)
                                : go(exchange, JOINING_FILL);
}

enum exchange_step exchange_open_relay(struct exchange *exchange, bool has_other_range)
{
    exchange->status.forward_status = fetch_head(exchange->relay.fetch).response->status;
    if (exchange->has_skipped_disk && exchange->status.forward_status >= 500)
        return return_to_disk(exchange);
    if (may_serve_stale(exchange, exchange->status.forward_status))
        return serve_stale(exchange);
    if (!relay_open(&exchange->relay, request_of(exchange), has_other_range))
        return exchange_pass(exchange, exchange->status.unstored);
    return go(exchange, SENDING_HEAD);
}

bool exchange_invalidate(struct exchange *exchange, const struct response *response)
{
    return invalidate_after(cache_of(exchange), exchange->remote, request_of(exchange), response);
}

enum exchange_step exchange_await_origin(struct exchange *exchange, struct piece *piece)
{
    struct fetch *fetch = exchange->relay.fetch;
    enum fetch_step step = fetch_next(fetch, piece);
    if (step == FETCH_WAIT || step == FETCH_INTERIM)
        return step == FETCH_WAIT ? EXCHANGE_WAIT : EXCHANGE_INTERIM;
    if (exchange->range_question == RANGE_ASKING)
        return take_range_reply(exchange,
                                step == FETCH_HEAD ? fetch_head(fetch).response->status : 0);
    if (step == FETCH_FAILED)
        return exchange_fail(exchange, fetch_problem(fetch));
    exchange->is_unanswered = false;
    const struct response *response = fetch_head(fetch).response;
    exchange->has_invalidated |= exchange_invalidate(exchange, response);
    if (exchange->remote)
        exchange_tell_peers_of_pass(exchange, response->status);
    return exchange_open_relay(exchange, false);
}
