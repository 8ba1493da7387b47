/*
 * Whether a node may serve what it manages. One that is cut off must stop, since the others will
 * replace it and go on writing. One that has only lost etcd, like everybody else, should not.
 */
#pragma once

#include "proxy/cluster/protocol/hash_ring.h"

struct fencing_evidence {
    int64_t member_until; /* by etcd; 0 if it is known to have been replaced */
    bool has_unread_handoffs;

    /*
     * For each present node: when the latest request left whose reply counted this node in; or 0.
     */
    const int64_t *recognised_at;
};

/* Zeroed but for the two durations at first. */
struct fencing {
    int64_t timeout; /* how long another node's word holds */
    int64_t grace;   /* after a break, how long the others get to deliver what it has missed */
    int64_t backed_since, backed_until, serves_until;
};

/* Returns the time until which it may serve. Call again whenever the evidence changes. */
int64_t fencing_review(struct fencing *fencing, const struct hash_ring *ring,
                       const struct fencing_evidence *evidence, int64_t now);
