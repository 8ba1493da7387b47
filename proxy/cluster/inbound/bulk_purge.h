/* The purge of a selection that another node has asked for. For one loop's thread. */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/cache/objects/selection.h"

/* Adds the text of a NOTICE_SELECTION. */
void sweep_pack_selectors(struct buf *out, const struct selectors *selectors);

struct sweep;

/* Returns NULL if the text is not valid here, or memory is short. */
struct sweep *sweep_start(struct cache_loop *home, struct str selectors, struct task *waiter);

/* It fails if some URL may have escaped. What it has purged is durable after the next sync. */
enum progress sweep_progress(const struct sweep *sweep, uint64_t *purged);

/* Breaks it off if it is under way. Accepts NULL. */
void sweep_free(struct sweep *sweep);
