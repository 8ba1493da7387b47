/*
 * The memory that all transfers of the process share: cache.transfer_memory. Nobody waits for it.
 * Whoever is about to take some asks how much is fitting, and makes do with that. Any thread may
 * call it.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* name, and the label that the metrics show */
#define BUDGET_USES(X)                                                                             \
    X(FILLS, "fills")     /* slices that are arriving, or in a fill's window */                    \
    X(HITS, "hits")       /* read from disk, and not yet sent */                                   \
    X(EVICTED, "evicted") /* gone from the memory cache, and not yet sent */                       \
    X(RELAYS, "relays")   /* read from an origin, and not yet sent or put into a slice */          \
    X(UPLOADS, "uploads")                                                                          \
    X(TUNNELS, "tunnels")                                                                          \
    X(TLS, "tls") /* records for which a client's socket had no room */

enum budget_use {
    BUDGET_NONE,
#define X(name, label) BUDGET_##name,
    BUDGET_USES(X)
#undef X
    BUDGET_USE_COUNT
};

enum {
    BUDGET_COUNTED_MIN = 8 * 1024,     /* less is part of what any connection costs */
    BUDGET_PIECE_MIN = 16 * 1024 - 64, /* always granted. With a header it is one size of malloc. */
};

/* In quarters of the limit. What matters less stops at a lower mark. */
enum budget_mark {
    BUDGET_HALF = 2,
    BUDGET_MOST = 3,
    BUDGET_ALL = 4,
};

void budget_set_limit(uint64_t limit); /* there is none at first */
void budget_add(enum budget_use use, int64_t bytes);
uint64_t budget_used(enum budget_use use);

/* For a buffer that now takes `size` bytes. `*counted` is 0 at first, and must end so. */
void budget_track(enum budget_use use, size_t *counted, size_t size);

bool budget_has_room(uint64_t bytes, enum budget_mark mark);

/* From half of the limit on, nothing is read ahead or kept in case it is wanted. */
static inline bool budget_is_tight(void)
{
    return !budget_has_room(0, BUDGET_HALF);
}

/* How much to read at once: `most` until it is tight, and then ever less, to `least` at `mark`. */
size_t budget_share(size_t least, size_t most, enum budget_mark mark);
