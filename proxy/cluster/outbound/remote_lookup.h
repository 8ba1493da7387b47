/* An exchange's dealings with the cluster. On a single machine it has none. */
#pragma once

#include "proxy/cache/objects/lookup.h"
#include "proxy/cluster/outbound/invalidation_wait.h"
#include "proxy/cluster/outbound/peer_request.h"
#include "proxy/cluster/outbound/recall.h"

struct remote_lookup {
    struct owner owner;
    struct peer_request peer_request;
    struct recall recall;
    struct invalidation_wait writes;
    bool was_recalled; /* what was last found came from a holder's memory */

    /* Private. */
    const struct query *query;
    uint64_t peer_id;
    struct timeout time_limit;
};

/* `peer_id` is the id of the node that has forwarded the query, or 0. NULL if memory is short. */
struct remote_lookup *remote_lookup_new(struct cache_loop *home, const struct query *query,
                                        uint64_t peer_id, struct task *task);
void remote_lookup_free(struct remote_lookup *remote); /* accepts NULL */

/*
 * As lookup_find, for an entry of the query's URL. Its manager looks in its own memory, then in a
 * holder's, and then on disk. Any other node looks for a copy. Neither finds what has become void.
 */
bool remote_lookup_find(struct remote_lookup *remote, struct lookup *lookup, struct key key,
                        unsigned flags, struct entry **entry);

/*
 * A reload may have brought a new version. Tells the nodes that may have an older one, without
 * waiting for them. That includes this one, unless its cache `has_seen` the reply.
 */
void remote_lookup_supersede(struct remote_lookup *remote, bool has_seen);

/* Whether other nodes have yet to hear of `writes`, which gets them cluster.timeout at most. */
bool remote_lookup_awaits_writes(struct remote_lookup *remote);
