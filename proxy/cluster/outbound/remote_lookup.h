/* An exchange's dealings with the cluster. On a single machine it has none. */
#pragma once

#include "proxy/cache/objects/lookup.h"
#include "proxy/cluster/outbound/invalidation_wait.h"
#include "proxy/cluster/outbound/peer_request.h"
#include "proxy/cluster/outbound/recall.h"

struct liaison {
    struct seat seat;
    struct referral referral;
    struct recall recall;
    struct dispatch writes;
    bool was_recalled; /* what was last found came from a holder's memory */

    /* Private. */
    const struct query *query;
    uint64_t guest;
    struct timeout patience;
};

/* `guest` is the id of the node that has referred the query, or 0. NULL if memory is short. */
struct liaison *liaison_new(struct cache_loop *home, const struct query *query, uint64_t guest,
                            struct task *task);
void liaison_free(struct liaison *liaison); /* accepts NULL */

/*
 * As lookup_find, for an entry of the query's URL. Its manager looks in its own memory, then in a
 * holder's, and then on disk. Any other node looks for a copy. Neither finds what has become void.
 */
bool liaison_find(struct liaison *liaison, struct lookup *lookup, struct key key, unsigned flags,
                  struct entry **entry);

/*
 * A reload may have brought a new version. Tells the nodes that may have an older one, without
 * waiting for them. That includes this one, unless its cache `has_seen` the reply.
 */
void liaison_supersede(struct liaison *liaison, bool has_seen);

/* Whether other nodes have yet to hear of `writes`, which gets them cluster.timeout at most. */
bool liaison_awaits_writes(struct liaison *liaison);
