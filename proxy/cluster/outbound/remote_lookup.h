/* An exchange's dealings with the cluster. Each function is described in
 * proxy/cache/objects/peers.h. */
#pragma once

#include "proxy/cache/exchange/exchange.h"
#include "proxy/cache/objects/lookup.h"
#include "proxy/cluster/outbound/invalidation_wait.h"
#include "proxy/cluster/outbound/peer_request.h"
#include "proxy/cluster/outbound/recall.h"

/* All of it is private. */
struct remote_lookup {
    const struct query *query;
    uint64_t peer_id;
    struct owner owner;
    struct peer_request peer_request;
    struct recall recall;
    struct invalidation_wait writes;
    struct timeout time_limit; /* for `writes` */
};

struct remote_lookup *remote_lookup_new(struct cache_loop *cache_loop, const struct query *query,
                                        uint64_t peer_id, struct task *task,
                                        enum owner_place *owner);
void remote_lookup_free(struct remote_lookup *remote);

/*
 * The manager looks in its own memory, then in a holder's, and then on disk. Any other node looks
 * for a copy.
 */
bool remote_lookup_find(struct remote_lookup *remote, struct lookup *lookup, struct key key,
                        unsigned flags, struct entry **entry, bool *is_remote);

enum progress remote_lookup_revoke_token(struct remote_lookup *remote);
void remote_lookup_supersede(struct remote_lookup *remote);

/* The other nodes get cluster.timeout at most. */
void remote_lookup_invalidate(struct remote_lookup *remote, struct str key);
bool remote_lookup_is_invalidating(struct remote_lookup *remote);

void remote_lookup_ask(struct remote_lookup *remote, bool is_background);
enum peer_request_step remote_lookup_next(struct remote_lookup *remote, struct piece *piece);
struct entry *remote_lookup_outcome(const struct remote_lookup *remote,
                                    struct cache_status *status);
struct reply remote_lookup_write_head(const struct remote_lookup *remote, struct buf *out);
