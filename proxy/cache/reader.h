/*
 * Reads an object's body from wherever each slice is: the object itself, a fill, memory or disk.
 * A slice that is nowhere is fetched, if the object's validator can prove it the same version.
 */
#pragma once

#include "proxy/cache/cache.h"
#include "proxy/cache/lookup.h"
#include "proxy/cache/query.h"

/* Zeroed but for `home`, `query` and the follower's settings at first. */
struct reader {
    struct cache_loop *home;
    const struct query *query;
    struct entry *object;
    struct follower follower;

    /* Private. */
    struct lookup lookup;
    struct entry *slice;
    uint64_t slice_start;
    unsigned vain_fetches;
};

enum reading {
    READING_BYTES,
    READING_WAIT,
    READING_END, /* `wanted` starts at the end of a body whose length was unknown */
    READING_FAILED,
};

/* Gives the first bytes of `wanted`. A background reader gets pieces with a length but no bytes for
 * the slices that are on disk already. */
enum reading reader_read(struct reader *reader, struct span wanted, struct piece *piece);

/* Whether the byte at this offset can be had without the disk. */
bool reader_is_in_memory(const struct reader *reader, uint64_t offset);

/* Finds the first run of whole slices that the cache lacks within `wanted`. */
bool reader_find_gap(struct reader *reader, struct span wanted, struct span *gap);

/* Lets go of the object and of any fill. The reader can then be given another object. */
void reader_reset(struct reader *reader);
