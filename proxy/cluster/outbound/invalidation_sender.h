/*
 * Delivers invalidations: over a link to a node that answers, and through etcd to one that does
 * not.
 */
#pragma once

#include "proxy/cluster/state/cluster.h"

/* For one loop's thread, which must be the roster's. */
struct invalidation_sender {
    struct cluster_loop *cluster_loop;
    struct roster *roster;
    struct task task;
    struct list fanouts;
    size_t fanout_count;
};

void invalidation_sender_start(struct invalidation_sender *sender,
                               struct cluster_loop *cluster_loop, struct roster *roster);
void invalidation_sender_stop(struct invalidation_sender *sender);

/* The roster has changed, and so a handoff may have been written. */
void invalidation_sender_check_handoffs(struct invalidation_sender *sender);
