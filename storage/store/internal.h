/*
 * The store as its own files see it.
 *
 * Callers of store.h change memory and queue requests. Three threads do everything that waits:
 *   commit     commits, writes heads in place and takes in new members;
 *   repair     repeats reads that failed, reclaims space, rebuilds and scrubs;
 *   reconnect  connects to remote disks, for the commit thread to take in.
 *
 * Locks are taken in this order: raid.rewrite_lock (the only one held across I/O), store.lock, and
 * then one of an index shard, a background thread, or raid.order_lock or blocks.lock followed by
 * the disk queue.
 */
#pragma once

#include "base/numbers.h"
#include "storage/blocks/blocks.h"
#include "storage/member/nbd_url.h"
#include "storage/store/background.h"
#include "storage/store/heads.h"
#include "storage/store/index_log.h"
#include "storage/store/reconnect.h"
#include "storage/store/simulated.h"
#include "storage/store/stripes.h"

enum {
    RENEWAL_STAMPS = 4096
};

/* When writes are put off, in pending stripes. */
struct pressure {
    int threshold;
    unsigned busy_mark, calm_mark, limit;
    atomic_bool is_busy;
};

struct commit_schedule {
    uint64_t due_ms;
    uint64_t open_since_ms;  /* the oldest change that no commit has taken; TIME_NEVER if none */
    uint64_t taken_since_ms; /* the same for the commit that is under way */
    uint64_t cut_row, durable_row; /* of the log, by that commit and by the one before */
    struct list waiters;
    size_t waiter_count;
};

/* A copy of the whole index into the index log, which makes the entries before it needless. */
struct checkpoint {
    bool is_wanted, is_running;
    uint64_t first_entry;
    unsigned next_shard;
};

/* A pass over every row in use. */
struct row_pass {
    uint64_t next[RING_COUNT], end[RING_COUNT];
    uint64_t started_ms, due_ms;
    uint64_t resumed_bytes;   /* done before a restart */
    uint64_t owed_us;         /* to the rate limit */
    uint64_t erring_since_ms; /* when the next rows first failed to be read; 0 if they haven't */
    bool is_in_outage;        /* and the log has said so */
    uint64_t number;          /* tells a step that its pass has been replaced */
    struct store_progress progress;
};

struct rebuild_request {
    char path[MEMBER_PATH_MAX];
    store_started_fn *started; /* NULL if there is no request */
    void *context;
    bool awaits_connection;
    struct probe *found; /* by the reconnect thread, if the disk is remote */
};

struct reclaim {
    uint64_t sweep_row;    /* the next sweep is due when the log reaches this row */
    uint64_t credit;       /* bytes that may be carried forward */
    uint64_t records_max;  /* what the index log has room for */
    struct changes chosen; /* the repair thread's: records to carry forward, oldest first */
    size_t next_chosen;
};

struct store {
    /* Constant once it is open. */
    const struct platform *platform;
    struct store_options options; /* without the paths */
    char spare_path[MEMBER_PATH_MAX];
    struct label label;
    struct diskq *queue;

    /* These look after their own locking. */
    struct raid raid;
    struct blocks blocks;
    struct index index;
    struct background_thread commit_thread, repair_thread;
    _Atomic uint64_t pending_reads, pending_read_bytes, index_log_rows, carried_records,
        checkpoints;
    _Atomic uint64_t lost_blocks;        /* by rebuilds, since the store was created */
    _Atomic uint64_t lost_index_log_end; /* a checkpoint must replace the rows before this one */
    atomic_bool has_index;               /* it lists every record that the members hold */
    atomic_bool is_open, is_failed, is_closing;
    atomic_bool is_resuming;              /* members are back, but are not fit to be read yet */
    atomic_uint renewals[RENEWAL_STAMPS]; /* counted by hash, as they leave an entry unchanged */

    pthread_mutex_t waiting_lock; /* no other is taken under it */
    struct list waiting_reads;    /* that have not been answered */
    uint32_t reported_slow;       /* the arbitral thread's: members that the log has called slow */

    /* Under `lock`, which also keeps changes to the index in the order of `changes`. */
    pthread_mutex_t lock;
    pthread_cond_t settled; /* a stripe has been written, or the last read is done */
    struct stripes stripes;
    struct changes changes;
    struct heads heads;
    struct pressure pressure;
    struct commit_schedule commit;
    struct list failed_reads;
    struct reclaim reclaim;
    struct row_pass rebuild, scrub;
    struct rebuild_request rebuild_request;
    struct reconnect reconnect;
    uint64_t scrubbed_ms, opened_row;
    struct doubt_note doubt_note;
    char paths[STORE_MEMBERS_MAX][MEMBER_PATH_MAX];

    /* The commit thread's. */
    struct root root;         /* the latest, and then the next while a commit builds it */
    struct root durable_root; /* of the latest commit that was completed */
    struct changes committing;
    struct checkpoint checkpoint;
    uint64_t member_ids[STORE_MEMBERS_MAX];
    uint32_t unlisted;          /* as in the state file */
    uint64_t saved_lost_blocks; /* likewise */
    bool has_identity, spare_was_tried;
};

static inline uint64_t store_now(const struct store *store)
{
    return platform_now(store->platform);
}

static inline uint64_t store_random(const struct store *store)
{
    return store->platform->random(store->platform->context) | 1; /* 0 means none */
}

static inline uint64_t store_calendar(const struct store *store)
{
    return store->platform->calendar_ms(store->platform->context);
}

/* store.c */

/* Not under the lock. */
__attribute__((format(printf, 3, 4))) void
store_report(const struct store *store, enum store_severity severity, const char *format, ...);
uint64_t store_hash(const struct store *store, struct store_bytes key);
/* As index_find, but a record that is overwritten or out of reach is absent. */
struct index_entry store_find(struct store *store, uint64_t hash, bool is_hit);
/* Under the lock, which it gives up meanwhile: waits for some I/O to complete. */
void store_await_io(struct store *store);

/* assemble.c */

/* Finds or creates the members, and loads the store from them. */
bool store_assemble(struct store *store, const struct store_options *options,
                    char error[STORE_ERROR_MAX]);

/* recover.c */

/* `sequence` is the highest that any earlier root is known to have had. */
void recover_empty(struct store *store, uint64_t sequence);
/* `note` may be NULL. Returns false when memory is short. */
bool recover_from(struct store *store, const struct root *found, const struct doubt_note *note);

/* caches.c */

/* Before the first commit. `found` is the root that was recovered, or NULL. Fails if memory is
 * short. */
bool store_open_caches(struct store *store, const struct store_options *options,
                       const struct root *found);
/* After the first commit: destages what a crash left in L1. */
void store_replay_l1(struct store *store);

/* put.c */

void pressure_init(struct store *store);
/* Calls on_calm if its time has come. Not under the lock. */
void pressure_review(struct store *store);
void store_on_stripe_written(struct disk_job *job);
/* Under the lock. */
enum store_put_result store_append(struct store *store, const struct record_header *header,
                                   const struct store_record *record, enum store_urgency urgency);
void store_supersede(struct store *store, const struct index_entry *entry);
bool store_forget(struct store *store, uint64_t hash);

/* get.c */

/* A record, as it was when the index was asked. */
struct record_snapshot {
    struct index_entry entry;
    struct blob *new_head; /* a pending update, or NULL */
    uint64_t new_head_tag;
    unsigned renewals;
    struct blob *blob;
    struct store_record record;
};

/* Reads a record, repairs it if need be, and forgets it if it is beyond repair. Waits. */
bool snapshot_read(struct store *store, uint64_t hash, struct record_snapshot *snapshot);
/* Under the lock. */
bool snapshot_is_current(struct store *store, const struct record_snapshot *snapshot);
void snapshot_release(struct record_snapshot *snapshot);
/* The repair thread's: completes one read that had failed. Returns false if there was none. */
bool store_repeat_failed_read(struct store *store);
/* The arbitral thread's: hedges the reads that wait for a late member, and gives up on old ones. */
void store_review_waiting_reads(struct store *store);

/* update.c */

/*
 * The commit thread's: stages as many queued heads, and then dirty blocks, as one commit can take.
 */
void store_stage_heads(struct store *store);

/* commit.c */

enum commit_delay {
    COMMIT_NOW = 0,
    COMMIT_SOON = 200, /* a crash would bring back something that has been superseded */
    COMMIT_LATER = 1000,
};

enum commit_occasion {
    COMMIT_ROUTINE,
    COMMIT_OPENING,
    COMMIT_CLOSING,
};

/* Under the lock. */
void commit_schedule(struct store *store, enum commit_delay delay);
/* The same for queued heads, which need no more than staging if L1 absorbs them all. */
void commit_schedule_heads(struct store *store, enum commit_delay delay);
/*
 * The commit thread's. Makes the changes so far durable, or else turns the store into a failed one.
 */
void commit_run(struct store *store, enum commit_occasion occasion);
/* The commit thread's: runs a commit if one is due. Returns when the next is. */
uint64_t commit_step(struct store *store);

/*
 * roots.c: the commit thread's writes outside the rings, all flushed. They fail if memory is short.
 */

bool store_write_labels(struct store *store);
bool store_write_root(struct store *store);
void store_write_state_file(struct store *store);
/* To every member and the state file; NULL clears them. Returns whether any holds it durably. */
bool store_write_doubts(struct store *store, const struct doubt_note *note);

/* salvage.c: what a failed array can still do */

/* The commit thread's. */
void salvage_begin(struct store *store);
bool salvage_save(struct store *store);
/* Under the lock: the key has changed, and whatever the members hold for it must not be used. */
void salvage_doubt(struct store *store, uint64_t hash);

/* resume.c: the end of a failure that the loss of remote members has caused */

/* Whether a failed store lacks nothing but members. */
bool resume_is_possible(const struct store *store);
/* The commit thread's. Whether the disk is the slot's member, with all that was committed. */
bool resume_can_use(const struct store *store, unsigned slot, const struct probe *disk);
/*
 * The commit thread's. With these, by slot, the members that are online must suffice. It may fail.
 */
void resume_with(struct store *store, struct member *const members[STORE_MEMBERS_MAX]);

/* reclaim.c */

void reclaim_init(struct store *store);
/* Under the lock, after a caller's record has been appended. */
void reclaim_note_put(struct store *store, size_t size);
/* Appends a record again, unless it has changed since it was read. */
enum store_put_result reclaim_move(struct store *store, const struct record_snapshot *snapshot,
                                   enum store_urgency urgency);
/* The repair thread's steps all return when they are next due. */
uint64_t reclaim_step(struct store *store);

/* row_pass.c */

/* Under the lock. `from` holds the rows that are known to be done. */
void row_pass_begin(struct store *store, struct row_pass *pass, const uint64_t from[RING_COUNT]);
bool row_pass_is_at_end(const struct row_pass *pass);
uint64_t rebuild_step(struct store *store);
uint64_t scrub_step(struct store *store);

/* replace.c */

/* The commit thread's: answers store_rebuild, takes in members that are back, and calls on the
 * spare. */
void replace_step(struct store *store);
