/*
 * Reads an object's body from wherever each slice is: the object itself, a fill, memory or disk.
 * A slice that is nowhere is fetched, if it can be proved to be of the same version.
 */
#pragma once

#include "proxy/cache/fill/fill.h"
#include "proxy/cache/objects/holds.h"
#include "proxy/cache/objects/lookup.h"
#include "proxy/cache/objects/query.h"
#include "proxy/cache/objects/shared.h"
#include "proxy/event/timeout.h"

enum {
    READER_HELD_MAX = 8,
    READER_PART_MIN = 28 * 1024, /* of a slice, read from disk when the budget is used up */
};

/* Zeroed but for `cache_loop`, `query` and the follower's settings at first. */
struct reader {
    struct cache_loop *cache_loop;
    const struct query *query;
    struct entry *object;
    struct follower follower;
    bool must_await_disk; /* the origin has been tried in place of slow disks, in vain */
    bool is_continuation; /* of a download that is being stored: what it reads is no reuse */
    struct span extent;   /* as last given to reader_hold_in_store */

    /* Private. */
    struct hold *hold;
    struct lookup lookup;
    struct entry *slice; /* or a part of one */
    uint64_t slice_start;
    unsigned vain_fetches;
    bool has_skipped_disk;
    struct timeout silence; /* while it waits for others */
    unsigned silences;
    struct entry *held[READER_HELD_MAX]; /* by their place in the object, until they are read */
};

enum read_result {
    READ_BYTES,
    READ_WAIT,
    READ_END, /* `wanted` starts at the end of a body whose length was unknown */
    READ_FAILED,
    READ_SILENT, /* a wait for another's fetch, or for a slower client, has lasted too long */
    READ_LOST,   /* these bytes of this version can't be had */
};

/* Gives the first bytes of `wanted`. A background reader gets pieces with a length but no bytes for
 * the slices that are on disk already. */
enum read_result reader_read(struct reader *reader, struct span wanted, struct piece *piece);

/*
 * Keeps the slices in `extent` in the store, those that are still to come too, until the reader
 * turns to another version. It replaces any earlier hold.
 */
void reader_hold_in_store(struct reader *reader, struct span extent);

/*
 * A slice that can't be fetched again may be unreadable, or leave memory before its turn, which
 * would cut the reply. So of such an object, if it has at most READER_HELD_MAX slices, this takes
 * hold of those in `wanted`. It fails, and gives the slice in `gap`, if one is gone. While the
 * budget is tight, it leaves those on disk where they are.
 */
enum progress reader_hold_slices(struct reader *reader, struct span wanted, struct span *gap);

/* Whether the origin may be asked for what is stored, if the disks are too slow. */
bool reader_may_skip_disk(const struct reader *reader);

/* Whether the byte at this offset can be had without the disk. */
bool reader_is_in_memory(const struct reader *reader, uint64_t offset);

/* Finds the first run of whole slices that the cache lacks within `wanted`. */
bool reader_find_gap(struct reader *reader, struct span wanted, struct span *gap);

/* Turns to this object, and goes on following any fill. */
void reader_open(struct reader *reader, struct entry *object);

/* Goes on with the object and the fill of `other`, which has the same task. */
void reader_take_over(struct reader *reader, struct reader *other);

/* Lets go of the object and of any fill. */
void reader_reset(struct reader *reader);
