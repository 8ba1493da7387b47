/*
 * The log overwrites its oldest records. Shortly before that, a sweep of the index picks out those
 * that were hit, and they are appended again. The same sweep drops the entries of overwritten ones.
 */
#include "storage/store/internal.h"

enum {
    SWEEPS_PER_LAP = 32,
    CARRY_ZONE_DIVISOR = 8, /* records are carried from the oldest eighth of the log... */
    CARRY_ZONE_BANDS_MIN = 3,
    CARRY_BUDGET_DIVISOR = 4, /* ...at most one byte for every four that callers store */
    CARRY_CHOSEN_MAX = 256 * 1024,
    CARRY_PAUSE_MS = 50,
    INDEX_LOG_ENTRIES_PER_RECORD =
        3,                 /* room for a checkpoint beside the entries that it replaces */
    CROWDING_DIVISOR = 16, /* the part of the log to evict when records are too many */
    RECORDS_MAX = 200 * 1000 * 1000,
};

struct choice {
    struct changes *chosen;
    uint64_t horizon; /* a position */
};

void reclaim_init(struct store *store)
{
    const struct geometry *geometry = &store->raid.geometry;
    uint64_t entries = index_log_capacity(geometry) / INDEX_LOG_ENTRIES_PER_RECORD;
    store->reclaim.records_max = u64_min(u64_excess(entries, geometry->log_bands), RECORDS_MAX);
    store->reclaim.credit = store_capacity(store) / CARRY_BUDGET_DIVISOR / CARRY_ZONE_DIVISOR;
}

static bool sweep_is_due(const struct store *store)
{
    return store->stripes.head_row >= store->reclaim.sweep_row;
}

void reclaim_note_put(struct store *store, size_t size)
{
    struct reclaim *reclaim = &store->reclaim;
    reclaim->credit = u64_min(reclaim->credit + size / CARRY_BUDGET_DIVISOR,
                              store_capacity(store) / CARRY_BUDGET_DIVISOR);
    if (sweep_is_due(store))
        background_thread_schedule(&store->repair_thread, 0);
}

enum store_put_result reclaim_move(struct store *store, const struct record_snapshot *snapshot,
                                   enum store_urgency urgency)
{
    struct record_header header = record_header_for(&snapshot->record, snapshot->entry.hash);
    bool fits = record_header_span(&header) <= RECORD_BYTES_MAX;
    pthread_mutex_lock(&store->lock);
    enum store_put_result result = fits && snapshot_is_current(store, snapshot)
                                       ? store_append(store, &header, &snapshot->record, urgency)
                                       : STORE_UNAVAILABLE;
    pthread_mutex_unlock(&store->lock);
    return result;
}

/* Small records can fill the index log before they fill the log. Under the lock. */
static void evict_if_crowded(struct store *store)
{
    uint64_t tail = raid_tail(&store->raid, RING_LOG), written = store->stripes.written_row;
    if (store->index.count <= store->reclaim.records_max || written <= tail || store->is_failed)
        return;
    raid_raise_tail(&store->raid, RING_LOG, tail + u64_divide_up(written - tail, CROWDING_DIVISOR));
    commit_schedule(store, COMMIT_LATER);
}

/* The row before which records are about to go. Under the lock. */
static uint64_t horizon_row(const struct store *store)
{
    const struct geometry *geometry = &store->raid.geometry;
    uint64_t head = store->stripes.head_row, tail = raid_tail(&store->raid, RING_LOG);
    uint64_t zone = u64_max(geometry->log_bands / CARRY_ZONE_DIVISOR, CARRY_ZONE_BANDS_MIN);
    uint64_t horizon =
        u64_excess(head, u64_excess(geometry->log_bands, zone) * geometry->band_rows);
    uint64_t records_max = store->reclaim.records_max;
    if (store->index.count > records_max - records_max / CARRY_ZONE_DIVISOR)
        horizon = u64_max(horizon, tail + u64_divide_up(head - tail, CARRY_ZONE_DIVISOR));
    return horizon;
}

static void consider(void *context, const struct index_entry *entry)
{
    const struct choice *choice = context;
    if (entry->position < choice->horizon && choice->chosen->count < CARRY_CHOSEN_MAX)
        changes_add(choice->chosen, entry);
}

static int by_position(const void *a, const void *b)
{
    uint64_t first = ((const struct index_entry *)a)->position;
    uint64_t second = ((const struct index_entry *)b)->position;
    return (first > second) - (first < second);
}

static void sweep(struct store *store, uint64_t horizon)
{
    struct reclaim *reclaim = &store->reclaim;
    struct choice choice = {&reclaim->chosen, row_position(&store->raid, horizon)};
    uint64_t tail = row_position(&store->raid, raid_tail(&store->raid, RING_LOG));
    changes_clear(&reclaim->chosen);
    reclaim->next_chosen = 0;
    for (unsigned shard = 0; shard < INDEX_SHARDS; shard++)
        index_sweep(&store->index, shard, tail, consider, &choice);
    if (reclaim->chosen.count > 0)
        qsort(reclaim->chosen.entries, reclaim->chosen.count, sizeof(struct index_entry),
              by_position);
}

/* Returns whether it is worth sweeping again at once. */
static bool sweep_if_due(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    uint64_t horizon = 0, tail = raid_tail(&store->raid, RING_LOG);
    if (sweep_is_due(store)) {
        uint64_t head = store->stripes.head_row;
        store->reclaim.sweep_row = head + u64_max((head - tail) / SWEEPS_PER_LAP, 1);
        horizon = u64_max(horizon_row(store), tail);
    }
    pthread_mutex_unlock(&store->lock);
    if (horizon == 0)
        return false;
    sweep(store, horizon);

    pthread_mutex_lock(&store->lock);
    tail = raid_tail(&store->raid, RING_LOG);
    evict_if_crowded(store);
    bool evicted = raid_tail(&store->raid, RING_LOG) != tail;
    if (evicted)
        store->reclaim.sweep_row = 0;
    pthread_mutex_unlock(&store->lock);
    return evicted;
}

static void carry(struct store *store, struct index_entry entry)
{
    struct index_entry now = store_find(store, entry.hash, false);
    pthread_mutex_lock(&store->lock);
    bool is_wanted = now.size != ENTRY_REMOVED && now.position == entry.position &&
                     store->reclaim.credit >= entry.size;
    if (is_wanted)
        store->reclaim.credit -= entry.size;
    pthread_mutex_unlock(&store->lock);

    struct record_snapshot snapshot;
    if (is_wanted && snapshot_read(store, entry.hash, &snapshot)) {
        store->carried_records += reclaim_move(store, &snapshot, STORE_IF_CALM) == STORE_ACCEPTED;
        snapshot_release(&snapshot);
    }
}

uint64_t reclaim_step(struct store *store)
{
    struct reclaim *reclaim = &store->reclaim;
    if (sweep_if_due(store))
        return 0;
    if (reclaim->next_chosen == reclaim->chosen.count)
        return TIME_NEVER;
    if (store_is_busy(store))
        return store_now(store) + CARRY_PAUSE_MS;
    carry(store, reclaim->chosen.entries[reclaim->next_chosen++]);
    return 0;
}
