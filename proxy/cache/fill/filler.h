/*
 * Drives the fetch behind one fill, on the loop of the request that started it: its leader. It
 * lives on if the leader goes away, for as long as anybody follows.
 */
#pragma once

#include "proxy/cache/fill/fetch_plan.h"
#include "proxy/cache/fill/fill.h"
#include "proxy/cache/objects/shared.h"
#include "proxy/http/storable.h"
#include "proxy/origin/fetch.h"

struct filler;

/* What only the leader learns, by the time of the result. Zeroed but for `task` at first. */
struct leader {
    struct task *task;
    struct piece interim;   /* 1xx heads, which the leader takes as they come */
    int status;             /* the origin's; 0 if it gave none */
    struct problem problem; /* why it gave none */
    enum unstored unstored;
    bool invalidates;      /* as in the admission */
    bool has_own_range;    /* the origin was asked for another range than the client's */
    bool is_refused;       /* the client's own range might fare better than that one has */
    struct entry *object;  /* what to serve, even if followers may not */
    struct buf own_fields; /* lines of the reply that no other client may see */
    bool is_first_hand;    /* the object is new, so the origin's Age, if any, is among those */
    struct fetch *fetch;   /* the leader's to relay, if the reply is not for the cache */

    struct filler *filler; /* private */
};

/* Lets go of the filler and of all that it has left but `own_fields`, which the leader frees. */
void leader_reset(struct leader *leader);

/* Starts fetching for a new fill. `leader` may be NULL. On failure the fill ends as unshared. */
void filler_start(struct cache_loop *cache_loop, struct fill *fill, const struct query *query,
                  const struct fetch_plan *plan, struct leader *leader);

/* Breaks off all the loop's fillers. */
void fillers_stop(struct cache_loop *cache_loop);
