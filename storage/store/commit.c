/*
 * A commit makes the changes so far durable:
 *
 *   1. stage heads and a part of the checkpoint, and cut: later changes belong to the next commit;
 *   2. write the last stripe, the index log and the journal, none of which any root names yet;
 *   3. flush, and write the root that names them;
 *   4. write the heads in place. The next commit's flush makes that durable.
 *
 * Stripes go on being written all the while. If L1 has absorbed every head and nothing else has
 * changed, it ends after staging, and the members see nothing of it.
 */
#include <inttypes.h>
#include <string.h>

#include "storage/store/internal.h"

enum {
    SYNC_WAITERS_MAX = 65536,
    CHECKPOINT_ENTRIES_PER_COMMIT = 256 * 1024,
    CHECKPOINT_SLACK_MAX = 1024 * 1024, /* entries that take no noticeable time to replay */
};

struct sync_waiter {
    struct list link;
    uint64_t ticket; /* it waits for the head updates before this one */
    void (*done)(void *context, bool durable);
    void *context;
};

struct commit {
    enum commit_occasion occasion;
    struct list waiters;
    uint64_t first_row; /* of the log, that the previous root does not cover */
    bool ends_checkpoint, ends_rebuild;
};

static void schedule(struct store *store, enum commit_delay delay)
{
    struct commit_schedule *commit = &store->commit;
    uint64_t now = store_now(store);
    if (now + delay < commit->due_ms) {
        commit->due_ms = now + delay;
        background_thread_schedule(&store->commit_thread, commit->due_ms);
    }
}

void commit_schedule(struct store *store, enum commit_delay delay)
{
    if (store->commit.open_since_ms == TIME_NEVER)
        store->commit.open_since_ms = store_now(store);
    schedule(store, delay);
}

void commit_schedule_heads(struct store *store, enum commit_delay delay)
{
    if (store->options.cache.is_renewal && blocks_can_absorb(&store->blocks))
        schedule(store, delay);
    else
        commit_schedule(store, delay);
}

void store_sync(struct store *store, void (*done)(void *context, bool durable), void *context)
{
    struct commit_schedule *commit = &store->commit;
    pthread_mutex_lock(&store->lock);
    bool is_durable = !store->is_failed && commit->open_since_ms == TIME_NEVER &&
                      commit->taken_since_ms == TIME_NEVER && store->heads.count == 0;
    struct sync_waiter *waiter =
        !is_durable && commit->waiter_count < SYNC_WAITERS_MAX ? malloc(sizeof *waiter) : NULL;
    if (waiter) {
        *waiter = (struct sync_waiter){{0}, store->heads.next_ticket, done, context};
        list_push_back(&commit->waiters, &waiter->link);
        commit->waiter_count++;
        commit_schedule(store, COMMIT_NOW);
    }
    pthread_mutex_unlock(&store->lock);
    if (!waiter)
        done(context, is_durable);
}

/* Under the lock: takes those whose head updates have all been taken. */
static void take_waiters(struct store *store, struct list *taken)
{
    const struct head_update *left = heads_next(&store->heads);
    while (store->commit.waiter_count > 0) {
        struct list *node = store->commit.waiters.next;
        if (left && CONTAINER_OF(node, struct sync_waiter, link)->ticket > left->ticket)
            break;
        list_unlink(node);
        list_push_back(taken, node);
        store->commit.waiter_count--;
    }
}

static void answer_waiters(struct list *waiters, bool durable)
{
    for (struct list *node; (node = list_pop_front(waiters));) {
        struct sync_waiter *waiter = CONTAINER_OF(node, struct sync_waiter, link);
        waiter->done(waiter->context, durable);
        free(waiter);
    }
}

/* Checkpoints */

/* So the index log stays under 2.5 times the index, and each change is copied at most twice. */
static bool checkpoint_is_due(const struct store *store)
{
    const struct root *root = &store->root;
    const struct geometry *geometry = &store->raid.geometry;
    uint64_t live = store->index.count + (root->log_head - root->log_tail) / geometry->band_rows;
    uint64_t slack = u64_min(index_log_capacity(geometry) / 8, CHECKPOINT_SLACK_MAX);
    return store->checkpoint.is_wanted || root->doubts_until > root->index_log_tail ||
           store->lost_index_log_end > raid_tail(&store->raid, RING_INDEX_LOG) ||
           root->index_log_head - root->index_log_tail > live + live / 2 + slack;
}

static void add_change(void *changes, const struct index_entry *entry)
{
    changes_add(changes, entry);
}

/* Callers wait for one shard at most. Returns whether the last one has been copied. */
static bool checkpoint_continue(struct store *store)
{
    struct checkpoint *checkpoint = &store->checkpoint;
    if (!checkpoint->is_running && checkpoint_is_due(store))
        *checkpoint =
            (struct checkpoint){.is_running = true, .first_entry = store->root.index_log_head};
    for (bool has_room = true; checkpoint->is_running && has_room;) {
        pthread_mutex_lock(&store->lock);
        index_visit(&store->index, checkpoint->next_shard++, add_change, &store->changes);
        has_room = store->changes.count < CHECKPOINT_ENTRIES_PER_COMMIT;
        pthread_mutex_unlock(&store->lock);
        if (checkpoint->next_shard == INDEX_SHARDS) {
            checkpoint->is_running = false;
            return true;
        }
    }
    return false;
}

/* The steps */

static void cut(struct store *store, struct commit *commit)
{
    struct root *root = &store->root;
    commit->first_row = root->log_head;

    pthread_mutex_lock(&store->lock);
    stripes_seal(&store->stripes);
    store->committing = store->changes;
    store->changes = (struct changes){0};
    take_waiters(store, &commit->waiters);
    commit->ends_rebuild = store->rebuild.progress.running && row_pass_is_at_end(&store->rebuild);
    memcpy(root->rebuilt, store->rebuild.next, sizeof root->rebuilt);
    root->log_head = store->commit.cut_row = store->stripes.head_row;
    root->log_tail = raid_tail(&store->raid, RING_LOG);
    root->records = store->index.count;
    root->scrubbed_ms = store->scrubbed_ms;

    store->commit.taken_since_ms = u64_min(store->commit.open_since_ms, store_now(store));
    store->commit.open_since_ms = store->commit.due_ms = TIME_NEVER;
    if (store->commit.waiter_count > 0 || store->checkpoint.is_running)
        commit_schedule(store, COMMIT_NOW);
    else if (heads_next(&store->heads))
        commit_schedule_heads(store, COMMIT_NOW);
    while (store->stripes.written_row < root->log_head)
        store_await_io(store);
    pthread_mutex_unlock(&store->lock);
}

static bool write_index_log(struct store *store, const struct commit *commit)
{
    struct root *root = &store->root;
    const struct changes *changes = &store->committing;
    if (!index_log_append(&store->raid, root, changes->entries, changes->count) ||
        !index_log_append_bands(&store->raid, root,
                                commit->ends_checkpoint ? 0 : commit->first_row))
        return false;

    if (changes->overflowed) {
        doubts_merge(&root->doubts, &changes->superseded);
        root->doubts_until = root->index_log_head;
        store->checkpoint = (struct checkpoint){.is_wanted = true};
    } else if (commit->ends_checkpoint) {
        root->index_log_tail = u64_max(root->index_log_tail, store->checkpoint.first_entry);
        store->checkpoints++;
    }
    if (root->doubts_until <= root->index_log_tail)
        root->doubts = (struct doubts){0};
    return true;
}

static bool write_journal(struct store *store)
{
    struct journal_name *name = &store->root.journal;
    *name = (struct journal_name){store_random(store), !name->slot};
    return blocks_prepare(&store->blocks, name);
}

/*
 * A root may call a member current only if that member holds the root too: half of a mirror that is
 * found alone has no other way to know. So it is written again if a member fails meanwhile. The
 * state file hears of every member that drops out, as that member's root must never pass for the
 * latest.
 */
static bool write_root(struct store *store, const struct commit *commit)
{
    struct root *root = &store->root;
    struct raid *raid = &store->raid;
    bool is_milestone = commit->occasion != COMMIT_ROUTINE;
    do {
        if (!raid_flush(raid) || raid_is_failed(raid))
            return false;
        uint32_t before = root->current, was_rebuilding = root->rebuilding;
        root->rebuilding = raid_members_in(raid, STORE_MEMBER_REBUILDING);
        root->current = raid_members_in(raid, STORE_MEMBER_ONLINE);
        if (!raid_members_suffice(raid, root->current))
            return false;
        if (commit->ends_rebuild) {
            root->current |= root->rebuilding;
            root->rebuilding = 0;
        }
        is_milestone |= root->current != before || root->rebuilding != was_rebuilding;
        memcpy(root->member_ids, store->member_ids, sizeof root->member_ids);
        root->is_clean = commit->occasion == COMMIT_CLOSING && !blocks_l1_has_erred(&store->blocks);
        root->sequence++;
        if (!store_write_root(store))
            return false;
    } while ((root->current | root->rebuilding) & ~raid_members_writable(raid));
    if (is_milestone || store->lost_blocks != store->saved_lost_blocks)
        store_write_state_file(store);
    return true;
}

/* The member counts only now that a durable root says so. */
static void promote_rebuilt_member(struct store *store)
{
    uint32_t rebuilt = raid_members_in(&store->raid, STORE_MEMBER_REBUILDING);
    pthread_mutex_lock(&store->lock);
    bool promoted = rebuilt && diskq_promote(store->queue, __builtin_ctz(rebuilt));
    store->rebuild.progress.running = false;
    store->rebuild.progress.completed += promoted;
    uint64_t lost = store->rebuild.progress.unrepairable;
    pthread_mutex_unlock(&store->lock);
    if (promoted && lost > 0)
        store_report(store, STORE_WARNING,
                     "disk %s has been rebuilt, but %" PRIu64 " blocks were lost to damage on the "
                     "other disks, and their objects have been dropped; check those disks",
                     store->paths[__builtin_ctz(rebuilt)], lost);
    else if (promoted)
        store_report(store, STORE_NOTICE, "disk %s has been rebuilt",
                     store->paths[__builtin_ctz(rebuilt)]);
    background_thread_schedule(&store->repair_thread,
                               0); /* a scrub may have been waiting for this */
}

static void conclude(struct store *store, const struct commit *commit)
{
    const struct root *root = &store->root;
    uint64_t per_row = entries_per_row(&store->raid.geometry);
    memcpy(&store->durable_root, root, root_size(root, &store->raid.geometry));
    blocks_apply(&store->blocks);
    changes_clear(&store->committing);
    raid_raise_tail(&store->raid, RING_INDEX_LOG, root->index_log_tail / per_row);
    store->index_log_rows = root->index_log_head / per_row;
    if (commit->ends_rebuild)
        promote_rebuilt_member(store);

    pthread_mutex_lock(&store->lock);
    heads_release_taken(&store->heads);
    store->commit.durable_row = root->log_head;
    store->commit.taken_since_ms = TIME_NEVER;
    pthread_mutex_unlock(&store->lock);
}

/* Returns whether staging was all that there was to do. */
static bool conclude_early(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    bool is_done = store->commit.open_since_ms == TIME_NEVER && !blocks_are_staged(&store->blocks);
    if (is_done) {
        heads_release_taken(&store->heads);
        store->commit.due_ms = TIME_NEVER;
        if (heads_next(&store->heads))
            schedule(store, COMMIT_NOW);
    }
    pthread_mutex_unlock(&store->lock);
    return is_done;
}

static bool try_commit(struct store *store, struct commit *commit)
{
    if (store->is_failed || raid_is_failed(&store->raid))
        return false;
    store_stage_heads(store);
    if (commit->occasion == COMMIT_ROUTINE && conclude_early(store))
        return true;
    if (commit->occasion == COMMIT_ROUTINE && !store->is_closing)
        commit->ends_checkpoint = checkpoint_continue(store);
    cut(store, commit);
    if (!write_index_log(store, commit) || !write_journal(store) || !write_root(store, commit))
        return false;
    conclude(store, commit);
    return true;
}

static bool salvage(struct store *store, struct commit *commit)
{
    if (!store->is_failed)
        salvage_begin(store);
    pthread_mutex_lock(&store->lock);
    take_waiters(store, &commit->waiters);
    store->commit.due_ms = TIME_NEVER;
    pthread_mutex_unlock(&store->lock);
    return salvage_save(store);
}

void commit_run(struct store *store, enum commit_occasion occasion)
{
    struct commit commit = {.occasion = occasion};
    list_init(&commit.waiters);
    bool durable = try_commit(store, &commit) || salvage(store, &commit);
    answer_waiters(&commit.waiters, durable);
    pressure_review(store);
}

uint64_t commit_step(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    uint64_t due = store->commit.due_ms;
    pthread_mutex_unlock(&store->lock);
    if (!store->is_failed)
        due = u64_min(due, blocks_destage_due(&store->blocks));
    if (due > store_now(store))
        return due;
    commit_run(store, COMMIT_ROUTINE);
    return 0;
}
