/* What all of a node's threads share of the cluster, and each loop's way into it. */
#pragma once

#include "proxy/cluster/etcd/roster.h"
#include "proxy/cluster/link/link_pool.h"
#include "proxy/cluster/protocol/owner.h"
#include "proxy/cluster/state/invalidation_queue.h"

struct cluster {
    const struct config *config; /* the first */
    struct secret secret;
    struct invalidation_queue invalidations;
    atomic_int_fast64_t serves_until; /* by fencing_review */
    atomic_uint era;
    uint32_t alone_era; /* until it joins, it trusts only what it has stored under this */

    /* Private. */
    pthread_mutex_t lock;
    struct view *_Atomic view; /* NULL until the node has joined */
    char etcd_fault[ROSTER_FAULT_MAX];
};

/* Returns NULL if memory is short. */
struct cluster *cluster_new(const struct config *config);
void cluster_free(struct cluster *cluster); /* accepts NULL */

/* Takes the view over. */
void cluster_set_view(struct cluster *cluster, struct view *view);
void cluster_set_etcd_fault(struct cluster *cluster, const char *fault);

/* A reference to the present view, or NULL. */
struct view *cluster_hold_view(struct cluster *cluster);

bool cluster_may_serve(const struct cluster *cluster);

/* The entry under this key has changed, so its holders must drop their copies. */
void cluster_note_write(struct cluster *cluster, struct str key);

/* Likewise for every entry that this node manages. */
void cluster_void_copies(struct cluster *cluster);

struct cluster_status {
    struct view *view; /* a reference, or NULL */
    bool may_serve;
    char etcd_fault[ROSTER_FAULT_MAX];
};

void cluster_status(struct cluster *cluster, struct cluster_status *status);

struct cluster_loop {
    struct cluster *cluster;
    struct link_pool links;
    struct view *view; /* private */
};

/* Returns NULL if memory is short. */
struct cluster_loop *cluster_loop_new(struct cluster *cluster, struct loop *loop);
void cluster_loop_free(struct cluster_loop *cluster_loop);

/* The present view, or NULL, without a lock. Hold it to keep it beyond the next call. */
struct view *cluster_loop_view(struct cluster_loop *cluster_loop);

struct owner cluster_loop_owner(struct cluster_loop *cluster_loop, struct str key);
