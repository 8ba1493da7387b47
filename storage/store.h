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

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "base/blob.h"

enum {
    STORE_MEMBERS_MAX = 16,
    STORE_KEY_MAX = 32 * 1024,
    STORE_HEAD_MAX = 96 * 1024,
    STORE_BODY_MAX = 1024 * 1024,
    STORE_ERROR_MAX = 512,
};

enum {
    STORE_THRESHOLD_AUTO = 0, /* io_threads / members / 2, and at least 1 */
    STORE_THRESHOLD_OFF = -1,
};

struct store_disk {
    const char *path; /* a file, a block device or an nbd:// URL */
    uint64_t size;    /* bytes to use; 0 takes the whole of a block device or export */
};

enum store_severity {
    STORE_NOTICE,
    STORE_WARNING,
    STORE_ERROR,
};

struct store_record;

/* The block cache and the parity groups, as docs/internals/small-writes.md describes them. */

#define STORE_CACHE_BYTES_MAX ((uint64_t)1 << 32)

enum store_block_cache {
    STORE_BLOCKS_OFF,
    STORE_BLOCKS_BASELINE, /* L1 takes writes only */
    STORE_BLOCKS_MODEL1,   /* what is read is copied into L1 too */
    STORE_BLOCKS_MODEL2,   /* the levels hold different blocks */
};

enum store_staging {
    STORE_STAGE_OFF,  /* the levels hold only what writes have left there */
    STORE_STAGE_SLOW, /* only reads that the page cache could not answer are kept */
    STORE_STAGE_ALWAYS,
};

enum store_parity_groups {
    STORE_PARITY_OFF,
    STORE_PARITY_SEPARATE,
    STORE_PARITY_ADAPTIVE,
};

/* Zeroed, it turns everything off. Sizes are in bytes. */
struct store_cache_options {
    enum store_block_cache model;
    enum store_staging staging;
    enum store_parity_groups parity;
    uint64_t l1_size, l1_line;
    unsigned l1_ways;
    uint64_t l2_size, l2_line; /* the parity groups take their room from this size */
    uint64_t destage_ms;       /* how long a block may stay dirty in L1 */
    uint64_t write_delay_ms;   /* how long the caller may hold an expected update back */

    /*
     * Whether it is harmless if the head of `before` comes back in the place of that of `after`.
     * Only such an update, a renewal, may stay in L1 alone. Of key and body it gets only the sizes.
     * It is called on a storage thread. If it is NULL, no update is a renewal.
     */
    bool (*is_renewal)(const struct store_record *before, const struct store_record *after);
};

struct store_options {
    struct store_disk disks[STORE_MEMBERS_MAX];
    size_t disk_count;
    struct store_disk spare; /* its path is NULL if there is none */
    const char *state_dir;   /* exists already */
    unsigned io_threads;
    int queue_threshold;        /* pending stripe writes, or a STORE_THRESHOLD_ value */
    uint64_t member_timeout_ms; /* a member that takes longer over one request has failed */
    uint64_t scrub_interval_ms; /* 0: only on command */
    uint64_t scrub_rate;        /* bytes a second, over all members; 0: no limit */
    struct store_cache_options cache;

    void *context;
    void (*log)(void *context, enum store_severity severity, const char *message);
    /* The pending writes have fallen to the low-water mark: store_is_busy has turned false. */
    void (*on_calm)(void *context);
};

struct store_bytes {
    const void *data;
    size_t size;
};

struct store_record {
    struct store_bytes key;
    uint64_t tag;            /* chosen by the caller, to tell this record from others of its key */
    struct store_bytes head; /* can be rewritten in place; may be empty */
    struct store_bytes body; /* never changes; may be empty */
};

struct store;

/*
 * Opens the store, or creates it on blank members. Returns NULL and says why in `error`. Missing
 * members and a full or read-only file system are no error: they give a degraded or failed store.
 * Remote members are taken in again when they return.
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

/* Notes a hit that was served from elsewhere, so that the record is carried forward. */
void store_touch(struct store *store, struct store_bytes key);

/* Filled in by the caller, who keeps it and the key's bytes alive until `done` is called. */
struct store_read {
    struct store_bytes key;
    bool may_update; /* a hint, as store_expect_update */
    void (*done)(struct store_read *read);

    /* The result. `blob` is NULL for a miss; otherwise it holds `record` and is the caller's. */
    struct blob *blob;
    struct store_record record;
};

/* Returns false, and never calls `done`, if the key is not in the index. */
bool store_get(struct store *store, struct store_read *read);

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

/* Administration */

/* Changes the two options of these names while the store runs. */
void store_tune(struct store *store, unsigned io_threads, int queue_threshold);

/* Bytes of records that the log holds before it wraps. */
uint64_t store_capacity(const struct store *store);

/*
 * Each starts its work in the background and calls `started` once: with NULL, or with the reason
 * for a refusal. `path` is the configured place of the lost member, or a replacement for it.
 */
typedef void store_started_fn(void *context, const char *refusal);
void store_rebuild(struct store *store, const char *path, store_started_fn *started, void *context);
void store_scrub(struct store *store, store_started_fn *started, void *context);

enum store_state {
    STORE_HEALTHY,
    STORE_DEGRADED,
    STORE_REBUILDING,
    STORE_FAILED,
};

enum store_member_state {
    STORE_MEMBER_ONLINE,
    STORE_MEMBER_MISSING,
    STORE_MEMBER_FAILED,
    STORE_MEMBER_REBUILDING,
};

struct store_member_status {
    char path[256];
    enum store_member_state state;
    uint64_t reads, writes, bytes_read, bytes_written, errors;
};

struct store_progress {
    bool running;
    uint64_t done_bytes, total_bytes;
    uint64_t seconds_left;
    uint64_t completed;              /* passes that reached their end since the store was opened */
    uint64_t repaired, unrepairable; /* blocks, in the current or else the latest pass */
};

/* Totals since the store was opened, but for the first two. */
struct store_cache_status {
    uint64_t l1_online, l1_dirty_blocks;
    uint64_t l1_hits, l2_hits, group1_hits, misses, bypassed_blocks; /* blocks that were read */
    uint64_t staged_blocks, absorbed_writes, destaged_blocks, replayed_blocks, l1_damaged_blocks;
    uint64_t group1_reads, group2_reads, cross_reads, refused_hints;
    uint64_t parity_hits, parity_misses; /* of small writes */
};

struct store_status {
    enum store_state state;
    uint64_t capacity, used, records, index_bytes;
    bool busy;
    int queue_threshold; /* the number in force, or STORE_THRESHOLD_OFF */
    uint64_t pending_writes, pending_reads;
    struct store_progress rebuild, scrub;
    size_t member_count;
    struct store_member_status members[STORE_MEMBERS_MAX];
    struct store_cache_status cache;

    /* Totals since the store was opened. */
    uint64_t stripe_writes, small_writes, carried_records, wraps, checkpoints;
    uint64_t bad_blocks, repaired_blocks, unrepairable_blocks;
};

void store_status(struct store *store, struct store_status *status);
