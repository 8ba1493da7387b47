/* The cache's part in a restart: giving the store up while transfers go on, and taking it back. */
#pragma once

#include "proxy/cache/objects/shared.h"

/* The loops that use the cache, beside the caller's. They are paused for a moment. */
struct cache_users {
    struct loop *const *loops;
    size_t count;
};

/* Closes the store as cache_close does. From then on the catalog's calls go to the queue. */
void cache_give_up_store(struct cache *cache, struct cache_users users, struct store_queue *queue);

/*
 * Opens the store again, and makes the calls that have waited. If it can't be opened, the log says
 * why, and the cache is in memory alone.
 */
void cache_take_back_store(struct cache *cache, struct cache_users users);

/*
 * Makes a put or a removal that the process before this one has asked for. That knows of no purge
 * here, so any since this one's start outdates a put.
 */
void cache_make_change(struct cache *cache, const struct message *call);
