/*
 * What to keep. The policy is of S3-FIFO's kind, carried out a segment at a time.
 *
 * A new record is on probation. If it is hit there, or comes back while it is still a ghost, it
 * joins the main queue, where hits buy it further rounds. As in ARC, space moves to the queue whose
 * ghosts come back more often. When a segment's turn comes, its survivors are copied out if they
 * are few and the budget allows. Otherwise it stays where it is. Either way, nothing that has been
 * hit is lost.
 *
 * No I/O: `wisecache replay` runs the same code. The caller serialises all calls but
 * manifest_sweep.
 */
#pragma once

#include "storage/space/ghosts.h"
#include "storage/space/index.h"
#include "storage/space/space.h"

struct eviction {
    struct space *space;
    struct index *index;
    struct ghosts ghosts;
    uint64_t probation_target;        /* bytes; the main queue gets the rest */
    uint64_t evicted[RECORD_STREAMS]; /* bytes that have left each queue lately */
    uint64_t credit;                  /* bytes that may be copied */
    uint64_t shortfall;               /* bytes that a caller has found no room for */
    bool has_demand;     /* the reserve has not been whole since a record was offered */
    uint64_t idle_turns; /* segments that have stayed since one went */
};

/* The entries that lie in some segments, found by one sweep of the index. Starts zeroed. */
struct manifest {
    struct dropped_segment *ranges; /* by address; `commit` is 0 for a segment that is in use */
    size_t range_count;
    struct entries entries; /* by position */
};

/* One segment's turn. Starts zeroed. */
struct eviction_turn {
    struct segment *segment;
    uint64_t first_address;   /* tells whether it has been dropped since */
    struct entries survivors; /* to be copied before eviction_end_turn, with their new hits */
    enum stream stream;       /* that they go to */
    bool must_be_durable;     /* a crash may not cost any of them */
};

/* After the space has changed its capacity. */
void eviction_init(struct eviction *eviction, struct space *space, struct index *index);

/* Bytes of records that the space can hold, and the most records. */
uint64_t eviction_capacity(const struct space *space);
uint64_t eviction_records_max(const struct space *space);

/* Bytes that are kept ready for new records. */
uint64_t eviction_reserve(const struct space *space);

/* The stream for a new record. Its parent's hash may be 0. */
enum stream eviction_choose_stream(struct eviction *eviction, uint64_t hash, uint64_t parent,
                                   uint64_t size);

/* A caller wants room. Until then, neither hits nor a start make the reserve evict anything. */
void eviction_note_demand(struct eviction *eviction);

/* A caller has stored so many bytes, or removed this record. */
void eviction_note_put(struct eviction *eviction, uint64_t size);
void eviction_note_removal(struct eviction *eviction, struct index_entry entry);

/* The record has been hit or pinned, so a condemned segment of its gets another turn. */
bool eviction_reprieve(struct eviction *eviction, struct index_entry entry);

/* Bytes that should be ready now. */
uint64_t eviction_room_wanted(const struct eviction *eviction);

/* Whether too little is ready, or records are too many. */
bool eviction_is_due(const struct eviction *eviction);

/* Whether every segment has had its turns, and none could go. */
bool eviction_is_stuck(const struct eviction *eviction);

/* Ends being stuck, after a hold or a pin has ended. */
void eviction_retry(struct eviction *eviction);

/* The segment whose turn it is, or NULL. */
struct segment *eviction_next(struct eviction *eviction);

bool manifest_has(const struct manifest *manifest, const struct segment *segment);
void manifest_clear(struct manifest *manifest);

/*
 * A new manifest, in three steps: of `next`, which may be NULL, of those that are likely to follow
 * it, and of the segments whose going is durable. The first fails if memory is short.
 */
bool manifest_plan(struct manifest *manifest, struct eviction *eviction, const struct segment *next,
                   uint64_t durable_commit);
void manifest_sweep(struct manifest *manifest, struct index *index);

/* Makes a ghost of the manifest's entry, if its segment is gone. Returns whether it did. */
bool manifest_evict(const struct manifest *manifest, struct eviction *eviction, size_t number);

/* The first of the manifest's entries that may reach into the segment. */
size_t manifest_first_in(const struct manifest *manifest, const struct segment *segment);

enum fate {
    FATE_STAYS, /* its turn is over */
    FATE_GOES,  /* once the survivors have been copied */
    FATE_WAITS, /* for a commit to free the room for that */
};

enum fate eviction_judge(struct eviction *eviction, const struct manifest *manifest,
                         struct segment *segment, struct eviction_turn *turn);

/* `is_complete` is false if a survivor could have been copied, but was not. */
void eviction_end_turn(struct eviction *eviction, struct eviction_turn *turn, bool is_complete);
