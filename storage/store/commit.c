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

#include "storage/store/index_log.h"

enum {
    SYNC_WAITERS_MAX = 65536,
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

void commit_schedule_drops(struct store *store)
{
    const struct space *space = &store->space;
    if (space->dropped_count > 0 && !store->is_failed &&
        space->dropped[space->dropped_count - 1].commit >= space->next_commit)
        commit_schedule(store, COMMIT_LATER);
}

void store_sync(struct store *store, void (*done)(void *context, bool durable), void *context)
{
    struct commit_schedule *commit = &store->commit;
    pthread_mutex_lock(&store->lock);
    commit_schedule_drops(store);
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

/* The steps */

/* Under the lock. A member that misses the writes in place must catch up on their segments. */
static void describe_segments(struct store *store)
{
    struct space *space = &store->space;
    const struct journal *journal = &store->blocks.journal;
    for (size_t i = 0; i < journal->count; i++) {
        struct segment *segment = space_find(space, journal->blocks[i].row);
        if (segment && journal->blocks[i].changed)
            space_note_change(space, segment, space->next_commit + 1);
    }
    for (struct list *node; (node = list_pop_front(&space->unsaved));) {
        struct segment *segment = CONTAINER_OF(node, struct segment, unsaved_link);
        index_log_describe(store, segment, segment->saved_rows, &store->changes.entries);
    }
}

static void cut(struct store *store, struct commit *commit)
{
    struct root *root = &store->root;
    pthread_mutex_lock(&store->lock);
    store_seal_stripes(store);
    describe_segments(store);
    if (commit->occasion == COMMIT_ROUTINE && !store->is_closing)
        commit->ends_checkpoint = checkpoint_copy_segments(store);
    store->committing = store->changes;
    store->changes = (struct changes){0};
    if (!store->is_failed)
        take_waiters(store, &commit->waiters);

    root->commit = store->space.next_commit++;
    memcpy(root->heads, store->space.heads, sizeof root->heads);
    root->records = store->index.count;
    root->scrubbed_ms = store->scrubbed_ms;
    root->lost_blocks = store->lost_blocks;
    root->rebuilt = rebuild_reach(store);
    root->unprotected = space_unprotected(&store->space);
    store->raid.unprotected = root->unprotected;
    commit->ends_rebuild = store->rebuild.progress.running && root->rebuilt == UINT64_MAX;

    store->commit.cut_bytes = store->stored_bytes + store->copied_bytes;
    store->commit.taken_since_ms = u64_min(store->commit.open_since_ms, store_now(store));
    store->commit.open_since_ms = store->commit.due_ms = TIME_NEVER;
    if (store->commit.waiter_count > 0 || store->checkpoint.is_running)
        commit_schedule(store, COMMIT_NOW);
    else if (heads_next(&store->heads))
        commit_schedule_heads(store, COMMIT_NOW);
    for (enum stream stream = 0; stream < RECORD_STREAMS; stream++)
        while (store->raid.written[stream] < root->heads[stream])
            store_await_io(store);
    pthread_mutex_unlock(&store->lock);
}

/* If changes have been lost, the store fails, and their keys are in doubt. */
static bool write_index_log(struct store *store, const struct commit *commit)
{
    struct root *root = &store->root;
    if (store->committing.entries.overflowed ||
        !index_log_append(store, &store->committing.entries))
        return false;
    if (commit->ends_checkpoint) {
        root->index_log_tail = u64_max(root->index_log_tail, store->checkpoint.first_entry);
        store->checkpoints++;
    }
    if (root->doubts_until <= root->index_log_tail)
        root->doubts = (struct doubts){0};
    pthread_mutex_lock(&store->lock);
    index_log_list_segments(store);
    pthread_mutex_unlock(&store->lock);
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
        for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
            if (root->current >> slot & 1)
                store->members[slot].synced = root->commit;
            is_milestone |= root->members[slot].bytes != store->members[slot].bytes;
            root->members[slot] = store->members[slot];
        }
        root->is_clean = commit->occasion == COMMIT_CLOSING && !blocks_l1_has_erred(&store->blocks);
        root->sequence++;
        root_seal(root);
        if (!store_write_root(store, root, root_size(root)))
            return false;
    } while ((root->current | root->rebuilding) & ~raid_members_writable(raid));
    store->has_state_file = true;
    store->state_file.lineage = root->lineage;
    store->state_file.sequence = root->sequence;
    if (is_milestone)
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
    struct row_pass pass = store->rebuild;
    pthread_mutex_unlock(&store->lock);
    const char *path = promoted ? store->paths[__builtin_ctz(rebuilt)] : NULL;
    if (path && pass.progress.unrepairable > 0)
        store_report(store, STORE_WARNING,
                     "disk %s has been rebuilt, but %" PRIu64 " blocks were lost to damage on the "
                     "other disks, and their objects have been dropped; check those disks",
                     path, pass.progress.unrepairable);
    else if (path)
        store_report(store, STORE_NOTICE, "disk %s has been rebuilt%s", path,
                     pass.since ? ", as far as it had fallen behind" : "");
    background_thread_schedule(&store->repair_thread, 0); /* a scrub may have been waiting */
}

static void conclude(struct store *store, const struct commit *commit)
{
    struct space *space = &store->space;
    blocks_apply(&store->blocks);
    changes_clear(&store->committing);
    if (commit->ends_rebuild)
        promote_rebuilt_member(store);

    pthread_mutex_lock(&store->lock);
    heads_release_taken(&store->heads);
    uint64_t misfit_bytes = space->misfit_bytes;
    index_log_trim(store);
    space_note_commit(space, store->root.commit);
    store->commit.durable_commit = store->root.commit;
    store->commit.durable_bytes = store->commit.cut_bytes;
    store->commit.taken_since_ms = TIME_NEVER;
    commit_schedule_drops(store); /* the index log may have taken a segment */
    /* The next root may be able to say that a member is rebuilt, or that all data has parity. */
    if (space->misfit_bytes < misfit_bytes || checkpoint_is_urgent(store))
        commit_schedule(store, space->misfit_bytes == 0 || checkpoint_is_urgent(store)
                                   ? COMMIT_NOW
                                   : COMMIT_LATER);
    bool has_work = space->dropped_count > 0 || misfit_bytes > 0 || store->pressure.is_busy;
    bool has_lost_pins = store->has_lost_pins;
    store->has_lost_pins = false;
    pthread_mutex_unlock(&store->lock);
    if (has_lost_pins)
        store_report(store, STORE_WARNING,
                     "a pinned object has been dropped, as there was no room to move it; unpin "
                     "some, or enlarge the store");
    if (has_work)
        background_thread_schedule(&store->reclaim_thread, 0);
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
    if ((store->is_failed && commit->occasion != COMMIT_LOADING) || raid_is_failed(&store->raid))
        return false;
    store_stage_heads(store);
    if (commit->occasion == COMMIT_ROUTINE && conclude_early(store))
        return true;
    if (commit->occasion == COMMIT_ROUTINE && !store->is_closing)
        checkpoint_copy_index(store);
    cut(store, commit);
    if (!write_index_log(store, commit) || !write_journal(store) || !write_root(store, commit))
        return false;
    conclude(store, commit);
    return true;
}

static bool salvage(struct store *store, struct commit *commit)
{
    if (!store->is_failed || commit->occasion == COMMIT_LOADING)
        salvage_begin(store);
    pthread_mutex_lock(&store->lock);
    take_waiters(store, &commit->waiters);
    store->commit.due_ms = TIME_NEVER;
    pthread_mutex_unlock(&store->lock);
    return salvage_save(store);
}

bool commit_run(struct store *store, enum commit_occasion occasion)
{
    struct commit commit = {.occasion = occasion};
    list_init(&commit.waiters);
    bool is_committed = try_commit(store, &commit);
    bool durable = is_committed || salvage(store, &commit);
    answer_waiters(&commit.waiters, durable);
    pressure_review(store);
    return is_committed;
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
