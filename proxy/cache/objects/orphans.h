/*
 * Finds the variants of a list that is purged or replaced while it is on disk alone. Only the list
 * names them, so it is read just before it goes. Any thread may call it.
 */
#pragma once

#include "proxy/cache/objects/entry.h"

/* Starts zeroed. */
struct orphans {
    struct orphan_read *_Atomic finished;
};

/* Reads what the store has under the URL now. */
void orphans_read(struct orphans *orphans, struct store *store, struct key url);

/* Visits each list that has been read since the last call. `visit` may be NULL. */
void orphans_collect(struct orphans *orphans,
                     void (*visit)(void *context, const struct entry *list), void *context);
