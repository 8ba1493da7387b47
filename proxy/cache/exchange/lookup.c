/* Finding what is stored for a request, and judging whether it will do. */
#include "proxy/cache/exchange/state.h"

#include "base/clock.h"
#include "proxy/cache/exchange/sharing.h"
#include "proxy/cache/objects/pins.h"
#include "proxy/cache/objects/variants.h"

enum exchange_step exchange_begin(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    const struct ruling *ruling = &exchange->query.ruling;
    const struct origin_request *origin_request = &exchange->query.origin_request;
    if (ruling->action == RULE_DENY) {
        problem_set(&exchange->problem, 403, "The rule \"%s\" denies this URL.", ruling->name);
        return go(exchange, FAILING);
    }
    enum unstored reason =
        ruling->action == RULE_BYPASS ? UNSTORED_RULE : request_storability(request_of(exchange));
    if (reason == STORABLE && (origin_request->binding || origin_request->upgrades))
        reason = origin_request->binding ? UNSTORED_AUTHORIZATION : UNSTORED_REQUEST;
    if (reason == STORABLE && exchange->query.has_credentials && !ruling->freshness.is_registry)
        reason = UNSTORED_AUTHORIZATION;
    if (reason == STORABLE && exchange->owner == OWNER_UNAVAILABLE)
        reason = UNSTORED_CLUSTER;
    if (reason == STORABLE) {
        expiring_set_prefetch(&cache_of(exchange)->hit_for_miss, exchange->query.url);
        return go(exchange, LOOKING_UP);
    }
    exchange->status.forward = reason == UNSTORED_METHOD ? FORWARD_METHOD : FORWARD_BYPASS;
    return exchange_pass(exchange, reason);
}

enum exchange_step exchange_look_up_again(struct exchange *exchange)
{
    reader_reset(&exchange->reader);
    entry_assign(&exchange->plan.stored, NULL);
    entry_assign(&exchange->query.variants, NULL);
    catalog_renew_purge_stamp(&cache_of(exchange)->catalog, &exchange->query.purge_stamp);
    exchange->key = exchange->query.url;
    exchange->status = (struct cache_status){0};
    exchange->has_own_fill = exchange->has_looked_ahead = false;
    return go(exchange, LOOKING_UP);
}

static enum exchange_step look_up_variant(struct exchange *exchange, struct entry *variants)
{
    struct query *query = &exchange->query;
    entry_assign(&query->variants, variants);
    if (!variants_key_for(variants, &request_of(exchange)->fields, &exchange->key_space,
                          &exchange->key))
        return run_out_of_memory(exchange);
    exchange->plan.changes = catalog_changes(&cache_of(exchange)->catalog, exchange->key);
    return go(exchange, variants_list(variants, exchange->key) ? LOOKING_UP : CHECKING_FRESHNESS);
}

/* A reload must update what is stored, so it has to read that. */
bool exchange_may_skip_disk(const struct exchange *exchange)
{
    return reader_may_skip_disk(&exchange->reader) && !query_will_validate(&exchange->query);
}

static bool find(struct exchange *exchange, struct entry **found)
{
    unsigned flags = LOOKUP_KEEP | exchange_reuse_flag(exchange) |
                     (query_will_validate(&exchange->query) ? LOOKUP_MAY_UPDATE : 0);
    if (exchange_may_skip_disk(exchange))
        flags |= LOOKUP_MAY_GIVE_UP;
    if (exchange->remote)
        return exchange_find_among_peers(exchange, flags, found);
    return lookup_find(&exchange->lookup, &cache_of(exchange)->catalog, exchange->key, flags,
                       exchange->consumer, found);
}

/* One that was stored under another rule has not been verified. */
static bool is_usable(const struct query *query, const struct entry *found)
{
    return found->facts.kind == ENTRY_OBJECT && sharing_may_see(query, found) &&
           (!query_has_digest(query) || found->facts.flags & ENTRY_VERIFIED);
}

enum exchange_step exchange_look_up(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct query *query = &exchange->query;
    struct entry *found;
    if (!find(exchange, &found))
        return EXCHANGE_WAIT;
    if (exchange->lookup.has_given_up)
        return exchange_skip_disk(exchange, UNSTORED_SLOW_DISK);
    exchange->plan.changes = exchange->lookup.changes;
    exchange->status.from_disk = exchange->lookup.from_disk;
    if (!query->variants) {
        query->url_changes = exchange->lookup.changes;
        if (found && found->facts.kind == ENTRY_VARIANTS)
            return look_up_variant(exchange, found);
    }
    if (found && !is_usable(query, found)) {
        entry_assign(&found, NULL);
        exchange->stands_alone = true;
    }
    exchange->plan.stored = found;
    return go(exchange, CHECKING_FRESHNESS);
}

enum exchange_step exchange_check_freshness(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    const struct query *query = &exchange->query;
    struct entry *stored = exchange->plan.stored;
    exchange->plan.purpose = stored ? PLAN_VALIDATE : PLAN_FETCH;
    if (!stored)
        return exchange_forward(exchange, query->variants ? FORWARD_VARY_MISS : FORWARD_URI_MISS);

    if (atomic_load(&stored->is_deferred) &&
        backlog_note_hit(&cache_of(exchange)->backlog, stored->key))
        atomic_store(&stored->is_deferred, false);
    if (query->ruling.pins)
        pins_make_up(&cache_of(exchange)->catalog, query->variants, stored);
    if (needs_consent(exchange, stored)) /* which is as good as a revalidation */
        return use(exchange, stored);
    /* A push asks by HEAD whether its own repository has a blob, which the key does not tell. */
    if (query->ruling.path.is_shared && request_of(exchange)->method == METHOD_HEAD)
        return exchange_forward(exchange, FORWARD_REQUEST);
    struct freshness freshness = query_freshness(query, stored);
    exchange->now_ms = clock_cache();
    enum reuse reuse = freshness_judge(&freshness, &query->directives, exchange->now_ms);
    if (reuse == REUSE_FRESH || reuse == REUSE_STALE)
        return use(exchange, stored);
    if (config_of(exchange)->origin.offline &&
        !(freshness.flags & (FRESHNESS_NO_CACHE | FRESHNESS_MUST_REVALIDATE)))
        return use(exchange, stored);
    if (reuse != REUSE_WHILE_REVALIDATING || exchange->owner == OWNER_PEER)
        return exchange_forward(exchange, reuse == REUSE_EXPIRED ? FORWARD_STALE : FORWARD_REQUEST);
    if (request_of(exchange)->method == METHOD_GET && !query->directives.no_store &&
        !query->directives.only_if_cached)
        exchange_revalidate_behind(exchange);
    return use(exchange, stored);
}
