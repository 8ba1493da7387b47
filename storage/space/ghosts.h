/*
 * The keys that have left lately, in 2 bytes each. One in 2,000 others is taken for one of them.
 * The caller serialises all calls. Starts zeroed.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum ghost {
    GHOST_NONE,
    GHOST_OF_PROBATION, /* evicted from that queue */
    GHOST_OF_MAIN,
    GHOST_OF_REMOVAL, /* it was popular when a caller removed it */
};

struct ghosts {
    struct ghost_bucket *buckets;
    size_t bucket_count; /* a power of two */
};

/* Makes room for between five eighths and four thirds of this many, if memory allows. */
void ghosts_resize(struct ghosts *ghosts, uint64_t count);
void ghosts_destroy(struct ghosts *ghosts);
uint64_t ghosts_bytes(const struct ghosts *ghosts);

void ghosts_add(struct ghosts *ghosts, uint64_t hash, enum ghost kind);
enum ghost ghosts_find(const struct ghosts *ghosts, uint64_t hash);
