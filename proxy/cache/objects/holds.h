/*
 * Holds, which keep in the store what a transfer has yet to read. They are listed, so that they can
 * follow the store through a restart. Any thread may call these, and none waits.
 */
#pragma once

#include "proxy/cache/objects/catalog.h"

struct hold;

/* Keeps the object, and the slices that hold `span`. Both may return NULL. */
struct hold *hold_object(struct catalog *catalog, const struct entry *object, struct span span);
struct hold *hold_family(struct catalog *catalog, struct store_family family);
void hold_release(struct hold *hold); /* accepts NULL */

/* While the loops are paused: moves every hold to the catalog's store, or to its queue. */
void holds_move(struct catalog *catalog);
