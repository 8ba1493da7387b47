/*
 * Carrying out what storage/space/eviction.h decides: sweeps, and copies of the records that stay.
 */
#include "storage/store/internal.h"

enum {
    ENTRIES_PER_LOCK = 256,
    COPY_PAUSE_MS = 5,    /* while the disks have callers' stripes to write */
    RETRY_MS = 250,       /* after a record could not be moved, or no segment could go */
    TURN_MS_MAX = 1000,   /* then the remaining survivors give way to callers who are waiting */
    SAVE_HITS_MS = 10000, /* a crash forgets the hits of this long */
    STALE_DIVISOR = 32,   /* this part of the index may be entries of segments that are gone */
};

void reclaim_reset(struct store *store)
{
    stray_pins_end(store);
    manifest_clear(&store->reclaim.manifest);
    entries_clear(&store->reclaim.turn.survivors);
    store->reclaim = (struct reclaim){.hits_due_ms = store_now(store) + SAVE_HITS_MS};
}

/* Hits */

static bool save_if_unsaved(void *changes, struct index_entry *entry)
{
    if (entry->is_unsaved) {
        entry->is_unsaved = false;
        entries_add(changes, *entry);
    }
    return true;
}

bool reclaim_save_hits(struct store *store)
{
    bool has_room = true;
    if (!atomic_exchange(&store->index.has_unsaved, false))
        return true;
    for (unsigned shard = 0; has_room && shard < INDEX_SHARDS; shard++) {
        pthread_mutex_lock(&store->lock);
        struct entries *changes = &store->changes.entries;
        size_t before = changes->count;
        has_room = before < ENTRIES_MAX / 8;
        if (has_room && !store->is_failed)
            index_sweep(&store->index, shard, save_if_unsaved, changes);
        if (changes->count > before)
            commit_schedule(store, COMMIT_LATER);
        pthread_mutex_unlock(&store->lock);
    }
    if (!has_room)
        store->index.has_unsaved = true;
    return has_room;
}

/* Sweeps */

/* Under the lock, which it gives up meanwhile. Returns false if memory is short. */
static bool sweep(struct store *store, const struct segment *next)
{
    struct manifest *manifest = &store->reclaim.manifest;
    if (!manifest_plan(manifest, &store->eviction, next, store->commit.durable_commit))
        return false;
    pthread_mutex_unlock(&store->lock);
    manifest_sweep(manifest, &store->index);
    pthread_mutex_lock(&store->lock);
    for (size_t i = 0; i < manifest->entries.count; i++) {
        store->evicted_records += manifest_evict(manifest, &store->eviction, i);
        if (i % ENTRIES_PER_LOCK == ENTRIES_PER_LOCK - 1) {
            pthread_mutex_unlock(&store->lock);
            pthread_mutex_lock(&store->lock);
        }
    }
    return true;
}

static bool has_many_stale_entries(const struct store *store)
{
    const struct space *space = &store->space;
    return space->dropped_count > 0 && space->dropped[0].commit <= store->commit.durable_commit &&
           store->index.count - space->records >= space->records / STALE_DIVISOR;
}

/* Turns */

static uint64_t end_turn(struct store *store)
{
    struct reclaim *reclaim = &store->reclaim;
    struct segment *segment = reclaim->turn.segment;
    bool is_complete =
        (reclaim->is_complete || !reclaim->turn.must_be_durable) && segment->pinned_bytes == 0;
    reclaim->turn.must_be_durable |= segment->needed_until > store->commit.durable_commit;
    eviction_end_turn(&store->eviction, &reclaim->turn, is_complete);
    commit_schedule(store, COMMIT_LATER);
    reclaim->turn.segment = NULL;
    return is_complete || !reclaim->turn.must_be_durable ? 0 : store_now(store) + RETRY_MS;
}

/* Under the lock, which it gives up meanwhile. Returns false if it has to be tried again. */
static bool copy(struct store *store, struct index_entry survivor)
{
    struct reclaim *reclaim = &store->reclaim;
    struct record_snapshot snapshot = {0};
    enum stream stream = reclaim->turn.stream;
    if (store_find(store, survivor.hash).position != survivor.position)
        return true;
    pthread_mutex_unlock(&store->lock);
    bool is_read = snapshot_read(store, survivor.hash, &snapshot);
    pthread_mutex_lock(&store->lock);

    enum store_put_result result = STORE_UNAVAILABLE;
    if (is_read && snapshot.entry.position == survivor.position &&
        space_open(&store->space, stream, store->streams[stream].fill + survivor.size))
        result = store_move(store, &snapshot, stream, survivor.hits);
    bool has_changed = is_read && !snapshot_is_current(store, &snapshot);
    snapshot_release(&snapshot);
    if (result == STORE_ACCEPTED && list_is_linked(&reclaim->turn.segment->misfit_link))
        store_keep_until_commit(store, survivor);
    store->carried_records += result == STORE_ACCEPTED;

    struct index_entry now = store_find(store, survivor.hash);
    bool is_left = now.size != ENTRY_REMOVED && now.position == survivor.position;
    if (is_left && (result == STORE_BUSY || has_changed))
        return false;
    reclaim->is_complete &= !is_left;
    return true;
}

static uint64_t continue_turn(struct store *store)
{
    struct reclaim *reclaim = &store->reclaim;
    const struct eviction_turn *turn = &reclaim->turn;
    bool is_urgent = space_ready(&store->space) < eviction_reserve(&store->space) / 4 * 3;
    if (reclaim->next_survivor == turn->survivors.count ||
        (is_urgent && !turn->must_be_durable &&
         store_now(store) > reclaim->turn_began_ms + TURN_MS_MAX))
        return end_turn(store);
    if ((!is_urgent &&
         (store->pressure.is_behind || store_pending_stripes(store) > store->pressure.calm_mark)) ||
        !copy(store, turn->survivors.items[reclaim->next_survivor]))
        return store_now(store) + COPY_PAUSE_MS;
    reclaim->next_survivor++;
    return 0;
}

static uint64_t begin_turn(struct store *store)
{
    struct reclaim *reclaim = &store->reclaim;
    struct eviction *eviction = &store->eviction;
    if (eviction_is_stuck(eviction))
        eviction_retry(eviction); /* a pause has passed */
    /*
     * Copies could take all that is ready, and the commit would then evict to free their sources.
     */
    if (store->space.misfit_bytes > 0 || store->space.pinned_bytes > 0)
        space_open(&store->space, STREAM_INDEX_LOG, 1);
    struct segment *next = eviction_next(eviction);
    if (next ? !manifest_has(&reclaim->manifest, next) : has_many_stale_entries(store))
        return sweep(store, next) ? 0 : store_now(store) + RETRY_MS;

    enum fate fate =
        next ? eviction_judge(eviction, &reclaim->manifest, next, &reclaim->turn) : FATE_WAITS;
    reclaim->next_survivor = 0;
    reclaim->is_complete = true;
    reclaim->turn_began_ms = store_now(store);
    if (fate != FATE_GOES)
        reclaim->turn.segment = NULL;
    if (fate == FATE_WAITS && space_first(&store->space.emptied))
        commit_schedule(store, COMMIT_NOW);
    if (eviction_is_stuck(eviction))
        return store_now(store) + RETRY_MS;
    return fate == FATE_WAITS ? TIME_NEVER : 0;
}

uint64_t reclaim_step(struct store *store)
{
    struct reclaim *reclaim = &store->reclaim;
    if (store->is_failed)
        return TIME_NEVER;
    if (orphaned_parts_step(store))
        return 0;
    if (reclaim->hits_due_ms <= store_now(store))
        reclaim->hits_due_ms =
            store_now(store) + (reclaim_save_hits(store) ? SAVE_HITS_MS : COMMIT_LATER);

    pthread_mutex_lock(&store->lock);
    uint64_t due = reclaim->due_ms;
    if (due <= store_now(store) && !store->is_failed) {
        due = reclaim->turn.segment ? continue_turn(store) : begin_turn(store);
        reclaim->due_ms = due == TIME_NEVER || due <= store_now(store) + COPY_PAUSE_MS ? 0 : due;
    }
    commit_schedule_drops(store);
    bool is_busy = store->pressure.is_busy;
    pthread_mutex_unlock(&store->lock);
    if (is_busy)
        pressure_review(store);
    return stray_pins_step(store) ? 0 : u64_min(due, reclaim->hits_due_ms);
}
