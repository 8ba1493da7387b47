/*
 * The members' space as segments: which are free, which each stream is filling, and how much of
 * each is live. No I/O. The caller serialises all calls, and the map's lock is taken here.
 *
 *   FREE ─► OPEN ─► QUEUED ─┬─► CONDEMNED ─► OPEN again, or QUEUED if it turns out to be wanted
 *                           └─► EMPTIED ─► FREE
 */
#pragma once

#include "storage/options.h"
#include "storage/raid/geometry.h"
#include "storage/space/entry.h"

struct segment_queue {
    struct list segments; /* oldest first */
    uint64_t bytes;
};

/* The addresses of a segment that is gone. The index may still have entries that lie there. */
struct dropped_segment {
    uint64_t first_address, end_address;
    uint64_t commit; /* that makes its going durable */
    enum stream queue;
};

struct space {
    struct segment_map map;
    unsigned band_rows;
    uint64_t first_band;
    uint64_t
        member_bands[STORE_MEMBERS_MAX]; /* where each member is to end; 0 if it is to have none */
    uint64_t fit_from[STREAM_COUNT];     /* a segment that begins before this is a misfit */

    struct segment **all; /* by their place on the members */
    size_t count;
    uint64_t heads[STREAM_COUNT]; /* the address of each stream's next row */
    uint64_t next_commit;         /* which will save what changes now */
    uint64_t clock;               /* for `queued_at` */

    struct segment_queue queues[STREAM_COUNT], free, condemned, emptied;
    struct list sparse;  /* queued, and mostly dead: the deadest tend to be first */
    struct list misfits; /* on other members than they should be, or damaged */
    struct list unsaved;
    struct dropped_segment *dropped; /* oldest first */
    size_t dropped_count, dropped_room;

    uint64_t capacity, usable_count; /* of all segments, on the members that they should be on */
    uint64_t live_bytes, pinned_bytes, held_bytes, misfit_bytes, records;
};

/* space.c */

void space_init(struct space *space);
void space_destroy(struct space *space);

/* Forgets all segments. */
void space_reset(struct space *space, const struct geometry *geometry);

/* What it holds when it is full, and what it would on the members that fit. */
uint64_t space_segment_bytes(const struct space *space, const struct segment *segment);
uint64_t space_fitting_bytes(const struct space *space, const struct segment *segment);

static inline struct segment *space_find(const struct space *space, uint64_t address)
{
    return segment_map_find(&space->map, address, space->band_rows);
}

static inline struct segment *space_first(const struct segment_queue *queue)
{
    return list_is_empty(&queue->segments)
               ? NULL
               : CONTAINER_OF(queue->segments.next, struct segment, link);
}

/* Bytes in segments that can be opened at once. */
static inline uint64_t space_ready(const struct space *space)
{
    return space->free.bytes + space->condemned.bytes;
}

/* Bytes from the stream's head to the end of its open segments. */
uint64_t space_open_bytes(const struct space *space, enum stream stream);

/* Opens segments until there are that many. Returns false, having done nothing, if too few are
 * ready. */
bool space_open(struct space *space, enum stream stream, uint64_t bytes);

/* Takes the next rows of the stream's open segment, within one band, as a stripe. */
void space_write_rows(struct space *space, enum stream stream, unsigned rows);

/* Changes of state. Each is for a segment that is not open. */
void space_requeue(struct space *space, struct segment *segment, enum stream queue);
void space_reprieve(struct space *space, struct segment *segment); /* back to its place */
void space_condemn(struct space *space, struct segment *segment);
void space_note_emptied(struct space *space, struct segment *segment);
void space_drop(struct space *space, struct segment *segment);

/* Its layout has to be saved. If it is written to, `commit` is the one that will flush that. */
void space_note_change(struct space *space, struct segment *segment, uint64_t commit);

/* Frees what was waiting for this commit. */
void space_note_commit(struct space *space, uint64_t commit);

/* For this folder only. */
void space_enter(struct space *space, struct segment *segment, enum segment_state state);
void space_leave_queue(struct space *space, struct segment *segment);

/* layout.c */

/* The size of a new segment, if the members have this many bands. */
uint64_t space_bands_for(uint64_t member_bands);

/* Says how many bytes of each member are to be used from now on. space_fit must follow. */
void space_want_members(struct space *space, const uint64_t member_bytes[STORE_MEMBERS_MAX]);

/*
 * Adds a segment that is in use, for the caller to fill in its stripe ends. They come in the order
 * of their places, and space_resume follows the last. Returns NULL when memory is short.
 */
struct segment *space_load(struct space *space, const struct segment_layout *layout);

/* Queues those that were loaded, and reopens those that end at the streams' `heads`. */
bool space_resume(struct space *space, const uint64_t heads[STREAM_COUNT]);

/*
 * Cuts any new space into segments, and finds and closes the misfits. No stream may have bytes
 * beyond its head. Returns false if memory was too short for all of the new space.
 */
bool space_fit(struct space *space);

/* Makes it a misfit. If it is open, its stream may have no bytes beyond its head. */
void space_note_damage(struct space *space, struct segment *segment);

/* The members that it would be on if it were opened now: all that reach its end, or none. */
uint32_t space_fitting_members(const struct space *space, const struct segment *segment);

/* The band after the last that a segment uses of the member. */
uint64_t space_member_end(const struct space *space, unsigned slot);

/* A bit for each member that holds data alone, or is going to. */
uint32_t space_unprotected(const struct space *space);

/* usage.c: records are counted in every segment that they reach into. */

/* Whether all of the record is in segments that exist. The map's lock is enough for this one. */
bool space_has(const struct space *space, struct index_entry entry);

/* The segments of a record, one by one. `segment` is NULL at first, and after the last. */
struct segment *space_next_of(const struct space *space, struct index_entry entry,
                              const struct segment *segment);

/* How many of the record's bytes lie in the segment. */
uint64_t space_overlap(const struct space *space, const struct segment *segment,
                       struct index_entry entry);

void space_add_record(struct space *space, struct index_entry entry);
void space_remove_record(struct space *space, struct index_entry entry);

/* Lists a queued segment as sparse, if it is. */
void space_review_sparse(struct space *space, struct segment *segment);

void space_hold(struct space *space, struct segment *segment);
void space_release(struct space *space, struct segment *segment);
