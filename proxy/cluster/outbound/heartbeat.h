/*
 * The protocol's timer: it asks every other node for its set update. The holder asks, rather than
 * the manager telling, because only then does the holder know how old the set update can be.
 */
#pragma once

#include "proxy/cluster/link/rpc.h"
#include "proxy/cluster/state/cluster.h"

/* Zeroed but for the first two members at first. For one loop's thread. */
struct heartbeats {
    struct cluster_loop *cluster_loop;
    struct task *task; /* calls heartbeats_collect */
    struct rpc rpcs[NODES_PRESENT_MAX];
};

/* Asks each node of the view, unless it still owes an answer. */
void heartbeats_send(struct heartbeats *heartbeats, struct view *view);
void heartbeats_collect(struct heartbeats *heartbeats);

/* Gives up on the answers that are owed. */
void heartbeats_stop(struct heartbeats *heartbeats);
