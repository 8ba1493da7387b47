/* What the admin port asks of the cache. Call on any loop. */
#pragma once

#include "proxy/event/loop.h"
#include "proxy/http/freshness.h"
#include "proxy/http/url.h"
#include "proxy/log/misses.h"

#define CACHE_PURGE_NOT_DURABLE                                                                    \
    "The purge has taken effect, but could not be written to disk, so a restart may undo it. "     \
    "Check the members, and purge again."

struct cache;
struct selection;

/*
 * Begins the purge of a selection, so that nothing of it arrives behind a walk: its part of the
 * backlog is dropped, and so is any fetch of it that is under way, and any copy that another
 * node could hand back. Call it, with `*step` 0 at first, until it returns true.
 */
bool cache_purge_arrivals(struct cache *cache, struct selection *selection, size_t *step);

/*
 * Ends that purge, after the walk. Returns false if the store has failed, since without its index
 * it can't say what it will hold if its members come back.
 */
bool cache_purge_remains(struct cache *cache);
bool cache_store_has_failed(struct cache *cache);

struct cache_report {
    enum {
        CACHED_NOTHING,
        CACHED_OBJECT,
        CACHED_VARIANTS
    } what;
    bool in_memory, on_disk;
    bool is_pinned;          /* with nothing cached, the pin waits for the next version */
    enum miss_reason reason; /* why nothing is cached, if that is known */

    /* For an object. Its freshness is under the URL's rule. */
    int status;
    bool is_private;
    uint64_t length, slices, slices_present;
    struct freshness freshness;

    /* For variants. */
    struct str vary;
    unsigned variants;
};

/* Calls `done` once, later, on `loop`. Returns false instead if memory is short. */
bool cache_inspect(struct cache *cache, struct loop *loop, const struct url *url,
                   void (*done)(void *context, const struct cache_report *report), void *context);
