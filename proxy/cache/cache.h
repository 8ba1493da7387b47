/* The cache that all loops share, and each loop's way into it. */
#pragma once

#include "proxy/cache/fill/fill.h"
#include "proxy/cache/objects/backlog.h"
#include "proxy/cache/objects/expiring_set.h"
#include "proxy/cache/objects/transcript.h"
#include "proxy/event/gate.h"
#include "proxy/origin/upstream.h"

struct cache {
    struct catalog catalog;
    struct fills fills;
    struct expiring_set
        hit_for_miss; /* URLs whose last reply could not be shared: nobody waits for one */
    struct expiring_set
        exact_ranges; /* URLs whose origin has refused a range that was not a client's */
    struct slice_checksums checksums;
    struct backlog backlog;
    struct gate calm; /* opens when the disk queue has fallen to its low-water mark */
};

/* Opens the store too, if there are disks. Logs the cause and returns NULL on failure. */
struct cache *cache_open(const struct config *config);

/*
 * Writes the dirty heads and the delayed record, and closes the store. Every cache_loop must have
 * ended, but the loops must still exist, since the store may owe them reads.
 */
void cache_close(struct cache *cache);
void cache_free(struct cache *cache);

/* Puts new settings in force. A loop may be reading the old ones until its current task ends. */
void cache_set_config(struct cache *cache, const struct config *config);

/* Whether the disks are too busy to store more. If so, `task` is posted when that has passed. */
bool cache_await_calm(struct cache *cache, struct gate_waiter *waiter, struct task *task);

struct cache_loop {
    struct cache *cache;
    struct upstream upstream;
    struct cluster_loop *cluster; /* NULL on a single machine */
    struct list fillers;
    size_t unattended_fillers;
};

/* cache_loop_destroy is due whatever this returns, once the loop's exchanges have ended. */
bool cache_loop_init(struct cache_loop *home, struct cache *cache, struct loop *loop,
                     struct str name);
void cache_loop_destroy(struct cache_loop *home);
