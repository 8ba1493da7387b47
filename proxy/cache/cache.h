/* Opening and closing the cache, and each loop's way into it. */
#pragma once

#include "proxy/cache/objects/shared.h"

/* As store_preview, which reads files: for commands. It adds a line for each sentence. */
bool cache_preview_disks(const struct config *config, struct buf *sentences,
                         char error[STORE_ERROR_MAX]);

/* The first opens the store too, if there are disks. Both log the cause of a failure: NULL. */
struct cache *cache_open(const struct config *config);
struct store *cache_open_store(struct cache *cache, const struct config *config);

/* Writes the dirty heads and the backlog. There is a store. */
void cache_save(struct cache *cache);

/*
 * Saves, and closes the store. Every cache_loop must have
 * ended, but the loops must still exist, since the store may owe them reads.
 */
void cache_close(struct cache *cache);
void cache_free(struct cache *cache);

/* Puts new settings in force. A loop may be reading the old ones until its current task ends. */
void cache_set_config(struct cache *cache, const struct config *config);

/* cache_loop_destroy is due whatever this returns, once the loop's exchanges have ended. */
bool cache_loop_init(struct cache_loop *cache_loop, struct cache *cache, struct loop *loop,
                     struct str name);
void cache_loop_destroy(struct cache_loop *cache_loop);
