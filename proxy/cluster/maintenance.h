/*
 * The work that keeps a node in its cluster: it follows the roster, sends heartbeats and
 * invalidations, reads handoffs, and decides whether the node may serve. For one loop's thread.
 */
#pragma once

#include "proxy/cluster/inbound/handoff_reader.h"
#include "proxy/cluster/outbound/heartbeat.h"
#include "proxy/cluster/outbound/invalidation_sender.h"
#include "proxy/cluster/protocol/fencing.h"

/* A zeroed one is stopped. It must not be moved once started. */
struct maintenance {
    struct roster *roster;

    /* Private. */
    struct cluster *cluster;
    struct cluster_loop *cluster_loop;
    struct task *task;
    struct timeout tick;
    uint64_t edition; /* of the roster, from which the view was made */
    struct heartbeats heartbeats;
    struct invalidation_sender sender;
    struct handoff_reader handoffs;
    struct fencing fencing;
    bool is_cut_off;
};

/* `task` calls maintenance_step. Returns false if memory is short. */
bool maintenance_start(struct maintenance *maintenance, struct cache_loop *cache_loop,
                       struct task *task);
void maintenance_step(struct maintenance *maintenance);
void maintenance_stop(struct maintenance *maintenance);
