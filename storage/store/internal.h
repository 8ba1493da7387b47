/*
 * The store as its own files see it.
 *
 * Callers of store.h change memory and queue requests. Four threads do everything that waits:
 *   commit     commits, writes heads in place, and takes members in and out;
 *   reclaim    evicts, and moves the records that are to stay;
 *   repair     repeats reads that failed, rebuilds and scrubs;
 *   reconnect  looks for lost members, for the commit thread to take in.
 *
 * Locks are taken in this order: service and raid.rewrite_lock (the only ones held across I/O),
 * store.lock, and then one of an index shard, a background thread, or blocks.lock, the segment
 * map's and the disk queue's.
 */
#pragma once

#include <limits.h>

#include "base/numbers.h"
#include "storage/blocks/blocks.h"
#include "storage/member/nbd_url.h"
#include "storage/space/eviction.h"
#include "storage/store/background.h"
#include "storage/store/disk_plan.h"
#include "storage/store/heads.h"
#include "storage/store/reconnect.h"
#include "storage/store/simulated.h"
#include "storage/store/stripes.h"

enum {
    RENEWAL_STAMPS = 4096,
    HOLD_BUCKETS = 256,
    PARTS_PER_LOCK = 256,
};

/* When writes are put off, in pending stripes. */
struct pressure {
    int threshold;
    unsigned busy_mark, calm_mark, limit;
    bool is_behind;      /* the disks are */
    atomic_bool is_busy; /* that, or little space is ready */
};

/* Changes on their way to the index log. Starts zeroed. */
struct changes {
    struct entries entries;
    struct entries superseding; /* those without which a key's durable state would be wrong */
    struct doubts superseded;   /* the same keys, in case the lists overflow */
};

/* What has changed while the array could not be written. Starts zeroed. */
struct salvage {
    struct index listed;   /* the keys, as a set */
    struct entries list;   /* and in their order */
    struct doubts removed; /* those that must never come back */
    size_t saved;          /* of the list, in the state file */
    uint32_t list_id;
    struct doubt_note note;  /* the keys that are not listed */
    struct entries given_up; /* segments, as the index log frees them */
    bool is_written;         /* a note may be on a member or in the state file */
};

struct commit_schedule {
    uint64_t due_ms;
    uint64_t open_since_ms;  /* the oldest change that no commit has taken; TIME_NEVER if none */
    uint64_t taken_since_ms; /* the same for the commit that is under way */
    uint64_t cut_bytes, durable_bytes; /* appended before that commit, and before the last */
    uint64_t durable_commit;
    struct list waiters;
    size_t waiter_count;
};

/* A copy of the whole index into the index log, which makes the entries before it needless. */
struct checkpoint {
    bool is_wanted, is_running;
    uint64_t first_entry;
    unsigned next_shard;
    size_t next_segment;
};

/* A pass over the rows in use that a member has been written to since a commit. */
struct row_pass {
    uint32_t members; /* a bit for each */
    uint64_t since;
    uint64_t next, end[STREAM_COUNT]; /* addresses */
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
    bool awaits_probe;
    struct probe *found; /* by the reconnect thread */
};

/* The reclaim thread's. */
struct stray_pins {
    struct entries pinned; /* sorted by hash */
    size_t next_parent, next_other;
};

struct reclaim {
    struct stray_pins stray_pins;
    struct manifest manifest;
    struct eviction_turn turn; /* its segment is NULL between two turns */
    size_t next_survivor;
    bool is_complete;
    uint64_t turn_began_ms, due_ms, hits_due_ms;
};

/* Bringing the members into line with the configured disks. */
struct reshape {
    struct listed_disks disks;
    bool is_due, has_new_spare;
    bool is_unfinished, has_failed; /* the commit thread's; setting the disks gives another try */
    bool has_new_member;            /* it is in `wanted`, but the space has yet to be told */
    uint64_t wanted[STORE_MEMBERS_MAX]; /* bytes, as the space has been told */
    uint64_t started_ms;
    struct store_progress progress;
};

struct store {
    /* Constant once it is open. */
    const struct platform *platform;
    struct store_options options; /* without the paths */
    char state_dir[PATH_MAX - 16];
    struct label label;
    struct diskq *queue;

    /* These look after their own locking. */
    struct raid raid;
    struct blocks blocks;
    struct index index;
    struct background_thread commit_thread, reclaim_thread, repair_thread;
    pthread_rwlock_t service; /* shared by those last two during a step; a reopening has it alone */
    _Atomic uint64_t pending_reads, pending_read_bytes, capacity, checkpoints;
    atomic_bool has_index;   /* it lists every record that the members hold */
    atomic_uint index_loads; /* counted just before that turns true */
    atomic_bool is_open, is_failed, is_closing;
    atomic_uint renewals[RENEWAL_STAMPS]; /* counted by hash, as they leave an entry unchanged */

    pthread_mutex_t waiting_lock; /* no other is taken under it */
    struct list waiting_reads;    /* that have not been answered */
    uint32_t reported_slow;       /* the arbitral thread's: members that the log has called slow */

    /* Under `lock`, which also keeps changes to the index in the order of `changes`. */
    pthread_mutex_t lock;
    pthread_cond_t settled; /* a stripe has been written, or the last read is done */
    struct space space;
    struct eviction eviction;
    struct stripes streams[RECORD_STREAMS];
    struct changes changes;
    struct heads heads;
    struct pressure pressure;
    struct commit_schedule commit;
    struct list failed_reads;
    struct list holds[HOLD_BUCKETS]; /* by tag */
    struct list orphans;
    size_t orphan_count;
    struct row_pass rebuild, scrub;
    struct rebuild_request rebuild_request;
    struct reconnect reconnect;
    struct reshape reshape;
    struct salvage salvage;
    char paths[STORE_MEMBERS_MAX][MEMBER_PATH_MAX];
    struct member *disks[STORE_MEMBERS_MAX]; /* references, kept after a failure too */
    uint64_t scrubbed_ms, lost_blocks;
    uint64_t wraps, wrapped_bytes; /* how often its capacity has been appended, and up to where */
    uint64_t stored_bytes, copied_bytes, carried_records, evicted_records, refused_pins;
    uint64_t room_losses; /* times that a pinned or an updated record found no room to move to */
    bool has_lost_pins;   /* so, and the log has yet to say it */

    struct reclaim reclaim;

    /* The commit thread's. */
    struct root root; /* the latest, and then the next while a commit builds it */
    struct member_record members[STORE_MEMBERS_MAX];
    struct changes committing;
    struct checkpoint checkpoint;
    struct member *state_member;  /* may be NULL */
    struct state_file state_file; /* its sequence follows every commit */
    uint32_t unlisted;            /* as in the state file */
    uint32_t retaken;             /* members that have come back by themselves */
    bool has_identity, has_state_file, spare_was_tried;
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
bool store_is_readable(const struct store *store);

/* Needs no lock. False if the index was being loaded meanwhile, and so the entry means nothing. */
bool store_ask_index(struct store *store, uint64_t hash, struct index_entry *entry);

/* As index_find, but a record that is evicted or out of reach is absent. Counts no hit. */
struct index_entry store_find(struct store *store, uint64_t hash);

/* Under the lock. */
static inline unsigned store_pending_stripes(const struct store *store)
{
    return store->streams[STREAM_PROBATION].pending_count +
           store->streams[STREAM_MAIN].pending_count;
}

static inline void store_seal_stripes(struct store *store)
{
    stripes_seal(&store->streams[STREAM_PROBATION]);
    stripes_seal(&store->streams[STREAM_MAIN]);
}

/* Under the lock, which it gives up meanwhile: waits for some I/O to complete. */
void store_await_io(struct store *store);

/* assemble.c */

/* Finds or creates the members, and loads the store from them. */
bool store_assemble(struct store *store, char error[STORE_ERROR_MAX]);

/*
 * The commit thread's. Loads a failed store anew, as after a crash, if these disks, by slot,
 * have all that was committed. Otherwise it returns false.
 */
bool store_reassemble(struct store *store, struct member *const disks[STORE_MEMBERS_MAX]);

/* Not under the lock. The member may be NULL. */
void store_attach(struct store *store, unsigned slot, struct member *member,
                  enum store_member_state state);

/* recover.c */

/* Under the lock. The first leaves no segment, and the second cuts up what is free. */
void store_reset_space(struct store *store);
bool store_fit_space(struct store *store);

/* Gives up all that is not on the members. The caller has `service` alone. */
void recover_unload(struct store *store);

/* Both return false when memory is short. `sequence` is the highest that a root is known to have
 * had. */
bool recover_empty(struct store *store, uint64_t sequence);
bool recover_from(struct store *store, const struct probe *disk);

/* caches.c */

/* Before the first commit. `found` is the root that was recovered, or NULL. Fails if memory is
 * short. */
bool store_open_caches(struct store *store, const struct root *found);
/* After the first commit: destages what a crash left in L1. */
void store_replay_l1(struct store *store);

/* pressure.c */

void pressure_init(struct store *store);

/* Under the lock, after an append. */
void pressure_note_growth(struct store *store);

/* Calls on_calm if its time has come. Not under the lock. */
void pressure_review(struct store *store);
void store_on_stripe_written(struct disk_job *job);

/* put.c: all under the lock */

/* Opens segments for so many bytes beyond the stream's head. If none is ready, the oldest goes. */
bool store_make_room(struct store *store, enum stream stream, uint64_t bytes);

struct record_snapshot;

/* Appends a record again, with these hits, unless it has changed since it was read. */
enum store_put_result store_move(struct store *store, const struct record_snapshot *snapshot,
                                 enum stream stream, unsigned hits);

/* The record has a new place, and its old one must last until that is durable. */
void store_keep_until_commit(struct store *store, struct index_entry entry);

/* Changes an entry that is in the index. */
void store_amend(struct store *store, struct index_entry entry);
void store_supersede(struct store *store, struct index_entry entry);

/* Both return whether it was stored. The second is for an index that has been loaded. */
bool store_forget(struct store *store, uint64_t hash);
bool store_unindex(struct store *store, uint64_t hash);
void changes_clear(struct changes *changes);

/* keep.c */

void store_note_hit(struct store *store, uint64_t hash);

/* The rest are under the lock. */
void holds_add_record(struct store *store, uint64_t tag, struct index_entry entry);
bool holds_have(const struct store *store, uint64_t tag);
void holds_forget_segments(struct store *store);
uint64_t pins_limit(const struct store *store);
bool pins_have_room(const struct store *store, uint64_t bytes);

/* parts.c */

/* An origin may claim any length, but no more parts than this can be stored. */
uint64_t store_parts_max(const struct store *store);
uint64_t store_count_parts(const struct store *store, const struct store_record *record);
uint64_t store_part_hash(const struct store *store, uint64_t tag, uint64_t number);

/* Under the lock: the record has been removed or replaced. */
void orphaned_parts_add(struct store *store, struct index_entry parent);
void orphaned_parts_clear(struct store *store);

/* The reclaim thread's: removes the parts of one such record. Returns false if there was none. */
bool orphaned_parts_step(struct store *store);

/* stray_pins.c */

/* After a crash, once the index is loaded and before the reclaim thread uses it. */
void stray_pins_begin(struct store *store);
void stray_pins_end(struct store *store);

/* The reclaim thread's: reads one record. Returns false if none was left. */
bool stray_pins_step(struct store *store);

/* get.c */

/* A record, as it was when the index was asked. */
struct record_snapshot {
    struct index_entry entry;
    struct blob *new_head; /* a pending update, or NULL */
    uint64_t new_head_tag;
    unsigned renewals;
    struct blob *blob;
    size_t part_start,
        part_size; /* with a size, the blob is for the record's start and that part */
    struct store_record record;
};

/* Reads a record, repairs it if need be, and forgets it if it is beyond repair. Waits. */
bool snapshot_read(struct store *store, uint64_t hash, struct record_snapshot *snapshot);
/* Reads the record of `snapshot->entry`, which the index no longer has. Waits. */
bool snapshot_read_former(struct store *store, struct record_snapshot *snapshot);

/* Under the lock. */
bool snapshot_is_current(struct store *store, const struct record_snapshot *snapshot);
void snapshot_release(struct record_snapshot *snapshot);
/* A read or hint is under way, and the store is not unloaded. False if it has been. */
bool store_begin_read(struct store *store);
void store_end_read(struct store *store);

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
    COMMIT_LOADING, /* the first, for which callers still see a failed store */
    COMMIT_OPENING,
    COMMIT_CLOSING,
};

/* Under the lock. */
void commit_schedule(struct store *store, enum commit_delay delay);
/* The same for queued heads, which need no more than staging if L1 absorbs them all. */
void commit_schedule_heads(struct store *store, enum commit_delay delay);
/* Under the lock: a segment that has been dropped is a change, although no record was touched. */
void commit_schedule_drops(struct store *store);
/*
 * The commit thread's. Makes the changes so far durable, or else turns the store into a failed one.
 */
bool commit_run(struct store *store, enum commit_occasion occasion);
/* The commit thread's: runs a commit if one is due. Returns when the next is. */
uint64_t commit_step(struct store *store);

/* checkpoint.c: the commit thread's */

/* Under the lock: whether the index log lies where it should not. */
bool checkpoint_is_urgent(const struct store *store);

/* Each adds the next part to the changes. The second is under the lock, and says if it was the
 * last. */
void checkpoint_copy_index(struct store *store);
bool checkpoint_copy_segments(struct store *store);

/*
 * roots.c: the commit thread's writes outside the segments, all flushed. They fail if memory is
 * short.
 */

bool store_write_labels(struct store *store);
bool store_write_root(struct store *store, const void *root, size_t size);
void store_write_state_file(struct store *store);

/* Runs a job of writes, and flushes their lanes. Returns whether any of those took it all. */
bool store_write_durably(struct store *store, struct disk_job *job);

/* salvage.c: what a failed array can still do */

/* The commit thread's. */
void salvage_begin(struct store *store);
bool salvage_save(struct store *store);

/* Under the lock, before the index is given up for the one that this root names. */
void salvage_list_segments(struct store *store, const struct root *root);

/* At a start: takes in the state file's doubts, and then a member's note. */
bool salvage_load(struct store *store);
void salvage_merge(struct store *store, const struct doubt_note *note);

/* Under the lock: forgets the keys' records, and says if there are any. Once that is durable,
 * clear. */
bool salvage_apply(struct store *store);
void salvage_clear(struct store *store);

/*
 * Under the lock: what the members hold for the key is out of date, and if `is_removal`, forbidden.
 */
void salvage_doubt(struct store *store, uint64_t hash, bool is_removal);

/* reclaim.c */

/* The background threads' steps all return when they are next due. */
uint64_t reclaim_step(struct store *store);
void reclaim_reset(struct store *store);

/* Adds the entries whose hits the index log lacks to the changes. Returns whether that was all. */
bool reclaim_save_hits(struct store *store);

/* row_pass.c */

/* Under the lock. The member has every address before `from`, and all up to that commit. */
void rebuild_begin(struct store *store, unsigned slot, uint64_t since, uint64_t from);

/* Under the lock: the address before which the member has all, with redundancy, or UINT64_MAX. */
uint64_t rebuild_reach(const struct store *store);

uint64_t rebuild_step(struct store *store);
uint64_t scrub_step(struct store *store);

/* replace.c */

/* The commit thread's: answers store_rebuild, takes in members that are back, and calls on the
 * spare. */
void replace_step(struct store *store);

/* reshape.c */

/* Under the lock: has the space use so much of each member. Fails if memory is short. */
bool reshape_space(struct store *store, const uint64_t wanted[STORE_MEMBERS_MAX]);

/* The commit thread's: enlarges, adds and retires members. */
void reshape_step(struct store *store);
