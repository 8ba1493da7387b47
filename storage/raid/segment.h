/*
 * Segments, and the map from an address to the segment that holds it.
 *
 * A segment is a run of bands at the same offset on some of the members. It is filled once, from
 * one stream, whose next addresses it takes. Addresses count blocks of data, and a stream never
 * uses one twice while the store is open, so whatever names a segment that is gone finds nothing.
 */
#pragma once

#include <pthread.h>

#include "base/list.h"
#include "storage/raid/block.h"

enum stream {
    STREAM_PROBATION, /* new records */
    STREAM_MAIN,      /* records that have proved their worth */
    STREAM_INDEX_LOG,
    STREAM_COUNT,
    RECORD_STREAMS = STREAM_INDEX_LOG,
};

enum {
    STREAM_ADDRESS_BITS = 47,
    INDEX_LOG_SEGMENTS_MAX = 1024, /* a root lists them */
};

static inline enum stream stream_of(uint64_t address)
{
    return (enum stream)(address >> STREAM_ADDRESS_BITS);
}

static inline uint64_t stream_start(enum stream stream)
{
    return (uint64_t)stream << STREAM_ADDRESS_BITS;
}

/* What is stored of a segment. */
struct segment_layout {
    uint64_t first_address;
    uint64_t first_band;
    uint64_t written_at; /* a member that has completed this commit lacks nothing of it */
    uint64_t queued_at;  /* its place in its queue */
    uint32_t bands;
    uint32_t rows;    /* that have been written */
    uint16_t members; /* a bit for each; 0 if the segment is free */
    uint8_t rotation; /* the member, counted among those, that has the first band's parity */
    uint8_t queue;    /* a stream: its own, or STREAM_MAIN once it has been promoted */
    uint32_t unused;
};

static_assert(sizeof(struct segment_layout) == 48, "format 2");

enum segment_state {
    SEGMENT_UNUSABLE, /* free, but too few members reach that far */
    SEGMENT_FREE,
    SEGMENT_OPEN,
    SEGMENT_QUEUED,
    SEGMENT_CONDEMNED, /* it can still be read, until its space is needed */
    SEGMENT_EMPTIED,   /* its records have been moved, and it is freed once that is durable */
};

struct segment {
    struct segment_layout layout;

    /* The rest is storage/space's, but for the last member. */
    enum segment_state state;
    struct list link, sparse_link, misfit_link, unsaved_link;
    uint64_t live_bytes, pinned_bytes;
    uint32_t records; /* that begin in it */
    uint32_t holds;
    uint32_t saved_rows;   /* whose stripe ends are in the index log */
    bool is_damaged;       /* it has rows without redundancy */
    uint64_t needed_until; /* a crash before this commit must find it as it is */

    uint64_t stripe_ends[]; /* per band, a bit for the last row of each stripe */
};

/* Data blocks in a row across these members. */
static inline unsigned columns_of(uint32_t members)
{
    unsigned width = __builtin_popcount(members);
    return width > 1 ? width - 1 : width;
}

/* The address after its last written block. */
static inline uint64_t segment_end(const struct segment_layout *layout)
{
    return layout->first_address + (uint64_t)layout->rows * columns_of(layout->members);
}

/*
 * Changing it, or the layout or state of a segment in it, takes both its lock and the store's.
 * Reading takes either. Segments are freed only with the store.
 */
struct segment_map {
    pthread_mutex_t lock;
    uint64_t *addresses; /* sorted: the first of each segment */
    struct segment **segments;
    size_t count, room;
};

void segment_map_init(struct segment_map *map);
void segment_map_destroy(struct segment_map *map);

/* Makes room for this many segments. Returns false when memory is short. */
bool segment_map_reserve(struct segment_map *map, size_t room);
void segment_map_add(struct segment_map *map, struct segment *segment);
void segment_map_remove(struct segment_map *map, const struct segment *segment);

/* How many segments begin at or before the address. */
size_t segment_map_rank(const struct segment_map *map, uint64_t address);

/* The segment that holds the address or, if it is open, is going to. May be NULL. */
struct segment *segment_map_find(const struct segment_map *map, uint64_t address,
                                 unsigned band_rows);
