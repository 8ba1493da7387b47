/*
 * The invalidations of one request's writes, and its wait for them. For one loop's thread. A wait
 * whose `cache_loop` is NULL, as on a single machine, is always done.
 */
#pragma once

#include "proxy/cache/objects/peers.h"
#include "proxy/cluster/state/cluster.h"

/* `purged`, unless NULL, grows by the URLs that others have purged once the wait has ended. */
void invalidation_wait_add(struct invalidation_wait *wait, struct invalidation invalidation,
                           uint64_t *purged);

/* As invalidation_queue_follow. */
void invalidation_wait_follow(struct invalidation_wait *wait, struct invalidation invalidation,
                              uint64_t *purged);

enum progress invalidation_wait_progress(const struct invalidation_wait *wait);

/* The invalidations go on without it. */
void invalidation_wait_end(struct invalidation_wait *wait);
