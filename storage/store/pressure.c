/* Saying when the disks have fallen behind, or reclaiming has. */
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
    uint64_t members = __builtin_popcount(store->raid.members);
    struct pressure *pressure = &store->pressure;
    uint64_t stripe_bytes = members * store->raid.geometry.band_rows * BLOCK_BYTES;
    int threshold = store->options.queue_threshold;
    if (threshold == STORE_THRESHOLD_AUTO)
        threshold = (int)u64_max(store->options.io_threads / members / 2, 1);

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
    return store->stored_bytes + store->copied_bytes - commit->durable_bytes >
               UNCOMMITTED_BYTES_MAX ||
           store->changes.entries.count > ENTRIES_MAX / 2 ||
           u64_excess(store_now(store), oldest) > UNCOMMITTED_MS_MAX;
}

static bool is_short_of_space(const struct store *store)
{
    return space_ready(&store->space) < eviction_room_wanted(&store->eviction) / 2 &&
           !eviction_is_stuck(&store->eviction);
}

void pressure_note_growth(struct store *store)
{
    struct pressure *pressure = &store->pressure;
    bool is_much =
        store->stored_bytes + store->copied_bytes - store->commit.cut_bytes >= COMMIT_BYTES ||
        store->changes.entries.count >= COMMIT_CHANGES;
    if (store->stored_bytes + store->copied_bytes - store->wrapped_bytes >= store->capacity) {
        store->wrapped_bytes += store->capacity;
        store->wraps++;
    }
    commit_schedule(store, is_much ? COMMIT_NOW : COMMIT_LATER);
    if (store_pending_stripes(store) > pressure->busy_mark || commits_are_behind(store))
        pressure->is_behind = true;
    if (pressure->is_behind || is_short_of_space(store))
        pressure->is_busy = true;
    if (eviction_is_due(&store->eviction))
        background_thread_schedule(&store->reclaim_thread, 0);
}

void pressure_review(struct store *store)
{
    struct pressure *pressure = &store->pressure;
    pthread_mutex_lock(&store->lock);
    if (pressure->is_behind &&
        (store->is_failed ||
         (store_pending_stripes(store) <= pressure->calm_mark && !commits_are_behind(store))))
        pressure->is_behind = false;
    bool calms = pressure->is_busy && !pressure->is_behind &&
                 (store->is_failed || !is_short_of_space(store));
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
    for (enum stream stream = 0; stream < RECORD_STREAMS; stream++)
        stripes_retire(&store->streams[stream], job);
    pthread_mutex_unlock(&store->lock);
    pthread_cond_broadcast(&store->settled);
    pressure_review(store);
}
