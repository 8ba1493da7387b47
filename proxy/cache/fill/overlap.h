/*
 * Asks the server that has sent a new part of an object for some bytes that the cache has of it
 * already, and compares them. That takes a request of its own, since those bytes may lie anywhere.
 */
#pragma once

#include "proxy/cache/fill/fetch_plan.h"
#include "proxy/cache/objects/shared.h"

struct overlap;

/* `part` is the head of the reply to the plan. All are borrowed. NULL if memory is short. */
struct overlap *overlap_new(struct cache_loop *cache_loop, const struct query *query,
                            const struct fetch_plan *plan, const struct response *part,
                            struct task *task);
void overlap_free(struct overlap *overlap); /* accepts NULL */

/* Fails if the bytes differ, or can't be compared within cache.collapse_timeout. */
enum progress overlap_compare(struct overlap *overlap);
