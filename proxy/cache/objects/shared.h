/* The state that all requests share: that of the whole cache, and that of each loop. */
#pragma once

#include "proxy/cache/objects/backlog.h"
#include "proxy/cache/objects/expiring_set.h"
#include "proxy/cache/objects/transcript.h"
#include "proxy/event/gate.h"
#include "proxy/origin/upstream.h"

struct cache {
    struct catalog catalog;
    struct fills *fills;
    /* URLs whose last reply could not be shared: nobody waits for one */
    struct expiring_set hit_for_miss;
    /* URLs whose origin has refused a range that was not a client's */
    struct expiring_set exact_ranges;
    /* where the next range of a download that is being stored would start: see exchange/reuse.c */
    struct expiring_set continuations;
    struct slice_checksums checksums;
    struct backlog backlog;
    struct gate calm; /* opens when the disk queue has fallen to its low-water mark */
};

/* Whether the disks are too busy to store more. If so, `task` is posted when that has passed. */
bool cache_await_calm(struct cache *cache, struct gate_waiter *waiter, struct task *task);

/*
 * Drops a URL's key, as the rules made it, from this node with all its variants and slices, and
 * returns whether anything was cached. It is durable after the next store_sync.
 */
bool cache_purge_key(struct cache *cache, struct str key);

struct cache_loop {
    struct cache *cache;
    struct upstream upstream;
    struct cluster_loop *cluster; /* NULL on a single machine */
    struct list fillers;
    size_t unattended_fillers;
};
