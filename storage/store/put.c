/* Adding and removing records, and saying when the disks have fallen behind. */
#include "storage/store/internal.h"

enum {
    MIB = 1024 * 1024,
    THRESHOLD_MAX = 4096,
    PENDING_HEADROOM = 16 * MIB, /* the limit lies this far above the threshold */
    PENDING_MARK_IF_OFF = 12 * MIB,
    PENDING_LIMIT_IF_OFF = 256 * MIB,

    /* The page cache hides slow disks from the stripe writes, but not from the commits. */
    UNCOMMITTED_BYTES_MAX = 512 * MIB,
    UNCOMMITTED_MS_MAX = 4000,
    COMMIT_BYTES = 64 * MIB,
    COMMIT_CHANGES = 128 * 1024,
};

void pressure_init(struct store *store)
{
    const struct geometry *geometry = &store->raid.geometry;
    struct pressure *pressure = &store->pressure;
    uint64_t stripe_bytes = (uint64_t)geometry->members * geometry->band_rows * BLOCK_BYTES;
    int threshold = store->options.queue_threshold;
    if (threshold == STORE_THRESHOLD_AUTO)
        threshold = (int)u64_max(store->options.io_threads / geometry->members / 2, 1);

    if (threshold < 0) {
        pressure->threshold = STORE_THRESHOLD_OFF;
        pressure->busy_mark = PENDING_MARK_IF_OFF / stripe_bytes;
        pressure->limit = PENDING_LIMIT_IF_OFF / stripe_bytes;
    } else {
        pressure->busy_mark = u64_min(threshold, THRESHOLD_MAX);
        pressure->threshold = (int)pressure->busy_mark;
        pressure->limit = pressure->busy_mark + PENDING_HEADROOM / stripe_bytes;
    }
    pressure->calm_mark = pressure->busy_mark / 2;
}

static bool commits_are_behind(const struct store *store)
{
    const struct commit_schedule *commit = &store->commit;
    uint64_t oldest = u64_min(commit->open_since_ms, commit->taken_since_ms);
    uint64_t rows = store->stripes.head_row - commit->durable_row;
    return row_position(&store->raid, rows) > UNCOMMITTED_BYTES_MAX ||
           store->changes.count > CHANGES_MAX / 2 ||
           u64_excess(store_now(store), oldest) > UNCOMMITTED_MS_MAX;
}

void pressure_review(struct store *store)
{
    struct pressure *pressure = &store->pressure;
    pthread_mutex_lock(&store->lock);
    bool calms = pressure->is_busy &&
                 (store->is_failed || (store->stripes.pending_count <= pressure->calm_mark &&
                                       !commits_are_behind(store)));
    if (calms)
        pressure->is_busy = false;
    pthread_mutex_unlock(&store->lock);
    if (calms && store->options.on_calm)
        store->options.on_calm(store->options.context);
}

void store_tune(struct store *store, unsigned io_threads, int queue_threshold)
{
    diskq_set_workers(store->queue, io_threads);
    pthread_mutex_lock(&store->lock);
    store->options.io_threads = io_threads;
    store->options.queue_threshold = queue_threshold;
    pressure_init(store);
    pthread_mutex_unlock(&store->lock);
    pressure_review(store);
}

bool store_is_busy(const struct store *store)
{
    return store->pressure.is_busy;
}

void store_on_stripe_written(struct disk_job *job)
{
    struct store *store = job->context;
    pthread_mutex_lock(&store->lock);
    stripes_retire(&store->stripes, job);
    pthread_mutex_unlock(&store->lock);
    pthread_cond_broadcast(&store->settled);
    pressure_review(store);
}

/* Whoever is refused as busy is owed an on_calm, which a stripe or a commit will bring. */
static enum store_put_result admit(struct store *store, size_t size, enum store_urgency urgency)
{
    struct pressure *pressure = &store->pressure;
    if (store->is_failed || size > store_capacity(store) / 2)
        return STORE_UNAVAILABLE;
    if (store->stripes.pending_count >= pressure->limit) {
        pressure->is_busy = true;
        return STORE_BUSY;
    }
    if (pressure->is_busy && urgency == STORE_IF_CALM && pressure->threshold != STORE_THRESHOLD_OFF)
        return STORE_BUSY;
    return stripes_reserve(&store->stripes, size) ? STORE_ACCEPTED : STORE_UNAVAILABLE;
}

static void note_growth(struct store *store)
{
    uint64_t rows = store->stripes.head_row - store->commit.cut_row;
    bool is_much =
        row_position(&store->raid, rows) >= COMMIT_BYTES || store->changes.count >= COMMIT_CHANGES;
    commit_schedule(store, is_much ? COMMIT_NOW : COMMIT_LATER);
    if (store->stripes.pending_count > store->pressure.busy_mark || commits_are_behind(store))
        store->pressure.is_busy = true;
}

void store_supersede(struct store *store, const struct index_entry *entry)
{
    changes_add(&store->changes, entry);
    doubts_add(&store->changes.superseded, entry->hash);
    commit_schedule(store, COMMIT_SOON);
}

enum store_put_result store_append(struct store *store, const struct record_header *header,
                                   const struct store_record *record, enum store_urgency urgency)
{
    struct stripes *stripes = &store->stripes;
    struct index_entry entry = {header->hash, stripes_position(stripes),
                                .size = record_header_span(header)};
    enum store_put_result result = admit(store, entry.size, urgency);
    if (result != STORE_ACCEPTED)
        return result;

    stripes_append(stripes, header, sizeof *header);
    stripes_append(stripes, record->head.data, record->head.size);
    stripes_append(stripes, NULL, header->head_room - record->head.size);
    stripes_append(stripes, record->key.data, record->key.size);
    stripes_append(stripes, record->body.data, record->body.size);

    bool replaced;
    if (!index_set(&store->index, entry, &replaced))
        result = STORE_UNAVAILABLE;
    else if (replaced)
        store_supersede(store, &entry);
    else
        changes_add(&store->changes, &entry);
    heads_cancel(&store->heads, entry.hash); /* after the index, as reads rely on that order */
    note_growth(store);
    return result;
}

bool store_forget(struct store *store, uint64_t hash)
{
    bool existed = store_find(store, hash, false).size != ENTRY_REMOVED;
    bool was_indexed = index_remove(&store->index, hash);
    if (store->is_failed && (was_indexed || !store->has_index))
        salvage_doubt(store, hash);
    else if (was_indexed)
        store_supersede(store, &(struct index_entry){.hash = hash, .size = ENTRY_REMOVED});
    heads_cancel(&store->heads, hash);
    return existed;
}

enum store_put_result store_put(struct store *store, const struct store_record *record,
                                enum store_urgency urgency)
{
    uint64_t hash = store_hash(store, record->key);
    bool fits = record->key.size <= STORE_KEY_MAX && record->head.size <= STORE_HEAD_MAX &&
                record->body.size <= STORE_BODY_MAX;
    struct record_header header =
        fits ? record_header_for(record, hash) : (struct record_header){0};

    diskq_batch_begin(); /* so that nobody is woken only to wait for the lock */
    pthread_mutex_lock(&store->lock);
    enum store_put_result result =
        fits ? store_append(store, &header, record, urgency) : STORE_UNAVAILABLE;
    if (result == STORE_ACCEPTED)
        reclaim_note_put(store, record_header_span(&header));
    else
        store_forget(store, hash);
    pthread_mutex_unlock(&store->lock);
    diskq_batch_end(store->queue);
    return result;
}

bool store_remove(struct store *store, struct store_bytes key)
{
    uint64_t hash = store_hash(store, key);
    if (store->has_index && index_find(&store->index, hash, false).size == ENTRY_REMOVED)
        return false;
    pthread_mutex_lock(&store->lock);
    bool existed = store_forget(store, hash);
    pthread_mutex_unlock(&store->lock);
    return existed;
}
