/*
 * Bringing a failed store back into service, once enough of its remote members have returned.
 *
 * They have everything up to the last commit, and any part of what followed, as after a crash. But
 * callers are still at work, so the index stays, and no position in the log is used a second time:
 * the records since that commit are dropped, and their rows are filled with zeros.
 */
#include <string.h>

#include "storage/store/probe.h"

bool resume_is_possible(const struct store *store)
{
    return store->has_index && raid_is_failed(&store->raid);
}

bool resume_can_use(const struct store *store, unsigned slot, const struct probe *disk)
{
    const struct root *last = &store->durable_root;
    return disk->content == DISK_LABELLED && disk->root && last->current >> slot & 1 &&
           disk->label.store_id == last->store_id &&
           disk->label.member_id == last->member_ids[slot] &&
           disk->root->lineage == last->lineage && disk->root->sequence >= last->sequence &&
           disk->member->size >= store->raid.geometry.member_bytes;
}

struct uncommitted {
    uint64_t position;
    struct changes entries;
};

static void note_if_uncommitted(void *context, const struct index_entry *entry)
{
    struct uncommitted *uncommitted = context;
    if (entry->position >= uncommitted->position)
        changes_add(&uncommitted->entries, entry);
}

/* The records that these replaced are in doubt already. Fails if memory is short. */
static bool drop_uncommitted(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    stripes_seal(&store->stripes);
    while (store->stripes.pending_count > 0)
        store_await_io(store);
    pthread_mutex_unlock(&store->lock);

    struct uncommitted found = {.position =
                                    row_position(&store->raid, store->durable_root.log_head)};
    for (unsigned shard = 0; shard < INDEX_SHARDS; shard++) {
        found.entries.count = 0;
        index_visit(&store->index, shard, note_if_uncommitted, &found);
        for (size_t i = 0; i < found.entries.count; i++)
            index_remove(&store->index, found.entries.entries[i].hash);
    }
    bool is_complete = !found.entries.overflowed;
    changes_clear(&found.entries);
    changes_clear(&store->committing);
    blocks_abandon(&store->blocks, store->durable_root.log_head);
    return is_complete;
}

/* The commit that failed may have left its root on some member, and this one must outrank it. */
static bool restore_root(struct store *store)
{
    struct root *root = &store->root;
    struct raid *raid = &store->raid;
    uint64_t sequence = root->sequence;
    *root = store->durable_root;
    root->sequence = sequence + 1;
    root->current = raid_members_in(raid, STORE_MEMBER_ONLINE);
    root->rebuilding = 0;
    /*
     * If that commit went right round the index log, the checkpoint that follows makes up for it.
     */
    uint64_t per_row = entries_per_row(&raid->geometry);
    root->index_log_tail = u64_max(root->index_log_tail, raid_tail(raid, RING_INDEX_LOG) * per_row);
    root->index_log_head = u64_max(root->index_log_head, root->index_log_tail);
    root->log_tail = u64_min(raid_tail(raid, RING_LOG), root->log_head);
    if (raid_is_failed(raid) || !store_write_root(store) || raid_is_failed(raid))
        return false;
    store_write_state_file(store);
    pthread_mutex_lock(&raid->rewrite_lock);
    bool has_memory = blocks_recover(&store->blocks, root->journal);
    pthread_mutex_unlock(&raid->rewrite_lock);
    return has_memory;
}

/* Gives each stripe its old shape and good parity, so that no scrub or rebuild finds damage. */
static bool blank_uncommitted_rows(struct store *store)
{
    struct raid *raid = &store->raid;
    unsigned band_rows = raid->geometry.band_rows;
    uint64_t first = u64_max(store->root.log_head, raid_tail(raid, RING_LOG)), ends = 0;
    for (uint64_t row = first; row < store->stripes.head_row && !raid_is_failed(raid);) {
        if (row == first || row % band_rows == 0)
            ends = *raid_stripe_ends(raid, row / band_rows) | (uint64_t)1 << (band_rows - 1);
        unsigned height = __builtin_ctzll(ends >> row % band_rows) + 1;
        struct disk_job *job = raid_stripe_job_new(raid);
        if (job) {
            memset(job->buffer, 0, (size_t)raid->columns * height * BLOCK_BYTES);
            raid_write_stripe(raid, RING_LOG, row, height, false, job);
            diskq_wait(raid->queue, job);
            disk_job_free(job);
        }
        *raid_stripe_ends(raid, row / band_rows) |= ends & ~((uint64_t)1 << (band_rows - 1));
        if (!job)
            return false;
        row += height;
    }
    return !raid_is_failed(raid);
}

/* The doubts go into the root as those of an overflow do, until a checkpoint has replaced them. */
static void reopen_for_callers(struct store *store)
{
    store->checkpoint = (struct checkpoint){0};
    pthread_mutex_lock(&store->lock);
    store->changes.superseded = store->doubt_note.doubts;
    store->changes.overflowed = true;
    store->is_failed = store->is_resuming = false;
    if (raid_members_in(&store->raid, STORE_MEMBER_REBUILDING))
        row_pass_begin(store, &store->rebuild, NULL);
    commit_schedule(store, COMMIT_NOW);
    pthread_mutex_unlock(&store->lock);
}

static void clear_doubts(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    store->doubt_note = (struct doubt_note){0};
    commit_schedule(store, COMMIT_NOW); /* for the checkpoint */
    pthread_mutex_unlock(&store->lock);
    store_write_doubts(store, NULL);
}

void resume_with(struct store *store, struct member *const members[STORE_MEMBERS_MAX])
{
    store->is_resuming = true;
    if (!drop_uncommitted(store))
        return;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        if (members[slot])
            diskq_attach(store->queue, slot, members[slot], STORE_MEMBER_ONLINE);
    if (!restore_root(store) || !blank_uncommitted_rows(store))
        return;
    reopen_for_callers(store);
    commit_run(store, COMMIT_OPENING);
    if (store->is_failed)
        return;
    clear_doubts(store);
    store_report(store, STORE_NOTICE, "enough disks are back, and the store is in service again");
}
