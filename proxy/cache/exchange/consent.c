/*
 * A registry's private object goes only to a client for which the origin has agreed. The origin is
 * asked with that client's own URL and credentials: by HEAD and, if that settles nothing about a
 * file, for its first byte. Every way to an object leads through `use`, and so past this.
 */
#include "proxy/cache/exchange/state.h"

#include "base/clock.h"
#include "proxy/http/likeness.h"
#include "proxy/http/restate.h"

static bool is_private(const struct entry *object)
{
    return object->facts.flags & ENTRY_PRIVATE;
}

static enum likeness_standard standard_for(const struct query *query)
{
    if (query_has_digest(query))
        return LIKENESS_OF_DIGEST;
    return query_is_for_file(query) ? LIKENESS_OF_FILE : LIKENESS_OF_VERSION;
}

/* A public index that is stored may still stand in during an outage. A private object never may. */
static void set_object_aside(struct exchange *exchange)
{
    struct fetch_plan *plan = &exchange->plan;
    reader_reset(&exchange->reader);
    if (plan->stored && is_private(plan->stored))
        entry_assign(&plan->stored, NULL);
    if (plan->stored)
        exchange->agreed_version = plan->stored->facts.version;
    plan->purpose = plan->stored ? PLAN_VALIDATE : PLAN_FETCH;
    exchange->status = (struct cache_status){.forward = FORWARD_REQUEST};
}

/* The client's own request gets it the origin's own refusal, or content of its own. */
static enum exchange_step go_without(struct exchange *exchange)
{
    relay_close(&exchange->relay);
    set_object_aside(exchange);
    if (exchange->plan.stored && exchange->owner != OWNER_PEER)
        return exchange_pass(exchange, UNSTORED_AUTHORIZATION);
    exchange->stands_alone = exchange->lacks_consent = true;
    return exchange_forward(exchange, FORWARD_REQUEST);
}

static enum exchange_step ask(struct exchange *exchange, bool wants_byte)
{
    struct origin_request question = exchange->query.origin_request;
    question.request = request_restate(question.request, wants_byte ? STR("GET") : STR("HEAD"),
                                       &question.url, NULL, &exchange->problem);
    if (!question.request)
        return go_without(exchange);
    question.url = question.request->url;

    struct buf fields = {0};
    field_set omit =
        PLAN_CONDITIONS | FIELD_BIT(RANGE) | fetch_plan_write_coding(&exchange->query, &fields);
    if (wants_byte)
        range_write(&fields, (struct range){false, {0, 1}});
    relay_close(&exchange->relay);
    exchange->has_asked_for_byte = wants_byte;
    if (!fields.failed)
        exchange->relay.fetch = fetch_start(&exchange->cache_loop->upstream, &question, omit,
                                            buf_str(&fields), exchange->consumer);
    buf_free(&fields);
    request_release(question.request);
    return exchange->relay.fetch ? go(exchange, AWAITING_CONSENT) : run_out_of_memory(exchange);
}

enum exchange_step exchange_seek_consent(struct exchange *exchange)
{
    const struct query *query = &exchange->query;
    struct response stored;
    bool is_worth_asking = request_of(exchange)->method == METHOD_GET &&
                           !query->directives.only_if_cached && exchange->owner != OWNER_PEER &&
                           entry_parse_head(exchange->reader.object, &stored) &&
                           (query_is_for_file(query) || likeness_names_version(&stored));
    return is_worth_asking ? ask(exchange, false) : go_without(exchange);
}

/* What the origin grants a client without credentials is public, unless it says otherwise. */
static void learn_if_public(struct exchange *exchange, const struct response *reply)
{
    const struct entry *stored = exchange->plan.stored;
    if (query_gets_private(&exchange->query, reply) || stored != exchange->reader.object)
        return;
    struct entry_facts facts = stored->facts;
    facts.flags &= ~(unsigned)ENTRY_PRIVATE;
    facts.received_ms = exchange->now_ms;
    struct entry *object = entry_new(stored->key, &facts, stored->text, stored->body);
    if (object)
        catalog_refresh(&cache_of(exchange)->catalog, stored, object, exchange->plan.changes);
    entry_release(object);
}

static enum exchange_step go_on_with_consent(struct exchange *exchange,
                                             const struct response *reply)
{
    struct cache_status *status = &exchange->status;
    exchange->now_ms = clock_cache();
    exchange->agreed_version = exchange->reader.object->facts.version;
    if (!status->is_collapsed)
        *status = (struct cache_status){
            .forward = FORWARD_REQUEST, .forward_status = reply->status, .is_confirmed = true};
    learn_if_public(exchange, reply);
    relay_close(&exchange->relay);
    return go(exchange, PREPARING);
}

/* Some servers have no HEAD, or answer it from another place than GET. */
static bool may_differ_for_get(int status)
{
    return status < 400 || status == 403 || status == 405 || status == 501;
}

static enum exchange_step take_answer(struct exchange *exchange, const struct response *reply)
{
    const struct query *query = &exchange->query;
    const struct entry *object = exchange->reader.object;
    struct response stored;
    if (entry_parse_head(object, &stored) &&
        likeness_holds(&stored, object->facts.length, reply, standard_for(query)))
        return go_on_with_consent(exchange, reply);
    if (query_is_for_file(query) && !exchange->has_asked_for_byte &&
        may_differ_for_get(reply->status))
        return ask(exchange, true);
    return go_without(exchange);
}

/* An origin that has let the time run out is not waited for twice. */
static enum exchange_step take_failure(struct exchange *exchange, const struct problem *problem)
{
    if (problem->status != 504)
        return go_without(exchange);
    set_object_aside(exchange);
    return exchange_fail(exchange, problem);
}

enum exchange_step exchange_await_consent(struct exchange *exchange, struct piece *piece)
{
    struct fetch *fetch = exchange->relay.fetch;
    switch (fetch_next(fetch, piece)) {
    case FETCH_WAIT:
        return EXCHANGE_WAIT;
    case FETCH_INTERIM:
        piece_release(piece);
        return AGAIN;
    case FETCH_HEAD:
        return take_answer(exchange, fetch_head(fetch).response);
    default:
        return take_failure(exchange, fetch_problem(fetch));
    }
}
