/* The invalidations of one request's writes, and its wait for them. For one loop's thread. */
#pragma once

#include "proxy/cluster/state/cluster.h"

#define PURGE_NOT_DELIVERED                                                                        \
    "The purge has taken effect on this node, but another could be reached neither directly nor "  \
    "through etcd. Check `wisecache status`, and purge again."

/* Zeroed but for the first two members at first. On a single machine it is always done. */
struct invalidation_wait {
    struct cluster_loop *home; /* may be NULL */
    struct task *task;         /* is posted when it may be done */

    /* Private. */
    struct awaited_invalidation *latest;
    bool has_failed;
};

/* `purged`, unless NULL, grows by the URLs that others have purged once the wait has ended. */
void invalidation_wait_add(struct invalidation_wait *wait, struct invalidation invalidation,
                           uint64_t *purged);

/* As invalidation_queue_follow. */
void invalidation_wait_follow(struct invalidation_wait *wait, struct invalidation invalidation,
                              uint64_t *purged);

enum progress invalidation_wait_progress(const struct invalidation_wait *wait);

/* The invalidations go on without it. */
void invalidation_wait_end(struct invalidation_wait *wait);
