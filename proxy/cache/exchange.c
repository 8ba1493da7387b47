#include "proxy/cache/exchange_state.h"

#include "proxy/base/clock.h"
#include "proxy/cache/invalidate.h"
#include "proxy/cache/sharing.h"
#include "proxy/cache/variants.h"

enum {
    SHARED_JOINS_MAX = 4, /* then the request stops waiting for others */
    JOINS_MAX = 8,        /* then it goes round the cache */
    SETTLE_MS = 500,
    SKIP_MAX = 4 * SLICE_SIZE, /* bytes to wait out for a client whose Range the origin ignored */
};

/* A state's function returns a step for the consumer, or this after it has changed the state. */
static const enum exchange_step AGAIN = (enum exchange_step)(EXCHANGE_FAILED + 1);

static enum exchange_step go(struct exchange *exchange, enum exchange_state state)
{
    exchange->state = state;
    return AGAIN;
}

static struct cache *cache_of(const struct exchange *exchange)
{
    return exchange->home->cache;
}

static const struct config *config_of(const struct exchange *exchange)
{
    return exchange->home->upstream.config;
}

static struct request *request_of(const struct exchange *exchange)
{
    return exchange->query.errand.request;
}

static bool is_managed_elsewhere(const struct exchange *exchange)
{
    return exchange->liaison && exchange->liaison->seat.place == SEAT_THERE;
}

static bool invalidate(struct exchange *exchange, const struct response *response)
{
    return invalidate_after(cache_of(exchange),
                            exchange->liaison ? &exchange->liaison->writes : NULL,
                            request_of(exchange), response);
}

static enum exchange_step run_out_of_memory(struct exchange *exchange)
{
    problem_out_of_memory(&exchange->problem);
    return go(exchange, FAILING);
}

static enum exchange_step use(struct exchange *exchange, struct entry *object)
{
    reader_open(&exchange->reader, object);
    return go(exchange, PLANNING);
}

/* Whether a stale object may hide the origin's failure: an error status, or 0 for no reply. */
static bool may_stand_in(struct exchange *exchange, int origin_status)
{
    const struct query *query = &exchange->query;
    if (!exchange->order.stored || exchange->order.purpose == ORDER_RESUME)
        return false;
    struct freshness freshness = query_freshness(query, exchange->order.stored);
    exchange->now_ms = clock_wall();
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

static enum exchange_step fail(struct exchange *exchange, const struct problem *problem)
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

static enum exchange_step pass(struct exchange *exchange, enum unstored reason)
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

/* A copy that will not do is dropped: only the manager may revalidate it, or let it stand in. */
static enum exchange_step refer(struct exchange *exchange)
{
    struct liaison *liaison = exchange->liaison;
    if (exchange->order.stored)
        memory_release(cache_of(exchange)->catalog.memory, exchange->order.stored);
    entry_assign(&exchange->order.stored, NULL);
    referral_start(&liaison->referral, &liaison->seat, &exchange->query,
                   exchange->reader.follower.is_background);
    return go(exchange, REFERRING);
}

static enum exchange_step forward(struct exchange *exchange, enum forward_reason reason)
{
    const struct cache_control *directives = &exchange->query.directives;
    exchange->status = (struct cache_status){.forward = reason};
    if (is_managed_elsewhere(exchange))
        return refer(exchange);
    if (directives->only_if_cached)
        return refuse_to_forward(exchange);
    if (request_of(exchange)->method == METHOD_HEAD)
        return pass(exchange, UNSTORED_METHOD);
    return directives->no_store ? pass(exchange, UNSTORED_NO_STORE) : go(exchange, JOINING);
}

static enum exchange_step search_again(struct exchange *exchange)
{
    reader_reset(&exchange->reader);
    entry_assign(&exchange->order.stored, NULL);
    entry_assign(&exchange->query.variants, NULL);
    uint32_t era = exchange->query.permit.era; /* the seat is as old as that */
    exchange->query.permit = catalog_permit(&cache_of(exchange)->catalog, exchange->query.url);
    exchange->query.permit.era = era;
    exchange->key = exchange->query.url;
    exchange->status = (struct cache_status){0};
    exchange->has_own_fill = exchange->has_looked_ahead = false;
    return go(exchange, SEARCHING);
}

/* The states */

static enum exchange_step start(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    const struct ruling *ruling = &exchange->query.ruling;
    if (ruling->action == RULE_DENY) {
        problem_set(&exchange->problem, 403, "The rule \"%s\" denies this URL.", ruling->name);
        return go(exchange, FAILING);
    }
    enum unstored reason =
        ruling->action == RULE_BYPASS ? UNSTORED_RULE : request_storability(request_of(exchange));
    if (reason == STORABLE && exchange->liaison && exchange->liaison->seat.place == SEAT_VACANT)
        reason = UNSTORED_CLUSTER;
    if (reason == STORABLE)
        return go(exchange, SEARCHING);
    exchange->status.forward = reason == UNSTORED_METHOD ? FORWARD_METHOD : FORWARD_BYPASS;
    return pass(exchange, reason);
}

static enum exchange_step search_variant(struct exchange *exchange, struct entry *variants)
{
    struct query *query = &exchange->query;
    entry_assign(&query->variants, variants);
    if (!variants_key_for(variants, &request_of(exchange)->fields, &exchange->key_space,
                          &exchange->key))
        return run_out_of_memory(exchange);
    exchange->order.changes = catalog_changes(&cache_of(exchange)->catalog, exchange->key);
    return go(exchange, variants_list(variants, exchange->key) ? SEARCHING : JUDGING);
}

static bool find(struct exchange *exchange, struct entry **found)
{
    struct liaison *liaison = exchange->liaison;
    unsigned flags = LOOKUP_KEEP | (query_will_validate(&exchange->query) ? LOOKUP_MAY_UPDATE : 0);
    if (!liaison)
        return lookup_find(&exchange->lookup, &cache_of(exchange)->catalog, exchange->key, flags,
                           exchange->consumer, found);
    bool has_ended = liaison_find(liaison, &exchange->lookup, exchange->key, flags, found);
    exchange->status.is_remote = liaison->was_recalled;
    return has_ended;
}

static enum exchange_step search(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct query *query = &exchange->query;
    struct entry *found;
    if (!find(exchange, &found))
        return EXCHANGE_WAIT;
    exchange->order.changes = exchange->lookup.changes;
    exchange->status.from_disk = exchange->lookup.from_disk;
    if (!query->variants) {
        query->url_changes = exchange->lookup.changes;
        if (found && found->facts.kind == ENTRY_VARIANTS)
            return search_variant(exchange, found);
    }
    if (found && (found->facts.kind != ENTRY_OBJECT || !sharing_may_see(query, found))) {
        entry_assign(&found, NULL);
        exchange->stands_alone = true;
    }
    exchange->order.stored = found;
    return go(exchange, JUDGING);
}

static struct wish wish_for(const struct exchange *exchange, const struct order *order)
{
    const struct query *query = &exchange->query;
    bool is_resumption = order->purpose == ORDER_RESUME;
    bool is_sociable = !order->keeps_range || is_resumption;
    return (struct wish){
        .url = query->url,
        .permit = query->permit,
        .key = exchange->key,
        .changes = order->changes,
        .object = is_resumption ? order->stored : NULL,
        .gap = is_resumption ? order->gap : (struct span){0},
        .may_follow = is_sociable && !exchange->stands_alone &&
                      exchange->joins <= SHARED_JOINS_MAX && sharing_may_follow(query, order),
        .may_lead = !is_resumption || order->stored->facts.flags & ENTRY_RESUMABLE,
        .may_be_followed = is_sociable && sharing_may_be_followed(query, order),
    };
}

static void revalidate_behind(struct exchange *exchange)
{
    struct order order = exchange->order;
    order.purpose = ORDER_VALIDATE;
    order.runs_alone = true;
    struct wish wish = wish_for(exchange, &order);
    wish.may_follow = wish.may_be_followed = true;
    struct follower passer_by = {.task = exchange->consumer};
    if (fill_join(&cache_of(exchange)->fills, &wish, &passer_by) == JOIN_LEADING)
        filler_start(exchange->home, passer_by.fill, &exchange->query, &order, NULL);
    fill_leave(&passer_by);
}

static enum exchange_step judge(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    const struct query *query = &exchange->query;
    struct entry *stored = exchange->order.stored;
    exchange->order.purpose = stored ? ORDER_VALIDATE : ORDER_FETCH;
    if (!stored)
        return forward(exchange, query->variants ? FORWARD_VARY_MISS : FORWARD_URI_MISS);

    if (atomic_load(&stored->is_deferred) &&
        backlog_note_hit(&cache_of(exchange)->backlog, stored->key))
        atomic_store(&stored->is_deferred, false);
    struct freshness freshness = query_freshness(query, stored);
    exchange->now_ms = clock_wall();
    enum reuse reuse = freshness_judge(&freshness, &query->directives, exchange->now_ms);
    if (reuse == REUSE_FRESH || reuse == REUSE_STALE)
        return use(exchange, stored);
    if (config_of(exchange)->origin.offline &&
        !(freshness.flags & (FRESHNESS_NO_CACHE | FRESHNESS_MUST_REVALIDATE)))
        return use(exchange, stored);
    if (reuse != REUSE_WHILE_REVALIDATING || is_managed_elsewhere(exchange))
        return forward(exchange, reuse == REUSE_EXPIRED ? FORWARD_STALE : FORWARD_REQUEST);
    if (request_of(exchange)->method == METHOD_GET && !query->directives.no_store &&
        !query->directives.only_if_cached)
        revalidate_behind(exchange);
    return use(exchange, stored);
}

/* The object lacks a part that nobody is fetching, and that can't be fetched on its own. */
static enum exchange_step fetch_anew(struct exchange *exchange)
{
    reader_reset(&exchange->reader);
    entry_assign(&exchange->order.stored, NULL);
    exchange->order.purpose = ORDER_FETCH;
    return go(exchange, JOINING);
}

/* Nothing may be stored while another node has the token, since it would write without a word. */
static enum progress revoke_token(struct exchange *exchange)
{
    struct liaison *liaison = exchange->liaison;
    return liaison ? recall_token(&liaison->recall, exchange->query.url.text, 0) : PROGRESS_DONE;
}

static enum exchange_step join(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct cache *cache = cache_of(exchange);
    struct follower *follower = &exchange->reader.follower;
    struct order *order = &exchange->order;
    enum progress revocation = revoke_token(exchange);
    if (revocation != PROGRESS_DONE)
        return revocation == PROGRESS_WAITING ? EXCHANGE_WAIT : pass(exchange, UNSTORED_CLUSTER);
    if (++exchange->joins > JOINS_MAX)
        return pass(exchange, UNSTORED_PARTIAL);
    fill_leave(follower);
    lead_reset(&exchange->lead);
    order->keeps_range = hints_are_marked(&cache->uncacheable, exchange->query.url,
                                          uv_now(&exchange->consumer->loop->uv));
    struct wish wish = wish_for(exchange, order);
    enum join_result result = fill_join(&cache->fills, &wish, follower);
    if (result == JOIN_NEEDLESS)
        return search_again(exchange);
    if (result == JOIN_FAILED)
        return wish.may_lead ? run_out_of_memory(exchange) : fetch_anew(exchange);
    exchange->is_leader = result == JOIN_LEADING;
    exchange->has_waited = false;
    if (exchange->is_leader)
        filler_start(exchange->home, follower->fill, &exchange->query, order, &exchange->lead);
    return go(exchange, AWAITING);
}

static enum exchange_step open_relay(struct exchange *exchange, bool has_other_range)
{
    exchange->status.forward_status = fetch_head(exchange->relay.fetch).response->status;
    if (may_stand_in(exchange, exchange->status.forward_status))
        return stand_in(exchange);
    if (!relay_open(&exchange->relay, request_of(exchange), has_other_range))
        return pass(exchange, exchange->status.unstored);
    return go(exchange, ANSWERING);
}

/* Whether the client has insisted on the origin's word, and that may differ from what others hold.
 */
static bool is_reloaded(const struct exchange *exchange, int status)
{
    return query_will_validate(&exchange->query) && status != 0 && status != 304 && status < 500;
}

static enum exchange_step hear_as_leader(struct exchange *exchange, const struct verdict *verdict)
{
    struct lead *lead = &exchange->lead;
    exchange->status.forward_status = lead->status;
    exchange->status.unstored = lead->unstored;
    exchange->has_overturned |= lead->overturns && exchange->status.forward != FORWARD_STALE;
    if (exchange->liaison && (exchange->has_overturned || is_reloaded(exchange, lead->status)))
        liaison_supersede(exchange->liaison, true);
    if (lead->object) {
        exchange->status.is_confirmed = lead->status == 304;
        exchange->has_own_fill = !exchange->status.is_confirmed;
        return use(exchange, verdict->object ? verdict->object : lead->object);
    }
    fill_leave(&exchange->reader.follower);
    if (!lead->fetch) /* no reply, or a 304 that does not fit what is stored */
        return lead->problem.status ? fail(exchange, &lead->problem) : search_again(exchange);
    exchange->relay.fetch = lead->fetch;
    lead->fetch = NULL;
    if (exchange->order.purpose == ORDER_RESUME && (lead->status == 206 || lead->status == 416))
        return pass(exchange, lead->unstored); /* that was about the gap, not the client's range */
    return open_relay(exchange, lead->has_own_range);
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
        return search_again(exchange);
    }
    exchange->status.is_collapsed = true;
    return use(exchange, is_gap_filled ? order->stored : verdict->object);
}

static enum exchange_step await(struct exchange *exchange, struct piece *piece)
{
    if (exchange->lead.interim.blob) {
        *piece = exchange->lead.interim;
        exchange->lead.interim = (struct piece){0};
        return EXCHANGE_INTERIM;
    }
    struct verdict verdict = fill_verdict(&exchange->reader.follower);
    if (verdict.kind == VERDICT_PENDING && !exchange->patience.expired) {
        if (!exchange->is_leader && !exchange->has_waited)
            timeout_start(&exchange->patience, exchange->consumer,
                          config_of(exchange)->cache.collapse_timeout);
        exchange->has_waited = true;
        return EXCHANGE_WAIT;
    }
    timeout_stop(&exchange->patience);
    exchange->now_ms = clock_wall();
    enum exchange_step step = exchange->is_leader ? hear_as_leader(exchange, &verdict)
                                                  : hear_as_follower(exchange, &verdict);
    verdict_release(&verdict);
    return step;
}

static enum exchange_step await_manager(struct exchange *exchange, struct piece *piece)
{
    struct liaison *liaison = exchange->liaison;
    enum referral_step step = referral_next(&liaison->referral, piece);
    if (step == REFERRAL_WAIT || step == REFERRAL_INTERIM)
        return step == REFERRAL_WAIT ? EXCHANGE_WAIT : EXCHANGE_INTERIM;
    if (step == REFERRAL_FAILED)
        return pass(exchange, UNSTORED_CLUSTER);
    exchange->status = step == REFERRAL_HEAD ? liaison->referral.head.status
                                             : (struct cache_status){.is_remote = true};
    exchange->status.manager = liaison->seat.view->ring->nodes[liaison->seat.manager].name;
    exchange->now_ms = clock_wall();
    return step == REFERRAL_HEAD ? go(exchange, ANSWERING) : use(exchange, liaison->referral.copy);
}

/* A missing slice is asked for before the head is sent, while a new version can still be served. */
static enum exchange_step fill_gap(struct exchange *exchange, struct span gap)
{
    if (exchange->status.is_stand_in) {
        problem_set(&exchange->problem, 502, "The origin has failed, and only a part is cached.");
        return go(exchange, FAILING);
    }
    entry_assign(&exchange->order.stored, entry_hold(exchange->reader.object));
    exchange->order.purpose = ORDER_RESUME;
    exchange->order.gap = gap;
    return forward(exchange, FORWARD_PARTIAL);
}

/*
 * Finds a gap that the followed fill will not close. Once past a first one that it will, the search
 * is not repeated: the reader finds that fill again by itself.
 */
static bool find_open_gap(struct exchange *exchange, struct span *gap)
{
    struct reader *reader = &exchange->reader;
    if (exchange->has_looked_ahead || !delivery_find_gap(&exchange->delivery, reader, 0, gap))
        return false;
    uint64_t reach = fill_reach(&reader->follower, reader->object, gap->start);
    if (reach == gap->start)
        return true;
    exchange->has_looked_ahead = true;
    return delivery_find_gap(&exchange->delivery, reader, reach, gap);
}

static enum exchange_step plan(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct reader *reader = &exchange->reader;
    struct delivery *delivery = &exchange->delivery;
    if (!delivery_plan(delivery, request_of(exchange), reader->object, true))
        return run_out_of_memory(exchange);
    if (exchange->has_own_fill && exchange->lead.status == 200 &&
        delivery_extent(delivery).start > SKIP_MAX)
        delivery_plan(delivery, request_of(exchange), reader->object, false);

    struct span gap;
    if (!exchange->has_own_fill && find_open_gap(exchange, &gap))
        return fill_gap(exchange, gap);
    exchange->status.from_disk |= !reader_is_in_memory(reader, delivery_extent(delivery).start);
    return go(exchange, exchange->has_own_fill ? ANSWERING : PINNING);
}

static enum exchange_step pin(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct span gap;
    enum progress progress =
        reader_pin(&exchange->reader, delivery_extent(&exchange->delivery), &gap);
    if (progress == PROGRESS_WAITING)
        return EXCHANGE_WAIT;
    return progress == PROGRESS_DONE ? go(exchange, ANSWERING) : fill_gap(exchange, gap);
}

/*
 * Once a client has been told that a fresh reply no longer holds, a crash should not bring it back.
 * That is rare enough to wait for, briefly, unless the disks are behind. A stale reply that came
 * back would only be revalidated again.
 */
static enum exchange_step answer(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct store *store = cache_of(exchange)->catalog.store;
    if (exchange->has_overturned && store && !store_is_busy(store)) {
        durable_wait_start(&exchange->settling, store, exchange->consumer);
        timeout_start(&exchange->patience, exchange->consumer, SETTLE_MS);
    }
    exchange->has_overturned = false;
    if (durable_wait_progress(&exchange->settling) == PROGRESS_WAITING &&
        !exchange->patience.expired)
        return EXCHANGE_WAIT;
    struct liaison *liaison = exchange->liaison;
    if (liaison && liaison_awaits_writes(liaison))
        return EXCHANGE_WAIT;
    timeout_stop(&exchange->patience);
    if (liaison && referral_has_head(&liaison->referral))
        exchange->state = CONVEYING;
    else
        exchange->state = exchange->relay.fetch ? RELAYING : SERVING;
    return EXCHANGE_HEAD;
}

static enum exchange_step serve(struct exchange *exchange, struct piece *piece)
{
    static const enum exchange_step steps[] = {
        [READING_BYTES] = EXCHANGE_BODY,
        [READING_WAIT] = EXCHANGE_WAIT,
        [READING_END] = EXCHANGE_END,
        [READING_FAILED] = EXCHANGE_FAILED,
    };
    return steps[delivery_next(&exchange->delivery, &exchange->reader, piece)];
}

static enum exchange_step await_passed(struct exchange *exchange, struct piece *piece)
{
    struct fetch *fetch = exchange->relay.fetch;
    enum fetch_step step = fetch_next(fetch, piece);
    if (step == FETCH_WAIT || step == FETCH_INTERIM)
        return step == FETCH_WAIT ? EXCHANGE_WAIT : EXCHANGE_INTERIM;
    if (step == FETCH_FAILED)
        return fail(exchange, fetch_problem(fetch));
    exchange->is_unanswered = false;
    const struct response *response = fetch_head(fetch).response;
    exchange->has_overturned |= invalidate(exchange, response);
    if (exchange->status.unstored == UNSTORED_CLUSTER && is_reloaded(exchange, response->status))
        liaison_supersede(exchange->liaison, false);
    return open_relay(exchange, false);
}

static enum exchange_step relay(struct exchange *exchange, struct piece *piece)
{
    static const enum exchange_step steps[] = {
        [FETCH_WAIT] = EXCHANGE_WAIT,
        [FETCH_BODY] = EXCHANGE_BODY,
        [FETCH_END] = EXCHANGE_END,
        [FETCH_FAILED] = EXCHANGE_FAILED,
    };
    return steps[relay_next(&exchange->relay, piece)];
}

static enum exchange_step convey(struct exchange *exchange, struct piece *piece)
{
    static const enum exchange_step steps[] = {
        [REFERRAL_WAIT] = EXCHANGE_WAIT,
        [REFERRAL_BODY] = EXCHANGE_BODY,
        [REFERRAL_END] = EXCHANGE_END,
        [REFERRAL_FAILED] = EXCHANGE_FAILED,
    };
    return steps[referral_next(&exchange->liaison->referral, piece)];
}

static enum exchange_step report_failure(struct exchange *exchange, struct piece *piece)
{
    (void)exchange, (void)piece;
    return EXCHANGE_FAILED;
}

enum exchange_step exchange_next(struct exchange *exchange, struct piece *piece)
{
    static enum exchange_step (*const states[])(struct exchange *, struct piece *) = {
        [STARTING] = start,
        [SEARCHING] = search,
        [JUDGING] = judge,
        [JOINING] = join,
        [AWAITING] = await,
        [PLANNING] = plan,
        [PINNING] = pin,
        [ANSWERING] = answer,
        [SERVING] = serve,
        [PASSING] = await_passed,
        [RELAYING] = relay,
        [FAILING] = report_failure,
        [REFERRING] = await_manager,
        [CONVEYING] = convey,
    };
    enum exchange_step step;
    while ((step = states[exchange->state](exchange, piece)) == AGAIN)
        continue;
    return step;
}

struct exchange *exchange_start(struct cache_loop *home, const struct exchange_options *options)
{
    struct exchange *exchange = recycle_malloc(sizeof *exchange);
    if (!exchange)
        return NULL;
    memset(exchange, 0, offsetof(struct exchange, query));
    exchange->home = home;
    exchange->consumer = exchange->lead.task = exchange->reader.follower.task = options->consumer;
    exchange->reader.home = home;
    exchange->reader.query = &exchange->query;
    exchange->reader.follower.is_background = options->is_background;
    exchange->problem.status = 0;
    bool is_ready =
        query_init(&exchange->query, &home->cache->catalog, options->request, options->clearance);
    exchange->query.errand.barred = blob_hold(options->barred);
    if (is_ready && home->cluster.cluster) {
        exchange->liaison = liaison_new(home, &exchange->query, options->guest, options->consumer);
        is_ready = exchange->liaison != NULL;
    }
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
        invalidate(exchange, NULL);
    timeout_stop(&exchange->patience);
    durable_wait_cancel(&exchange->settling);
    lookup_cancel(&exchange->lookup);
    lead_reset(&exchange->lead);
    buf_free(&exchange->lead.own_fields);
    relay_close(&exchange->relay);
    delivery_free(&exchange->delivery);
    reader_reset(&exchange->reader);
    entry_release(exchange->order.stored);
    liaison_free(exchange->liaison);
    query_free(&exchange->query);
    recycle_free(exchange);
}

const struct problem *exchange_problem(const struct exchange *exchange)
{
    return &exchange->problem;
}

const struct cache_status *exchange_status(const struct exchange *exchange)
{
    return &exchange->status;
}

const struct query *exchange_query(const struct exchange *exchange)
{
    return &exchange->query;
}

bool exchange_is_managed_here(const struct exchange *exchange)
{
    return exchange->liaison && exchange->liaison->seat.place == SEAT_HERE;
}

bool exchange_has_upload_room(const struct exchange *exchange)
{
    return exchange->relay.fetch && fetch_has_upload_room(exchange->relay.fetch);
}

void exchange_upload(struct exchange *exchange, struct str data, bool is_last)
{
    fetch_upload(exchange->relay.fetch, data, is_last);
}
