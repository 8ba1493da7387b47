/*
 * The protocol's timer: it asks every other node for its news. The holder asks, rather than the
 * manager telling, because only then does the holder know how old the news can be.
 */
#pragma once

#include "proxy/cluster/link/rpc.h"
#include "proxy/cluster/state/cluster.h"

/* Zeroed but for the first two members at first. For one loop's thread. */
struct pulses {
    struct cluster_loop *home;
    struct task *task; /* calls pulses_collect */
    struct inquiry inquiries[NODES_PRESENT_MAX];
};

/* Asks each node of the view, unless it still owes an answer. */
void pulses_send(struct pulses *pulses, struct view *view);
void pulses_collect(struct pulses *pulses);

/* Gives up on the answers that are owed. */
void pulses_stop(struct pulses *pulses);
