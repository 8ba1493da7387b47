/* The steps that an exchange takes only in a cluster. A single machine never comes here. */
#include "proxy/cache/exchange/peer.h"

#include "base/clock.h"
#include "proxy/cache/exchange/state.h"
#include "proxy/cache/objects/shared.h"

bool exchange_find_owner(struct exchange *exchange, uint64_t peer_id)
{
    exchange->remote = peers_of(exchange)->start(exchange->cache_loop, &exchange->query, peer_id,
                                                 exchange->consumer, &exchange->owner);
    return exchange->remote != NULL;
}

bool exchange_find_among_peers(struct exchange *exchange, unsigned flags, struct entry **found)
{
    return peers_of(exchange)->find(exchange->remote, &exchange->lookup, exchange->key, flags,
                                    found, &exchange->status.is_remote);
}

/* A URL that a peer owns */

/* A copy that will not do is dropped: only the owner may revalidate it, or let it stand in. */
enum exchange_step exchange_ask_peer(struct exchange *exchange)
{
    if (exchange->plan.stored)
        memory_release(cache_of(exchange)->catalog.memory, exchange->plan.stored);
    entry_assign(&exchange->plan.stored, NULL);
    peers_of(exchange)->ask(exchange->remote, exchange->reader.follower.is_background);
    return go(exchange, ASKING_PEER);
}

enum exchange_step exchange_await_peer(struct exchange *exchange, struct piece *piece)
{
    enum peer_request_step step = peers_of(exchange)->next(exchange->remote, piece);
    if (step == PEER_REQUEST_WAIT || step == PEER_REQUEST_INTERIM)
        return step == PEER_REQUEST_WAIT ? EXCHANGE_WAIT : EXCHANGE_INTERIM;
    if (step == PEER_REQUEST_FAILED)
        return exchange_pass(exchange, UNSTORED_CLUSTER);
    exchange->now_ms = clock_cache();
    struct entry *copy = peers_of(exchange)->outcome(exchange->remote, &exchange->status);
    if (copy)
        return use_own(exchange, copy);
    if (!(exchange->failover = failover_new()))
        return run_out_of_memory(exchange);
    exchange->state = RELAYING_PEER;
    return EXCHANGE_HEAD;
}

static bool start_failover(struct exchange *exchange)
{
    if (exchange->reader.follower.is_background || exchange->query.directives.only_if_cached)
        return false;
    struct buf head = {0};
    struct reply reply = peers_of(exchange)->write_head(exchange->remote, &head);
    return failover_start(exchange->failover, head, reply, &exchange->cache_loop->upstream,
                          &exchange->query.origin_request, exchange->consumer);
}

enum exchange_step exchange_relay_peer(struct exchange *exchange, struct piece *piece)
{
    switch (peers_of(exchange)->next(exchange->remote, piece)) {
    case PEER_REQUEST_WAIT:
        return EXCHANGE_WAIT;
    case PEER_REQUEST_BODY:
        if (!exchange->reader.follower.is_background)
            failover_note(exchange->failover, piece->bytes);
        return EXCHANGE_BODY;
    case PEER_REQUEST_END:
        return EXCHANGE_END;
    default:
        return start_failover(exchange) ? go(exchange, FAILING_OVER) : EXCHANGE_FAILED;
    }
}

enum exchange_step exchange_fail_over(struct exchange *exchange, struct piece *piece)
{
    return failover_next(exchange->failover, request_of(exchange), piece);
}

/* New versions */

/* Whether the client has insisted on the origin's word, which the peers may not have heard. */
static bool is_reloaded(const struct exchange *exchange, int status)
{
    return query_will_validate(&exchange->query) && status != 0 && status != 304 && status < 500;
}

void exchange_tell_peers_of_fill(struct exchange *exchange, int status)
{
    if (exchange->has_invalidated || is_reloaded(exchange, status))
        peers_of(exchange)->supersede(exchange->remote);
}

/* The reply has gone round this cache too, so what that has is dropped as well. */
void exchange_tell_peers_of_pass(struct exchange *exchange, int status)
{
    if (exchange->status.unstored != UNSTORED_CLUSTER || !is_reloaded(exchange, status))
        return;
    cache_purge_key(cache_of(exchange), exchange->query.url.text);
    peers_of(exchange)->supersede(exchange->remote);
}

/* An answer to a peer */

const struct query *exchange_query(const struct exchange *exchange)
{
    return &exchange->query;
}

bool exchange_is_owned_here(const struct exchange *exchange)
{
    return exchange->remote && exchange->owner == OWNER_SELF;
}

bool exchange_hit(const struct exchange *exchange, struct found_entry *object,
                  struct found_entry *variants)
{
    *object = (struct found_entry){exchange->reader.object, exchange->plan.changes};
    *variants = (struct found_entry){exchange->query.variants, exchange->query.url_changes};
    return exchange->state == DELIVERING && exchange->status.forward == FORWARD_NONE;
}
