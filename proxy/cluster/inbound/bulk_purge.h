/* The purge of a selection that another node has asked for. For one loop's thread. */
#pragma once

#include "proxy/cache/objects/selection.h"
#include "proxy/cache/objects/shared.h"

/* Adds the text of an INVALIDATION_SELECTION. */
void bulk_purge_pack_selectors(struct buf *out, const struct selectors *selectors);

struct bulk_purge;

/* Returns NULL if the text is not valid here, or memory is short. */
struct bulk_purge *bulk_purge_start(struct cache_loop *cache_loop, struct str selectors,
                                    struct task *waiter);

/* It fails if some URL may have escaped. What it has purged is durable after the next sync. */
enum progress bulk_purge_progress(const struct bulk_purge *bulk_purge, uint64_t *purged);

/* Breaks it off if it is under way. Accepts NULL. */
void bulk_purge_free(struct bulk_purge *bulk_purge);
