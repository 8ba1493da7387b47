/* The notices of one request's writes, and its wait for them. For one loop's thread. */
#pragma once

#include "proxy/cluster/state/cluster.h"

#define DISPATCH_FAILURE                                                                           \
    "The purge has taken effect on this node, but another could be reached neither directly nor "  \
    "through etcd. Check `wisecache status`, and purge again."

/* Zeroed but for the first two members at first. On a single machine it is always done. */
struct dispatch {
    struct cluster_loop *home; /* may be NULL */
    struct task *task;         /* is posted when it may be done */

    /* Private. */
    struct dispatched *latest;
    bool has_failed;
};

/* `purged`, unless NULL, grows by the URLs that others have purged once the dispatch has ended. */
void dispatch_add(struct dispatch *dispatch, struct notice notice, uint64_t *purged);

/* As notices_follow. */
void dispatch_follow(struct dispatch *dispatch, struct notice notice, uint64_t *purged);

enum progress dispatch_progress(const struct dispatch *dispatch);

/* The notices go on without it. */
void dispatch_end(struct dispatch *dispatch);
