/*
 * The object store: records found by key, in a log on a RAID-5 array.
 *
 * Any thread may call any function. Only store_open and store_close wait for a disk; no other
 * function does, nor for a lock that is held across I/O. Calls on one key take effect in the order
 * in which they were made, and a read sees every change that was asked for before it.
 *
 * Callbacks run on a storage thread, or on the caller's before the call returns. They must be brief
 * and must not call the store.
 */
#pragma once

#include "base/blob.h"
#include "storage/status.h"

struct store_bytes {
    const void *data;
    size_t size;
};

struct store_record {
    struct store_bytes key;
    uint64_t tag;            /* chosen by the caller, to tell this record from others of its key */
    struct store_bytes head; /* can be rewritten in place; may be empty */
    struct store_bytes body; /* never changes; may be empty */

    /* For store_put only. */
    struct store_bytes parent; /* if not empty, the key whose standing and pin it shares */
    bool is_pinned;            /* while there is room. It also keeps the pin of what it replaces. */
};

struct store;

/*
 * Opens the store, or creates it on blank members. Returns NULL and says why in `error`. Missing
 * members and a full or read-only file system are no error: they give a degraded or failed store.
 * Members are taken in again when they return.
 * A failed store must still be told of every put and remove, in case its members come back.
 */
struct store *store_open(const struct store_options *options, char error[STORE_ERROR_MAX]);

/* Completes every callback that is owed, makes everything durable and frees the store. */
void store_close(struct store *store);

/* Writing */

enum store_urgency {
    STORE_IF_CALM, /* refused while store_is_busy, unless the threshold is off */
    STORE_ANYWAY,  /* refused only at the fixed limit on memory for pending writes */
};

enum store_put_result {
    STORE_ACCEPTED,
    STORE_BUSY,        /* worth trying again after on_calm */
    STORE_UNAVAILABLE, /* the array can't be written, or the record is too large */
};

/* Copies the record into the log. Whatever the result, the key's earlier record is gone. */
enum store_put_result store_put(struct store *store, const struct store_record *record,
                                enum store_urgency urgency);

/*
 * Whether the pending writes have passed the threshold (a fixed mark, if that is off), or the disks
 * are seconds behind in making them durable.
 */
bool store_is_busy(const struct store *store);

/*
 * Replaces the head of the record that has this key and tag; `record->body` is ignored. If the new
 * head can't be written, the record is removed: the old head is not read again. The one exception
 * is a renewal (see store_cache_options), which can be undone, synced or not, if L1 is lost or
 * damaged or a member drops its write.
 */
void store_update_head(struct store *store, const struct store_record *record);

/* A hint that store_update_head is likely to follow. */
void store_expect_update(struct store *store, struct store_bytes key);

/* Never refused, and free when there is no such record. Returns whether there was one. */
bool store_remove(struct store *store, struct store_bytes key);

/* Calls `done` once no crash can undo the changes so far, or that has proved impossible. */
void store_sync(struct store *store, void (*done)(void *context, bool durable), void *context);

/* Reading */

/* Asks the index alone, which holds only hashes: a read may still find nothing. */
bool store_contains(struct store *store, struct store_bytes key);

/* Notes a hit that was served from elsewhere, so that the record is kept longer. */
void store_touch(struct store *store, struct store_bytes key);

/* Filled in by the caller, who keeps it and the key's bytes alive until `done` is called. */
struct store_read {
    struct store_bytes key;
    bool may_update;  /* a hint, as store_expect_update */
    bool may_give_up; /* the caller prefers a miss to waiting over a second for the disks */
    bool is_quiet;    /* it does not count as a hit */
    void (*done)(struct store_read *read);

    /* With a size, the result has no head and only this much of the body, or is a miss. */
    size_t part_start, part_size;

    /* The result. `blob` is NULL for a miss; otherwise it holds `record` and is the caller's. */
    struct blob *blob;
    struct store_record record;
    bool has_given_up; /* the miss is of that kind: the record is still stored */
};

/* Whether every member is known to take so long that reads which may give up do so at once. */
bool store_is_stalled(const struct store *store);

/* Returns false, and never calls `done`, if the key is not in the index. */
bool store_get(struct store *store, struct store_read *read);

/* Narrows a result that is a whole record to the part that was asked for, if one was. */
void store_cut_part(struct store_read *read);

/* Zeroed to begin a walk. */
struct store_cursor {
    uint64_t next_hash;
    bool is_at_end;
};

/*
 * Moves the cursor on and reads the record that it has passed, as store_get does but without the
 * body, or returns false at the end. `read->key` is not used. Many reads may be under way at once.
 * A walk meets each record once that is there throughout, in no useful order, and counts as no hit.
 */
bool store_walk(struct store *store, struct store_cursor *cursor, struct store_read *read);

/*
 * Between these two calls, the jobs that this thread asks for are queued without waking the
 * arbitral thread, so that one turn of an event loop costs one wake-up. It must not close the
 * store, or wait for a callback, in between.
 */
void store_batch_begin(struct store *store);
void store_batch_end(struct store *store);

/* Keeping */

/* A record, and its parts from `first` up to `end`. */
struct store_family {
    struct store_bytes key;
    uint64_t tag;
    uint64_t first, end;
};

/*
 * Keeps them from eviction until store_release, including parts that are put meanwhile. The parts
 * outlast a removal of the record too. At most half of the store is held: beyond that, and if the
 * result is NULL, they take their chance.
 */
struct store_hold *store_hold(struct store *store, struct store_family family);
void store_release(struct store_hold *hold); /* accepts NULL; due before store_close */

enum store_pin_result {
    STORE_PINNED,
    STORE_PIN_ABSENT,  /* there is no such record, or the store has failed */
    STORE_PIN_NO_ROOM, /* nothing has changed: at most half of the store is pinned */
};

/* Keeps them until they are unpinned or removed. Both are durable after the next store_sync. */
enum store_pin_result store_pin(struct store *store, struct store_family family);
bool store_unpin(struct store *store, struct store_family family); /* false if it had no pin */

bool store_is_pinned(struct store *store, struct store_bytes key);
bool store_has_pin_room(struct store *store, uint64_t bytes);

/* Administration */

/*
 * Takes the disks and the spare of `options` as the ones that are wanted now. Members are enlarged,
 * added and retired in the background, and the log tells how that goes.
 */
void store_set_disks(struct store *store, const struct store_options *options);

/*
 * Says, a sentence at a time, what opening with these options or store_set_disks would change.
 * Returns false, with the reason in `error`, if the disks' number or sizes would be refused. It
 * reads files and changes none. The store may be open, in any process.
 */
bool store_preview(const struct store_options *options,
                   void (*say)(void *context, const char *sentence), void *context,
                   char error[STORE_ERROR_MAX]);

/* Changes the two options of these names while the store runs. */
void store_tune(struct store *store, unsigned io_threads, int queue_threshold);

/* Bytes of records that it can hold. */
uint64_t store_capacity(const struct store *store);

/*
 * Each starts its work in the background and calls `started` once: with NULL, or with the reason
 * for a refusal. `path` is the configured place of the lost member, or a replacement for it.
 */
typedef void store_started_fn(void *context, const char *refusal);
void store_rebuild(struct store *store, const char *path, store_started_fn *started, void *context);
void store_scrub(struct store *store, store_started_fn *started, void *context);

void store_status(struct store *store, struct store_status *status);
