/* Leading or following a fill, until its result. */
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
static bool must_keep_range(const struct exchange *exchange, const struct fetch_plan *plan)
{
    if (plan->purpose != PLAN_RESUME &&
        !fields_have(&request_of(exchange)->fields, FIELD_BIT(RANGE)))
        return false;
    struct cache *cache = cache_of(exchange);
    const struct query *query = &exchange->query;
    return exchange->was_refused || (query_has_digest(query) && plan->purpose != PLAN_RESUME) ||
           expiring_set_has(&cache->hit_for_miss, query->url, now(exchange)) ||
           expiring_set_has(&cache->exact_ranges, query->url, now(exchange)) ||
           !(exchange->reader.follower.is_background || widening_is_safe(query));
}

static struct collapse_request collapse_request_for(const struct exchange *exchange,
                                                    const struct fetch_plan *plan)
{
    const struct query *query = &exchange->query;
    bool is_resumption = plan->purpose == PLAN_RESUME;
    bool may_collapse = is_resumption || !expiring_set_has(&cache_of(exchange)->hit_for_miss,
                                                           query->url, now(exchange));
    return (struct collapse_request){
        .url = query->url,
        .purge_stamp = query->purge_stamp,
        .key = exchange->key,
        .changes = plan->changes,
        .object = is_resumption ? plan->stored : NULL,
        .gap = is_resumption ? plan->gap : (struct span){0},
        .may_follow = may_collapse && !exchange->stands_alone && !exchange->is_impatient &&
                      exchange->joins <= SHARED_JOINS_MAX && sharing_may_follow(query, plan),
        .may_lead = !is_resumption || plan->stored->facts.flags & ENTRY_RESUMABLE,
        .may_be_followed = may_collapse && !plan->keeps_range && !exchange->lacks_consent &&
                           sharing_may_be_followed(query, plan),
    };
}

void exchange_revalidate_behind(struct exchange *exchange)
{
    struct fetch_plan plan = exchange->plan;
    plan.purpose = PLAN_VALIDATE;
    plan.runs_alone = true;
    plan.keeps_range = must_keep_range(exchange, &plan);
    struct collapse_request collapse = collapse_request_for(exchange, &plan);
    collapse.may_follow = collapse.may_be_followed = collapse.is_patient = true;
    struct follower passer_by = {.task = exchange->consumer};
    if (fill_join(cache_of(exchange)->fills, &collapse, &passer_by) == JOIN_LEADING)
        filler_start(exchange->cache_loop, passer_by.fill, &exchange->query, &plan, NULL);
    fill_leave(&passer_by);
}

/* The object lacks a part that nobody is fetching, and that can't be joined to it. */
enum exchange_step exchange_fetch_anew(struct exchange *exchange)
{
    exchange->has_own_fill = exchange->has_looked_ahead = false;
    reader_reset(&exchange->reader);
    entry_assign(&exchange->plan.stored, NULL);
    exchange->plan.purpose = PLAN_FETCH;
    return go(exchange, JOINING_FILL);
}

enum exchange_step exchange_join(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct cache *cache = cache_of(exchange);
    struct follower *follower = &exchange->reader.follower;
    struct fetch_plan *plan = &exchange->plan;
    enum progress revocation =
        exchange->remote ? peers_of(exchange)->revoke_token(exchange->remote) : PROGRESS_DONE;
    if (revocation != PROGRESS_DONE)
        return revocation == PROGRESS_WAITING ? EXCHANGE_WAIT
                                              : exchange_pass(exchange, UNSTORED_CLUSTER);
    if (++exchange->joins > JOINS_MAX)
        return exchange_pass(exchange, UNSTORED_PARTIAL);
    /* Its reply would not be stored, and so would not replace what has been since the purge. */
    if (plan->purpose != PLAN_RESUME &&
        !catalog_is_unpurged(&cache->catalog, exchange->query.purge_stamp))
        return exchange_look_up_again(exchange);
    fill_leave(follower);
    leader_reset(&exchange->leader);
    plan->keeps_range = must_keep_range(exchange, plan);
    struct collapse_request collapse = collapse_request_for(exchange, plan);
    enum join_result result = fill_join(cache->fills, &collapse, follower);
    if (result == JOIN_NEEDLESS)
        return exchange_look_up_again(exchange);
    if (result == JOIN_FAILED)
        return collapse.may_lead ? run_out_of_memory(exchange) : exchange_fetch_anew(exchange);
    exchange->has_waited = false;
    if (follower->is_leader)
        filler_start(exchange->cache_loop, follower->fill, &exchange->query, plan,
                     &exchange->leader);
    return go(exchange, AWAITING_FILL);
}

static enum exchange_step go_on_as_leader(struct exchange *exchange,
                                          const struct fill_result *result)
{
    struct leader *leader = &exchange->leader;
    if (leader->is_refused) {
        exchange->was_refused = exchange->stands_alone = true;
        return go(exchange, JOINING_FILL);
    }
    /* If the client's own range fails too, the change was not to blame. */
    if (exchange->was_refused && leader->status / 100 == 2)
        expiring_set_add(&cache_of(exchange)->exact_ranges, exchange->query.url,
                         now(exchange) + EXACT_RANGES_MS);
    exchange->status.forward_status = leader->status;
    exchange->status.unstored = leader->unstored;
    exchange->has_invalidated |= leader->invalidates && exchange->status.forward != FORWARD_STALE;
    if (exchange->remote)
        exchange_tell_peers_of_fill(exchange, leader->status);
    if (leader->object) {
        exchange->status.is_confirmed = leader->status == 304;
        exchange->has_own_fill = !exchange->status.is_confirmed;
        return use_own(exchange, result->object ? result->object : leader->object);
    }
    fill_leave(&exchange->reader.follower);
    if (!leader->fetch) /* no reply, or a 304 that does not fit what is stored */
        return leader->problem.status ? exchange_fail(exchange, &leader->problem)
                                      : exchange_look_up_again(exchange);
    exchange->relay.fetch = leader->fetch;
    leader->fetch = NULL;
    /* Such a reply is about the gap, not the client's range. */
    if (exchange->plan.purpose == PLAN_RESUME && leader->has_own_range && leader->status == 206)
        return exchange_pass(exchange, leader->unstored);
    return exchange_open_relay(exchange, leader->has_own_range);
}

static enum exchange_step go_on_as_follower(struct exchange *exchange,
                                            const struct fill_result *result)
{
    const struct fetch_plan *plan = &exchange->plan;
    bool is_gap_filled = plan->purpose == PLAN_RESUME && result->object &&
                         result->object->facts.version == plan->stored->facts.version;
    enum share share = is_gap_filled ? SHARE_GRANTED
                                     : sharing_judge(&exchange->query, result, exchange->has_waited,
                                                     exchange->now_ms);
    if (share != SHARE_GRANTED || !result->object) {
        exchange->stands_alone = share == SHARE_REFUSED;
        return exchange_look_up_again(exchange);
    }
    exchange->status.is_collapsed = true;
    return use(exchange, is_gap_filled ? plan->stored : result->object);
}

/* One timeout covers all the fills that a request follows, so that its waits don't add up. */
static enum exchange_step wait_as_follower(struct exchange *exchange)
{
    exchange->has_waited = true;
    if (!exchange->deadline.expired) {
        if (!timeout_is_running(&exchange->deadline))
            timeout_start(&exchange->deadline, exchange->consumer,
                          config_of(exchange)->cache.collapse_timeout);
        return EXCHANGE_WAIT;
    }
    timeout_stop(&exchange->deadline);
    exchange->is_impatient = true;
    return exchange_look_up_again(exchange);
}

enum exchange_step exchange_await_fill(struct exchange *exchange, struct piece *piece)
{
    if (exchange->leader.interim.blob) {
        *piece = exchange->leader.interim;
        exchange->leader.interim = (struct piece){0};
        return EXCHANGE_INTERIM;
    }
    bool is_leader = exchange->reader.follower.is_leader;
    struct fill_result result = fill_result(&exchange->reader.follower);
    if (result.kind == FILL_PENDING)
        return is_leader ? EXCHANGE_WAIT : wait_as_follower(exchange);
    exchange->now_ms = clock_cache();
    enum exchange_step step =
        is_leader ? go_on_as_leader(exchange, &result) : go_on_as_follower(exchange, &result);
    fill_result_release(&result);
    return step;
}
