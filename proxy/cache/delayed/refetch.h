/* One delayed object, asked for again. Only what the disks still lack comes from the origin. */
#pragma once

#include "proxy/cache/exchange/exchange.h"

/* A zeroed refetch is idle. */
struct refetch {
    struct deferred *item; /* may be set before it is started */
    struct exchange *exchange;
    bool went_to_origin;
};

/* If its item may no longer be fetched, that is dropped and the refetch is idle again. */
void refetch_start(struct refetch *refetch, struct cache_loop *cache_loop, struct task *task);

/*
 * Pulls bytes while `*budget` is above zero, and takes them from it. At its end it is idle again.
 */
void refetch_advance(struct refetch *refetch, int64_t *budget);

/* Breaks it off, and returns its item to the backlog. */
void refetch_suspend(struct refetch *refetch, struct backlog *backlog);
