/* Opening, closing and status. */
#include <errno.h>
#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "storage/store/probe.h"

enum {
    DEFAULT_TIMEOUT_MS = 30000
};

#define TIMEOUT_MS_MAX ((uint64_t)1 << 40)

static_assert(HASH_KEY_BYTES == crypto_shorthash_siphash24_KEYBYTES, "format 1");

void store_report(const struct store *store, enum store_severity severity, const char *format, ...)
{
    if (!store->options.log)
        return;
    char message[2 * STORE_ERROR_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    store->options.log(store->options.context, severity, message);
}

uint64_t store_hash(const struct store *store, struct store_bytes key)
{
    uint64_t hash;
    const unsigned char *bytes = key.size ? key.data : (const unsigned char *)"";
    crypto_shorthash_siphash24((unsigned char *)&hash, bytes, key.size, store->label.hash_key);
    return hash;
}

static bool is_readable(const struct store *store)
{
    return !store->is_failed ||
           (raid_members_suffice(&store->raid, raid_members_readable(&store->raid)) &&
            !store->is_resuming);
}

struct index_entry store_find(struct store *store, uint64_t hash, bool is_hit)
{
    struct index_entry entry = index_find(&store->index, hash, is_hit);
    if (entry.position < row_position(&store->raid, raid_tail(&store->raid, RING_LOG)) ||
        !is_readable(store))
        entry.size = ENTRY_REMOVED;
    return entry;
}

bool store_step(struct store *store)
{
    return diskq_step(store->queue) || background_thread_step(&store->commit_thread) ||
           background_thread_step(&store->repair_thread) ||
           background_thread_step(&store->reconnect.thread);
}

void store_await_io(struct store *store)
{
    if (store->platform->threaded) {
        condition_wait(&store->settled, &store->lock, TIME_NEVER);
        return;
    }
    pthread_mutex_unlock(&store->lock);
    if (!diskq_step(store->queue))
        store_repeat_failed_read(store);
    pthread_mutex_lock(&store->lock);
}

static uint64_t commit_thread_step(struct store *store)
{
    replace_step(store);
    return commit_step(store);
}

static uint64_t repair_thread_step(struct store *store)
{
    if (store_repeat_failed_read(store))
        return 0;
    uint64_t due = reconnect_watch_step(store);
    due = u64_min(due, reclaim_step(store));
    due = u64_min(due, rebuild_step(store));
    return u64_min(due, scrub_step(store));
}

static void on_member_failure(void *context, unsigned lane, int error)
{
    struct store *store = context;
    const char *cause = error == ETIMEDOUT ? "it does not answer"
                        : error == ENXIO   ? "it has been removed or cut short"
                                           : strerror(error);
    if (lane == LANE_STATE_FILE)
        store_report(store, STORE_WARNING, "can't write to the state directory (%s)", cause);
    if (lane == LANE_L1)
        store_report(
            store, STORE_WARNING,
            "the block cache does without L1 until the next start, as its file has failed (%s)",
            cause);
    if (lane >= STORE_MEMBERS_MAX)
        return;

    char path[MEMBER_PATH_MAX];
    pthread_mutex_lock(&store->lock);
    memcpy(path, store->paths[lane], sizeof path);
    commit_schedule(store, COMMIT_NOW);
    pthread_mutex_unlock(&store->lock);
    if (nbd_url_is_meant(path))
        store_report(store, STORE_ERROR,
                     "disk %s has failed (%s); it is taken in again when its server is back", path,
                     error == ENXIO ? "the connection is lost" : cause);
    else
        store_report(store, STORE_ERROR,
                     "disk %s has failed (%s); replace it and run `wisecache rebuild`", path,
                     cause);
}

static void report_pace(struct store *store, unsigned member, bool is_slow)
{
    char path[MEMBER_PATH_MAX];
    pthread_mutex_lock(&store->lock);
    memcpy(path, store->paths[member], sizeof path);
    pthread_mutex_unlock(&store->lock);
    if (is_slow)
        store_report(store, STORE_WARNING,
                     "disk %s is slow; reads go round it or to the origin. Check or replace it",
                     path);
    else if (diskq_state(store->queue, member) != STORE_MEMBER_FAILED)
        store_report(store, STORE_NOTICE, "disk %s is no longer slow", path);
}

static void on_tick(void *context)
{
    struct store *store = context;
    if (!store->is_open)
        return;
    store_review_waiting_reads(store);
    uint32_t slow = diskq_pace(store->queue)->slow;
    for (unsigned member = 0; member < STORE_MEMBERS_MAX; member++)
        if ((slow ^ store->reported_slow) >> member & 1)
            report_pace(store, member, slow >> member & 1);
    store->reported_slow = slow;
}

static bool path_is_valid(const char *path)
{
    return path && *path && strlen(path) < MEMBER_PATH_MAX;
}

static const char *options_fault(const struct store_options *options)
{
    if (options->disk_count < 1 || options->disk_count > STORE_MEMBERS_MAX)
        return "a store needs 1 to 16 disks";
    for (size_t i = 0; i < options->disk_count; i++)
        if (!path_is_valid(options->disks[i].path))
            return "the path of a disk must have 1 to 255 bytes";
    if (options->spare.path && !path_is_valid(options->spare.path))
        return "the path of the spare must have 1 to 255 bytes";
    if (options->io_threads < 1 || options->io_threads > DISKQ_WORKERS_MAX)
        return "io_threads must be between 1 and 1024";
    return options->state_dir ? blocks_options_fault(&options->cache)
                              : "a store needs a state directory";
}

static struct store *store_new(const struct platform *platform, const struct store_options *options)
{
    struct store *store = calloc(1, sizeof *store);
    if (!store)
        return NULL;
    store->platform = platform;
    store->options = *options;
    memset(store->options.disks, 0, sizeof store->options.disks);
    store->options.spare.path = store->options.state_dir = NULL;
    if (options->spare.path)
        snprintf(store->spare_path, sizeof store->spare_path, "%s", options->spare.path);

    pthread_mutex_init(&store->lock, NULL);
    condition_init(&store->settled);
    blocks_init(&store->blocks, &store->raid);
    index_init(&store->index);
    stripes_init(&store->stripes, &store->raid, store->platform, store_on_stripe_written, store);
    heads_init(&store->heads);
    background_thread_init(&store->commit_thread, platform, commit_thread_step, store);
    background_thread_init(&store->repair_thread, platform, repair_thread_step, store);
    background_thread_init(&store->reconnect.thread, platform, reconnect_step, store);
    list_init(&store->failed_reads);
    pthread_mutex_init(&store->waiting_lock, NULL);
    list_init(&store->waiting_reads);
    list_init(&store->commit.waiters);
    store->commit.due_ms = store->commit.open_since_ms = store->commit.taken_since_ms = TIME_NEVER;

    uint64_t timeout_ms = u64_min(options->member_timeout_ms, TIMEOUT_MS_MAX);
    store->options.member_timeout_ms = timeout_ms ? timeout_ms : DEFAULT_TIMEOUT_MS;
    store->queue = diskq_new(&(struct diskq_options){
        .platform = platform,
        .workers = options->io_threads,
        .members = options->disk_count,
        .timeout_ms = store->options.member_timeout_ms,
        .context = store,
        .on_failure = on_member_failure,
        .on_tick = on_tick,
    });
    return store;
}

static void store_free(struct store *store)
{
    background_thread_stop(&store->repair_thread);
    background_thread_stop(&store->commit_thread);
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        probe_free(store->reconnect.lost_members[slot].found);
    blocks_quiesce(&store->blocks);
    if (store->queue)
        diskq_free(store->queue);
    background_thread_destroy(&store->reconnect.thread);
    background_thread_destroy(&store->repair_thread);
    background_thread_destroy(&store->commit_thread);
    changes_clear(&store->changes);
    changes_clear(&store->committing);
    changes_clear(&store->reclaim.chosen);
    stripes_destroy(&store->stripes);
    index_destroy(&store->index);
    blocks_destroy(&store->blocks);
    raid_destroy(&store->raid);
    pthread_cond_destroy(&store->settled);
    pthread_mutex_destroy(&store->waiting_lock);
    pthread_mutex_destroy(&store->lock);
    free(store);
}

struct store *store_open_on(const struct platform *platform, const struct store_options *options,
                            char error[STORE_ERROR_MAX])
{
    const char *fault = options_fault(options);
    snprintf(error, STORE_ERROR_MAX, "%s",
             fault ? fault : "not enough memory or threads to open the store");
    struct store *store = fault ? NULL : store_new(platform, options);
    if (!store)
        return NULL;
    if (!store->queue || !store_assemble(store, options, error) ||
        !background_thread_start(&store->commit_thread, "store-commit") ||
        !background_thread_start(&store->repair_thread, "store-repair") ||
        !background_thread_start(&store->reconnect.thread, "store-reconnect")) {
        store_free(store);
        return NULL;
    }
    store->is_open = true;
    error[0] = '\0';
    return store;
}

struct store *store_open(const struct store_options *options, char error[STORE_ERROR_MAX])
{
    if (sodium_init() >= 0)
        return store_open_on(&platform_real, options, error);
    snprintf(error, STORE_ERROR_MAX, "no source of random numbers");
    return NULL;
}

void store_close(struct store *store)
{
    store->is_closing = true;
    reconnect_stop(store);
    pthread_mutex_lock(&store->lock);
    while (store->pending_reads > 0)
        store_await_io(store);
    pthread_mutex_unlock(&store->lock);
    background_thread_stop(&store->repair_thread);
    background_thread_stop(&store->commit_thread);

    /* This thread is the commit thread now. */
    replace_step(store);
    blocks_drain(&store->blocks);
    while (store->heads.count > 0 || (!store->is_failed && blocks_destage_due(&store->blocks) == 0))
        commit_run(store, COMMIT_ROUTINE);
    commit_run(store, COMMIT_CLOSING);

    pthread_mutex_lock(&store->lock);
    while (store->stripes.pending_count > 0) /* only if the array has failed */
        store_await_io(store);
    pthread_mutex_unlock(&store->lock);
    store_free(store);
}

void store_batch_begin(struct store *store)
{
    (void)store;
    diskq_batch_begin();
}

void store_batch_end(struct store *store)
{
    diskq_batch_end(store->queue);
}

uint64_t store_capacity(const struct store *store)
{
    const struct geometry *geometry = &store->raid.geometry;
    return row_position(&store->raid, geometry->log_bands * geometry->band_rows);
}

static enum store_state state_of(const struct store *store, const struct store_status *status)
{
    uint32_t online = 0;
    enum store_state state = STORE_HEALTHY;
    for (size_t i = 0; i < status->member_count; i++) {
        if (status->members[i].state == STORE_MEMBER_ONLINE)
            online |= 1U << i;
        else if (status->members[i].state == STORE_MEMBER_REBUILDING)
            state = STORE_REBUILDING;
        else
            state = STORE_DEGRADED;
    }
    return store->is_failed || !raid_members_suffice(&store->raid, online) ? STORE_FAILED : state;
}

void store_status(struct store *store, struct store_status *status)
{
    const struct raid *raid = &store->raid;
    *status = (struct store_status){
        .capacity = store_capacity(store),
        .records = is_readable(store) ? store->index.count : 0,
        .index_bytes = store->index.bytes + raid->geometry.log_bands * sizeof(uint64_t),
        .busy = store_is_busy(store),
        .pending_reads = store->pending_reads,
        .member_count = raid->geometry.members,
        .small_writes = raid->small_writes,
        .carried_records = store->carried_records,
        .checkpoints = store->checkpoints,
        .bad_blocks = raid->bad_blocks,
        .repaired_blocks = raid->repaired_blocks,
        .unrepairable_blocks = raid->unrepairable_blocks,
        .lost_blocks = store->lost_blocks,
    };

    pthread_mutex_lock(&store->lock);
    for (unsigned i = 0; i < status->member_count; i++) {
        diskq_lane_status(store->queue, i, &status->members[i]);
        memcpy(status->members[i].path, store->paths[i], MEMBER_PATH_MAX);
    }
    uint64_t lap = raid->geometry.log_bands * raid->geometry.band_rows;
    uint64_t used =
        stripes_position(&store->stripes) - row_position(raid, raid_tail(raid, RING_LOG));
    status->used = status->records == 0 && store->is_failed ? 0 : u64_min(used, status->capacity);
    status->wraps = store->stripes.head_row / lap - store->opened_row / lap;
    status->queue_threshold = store->pressure.threshold;
    status->pending_writes = store->stripes.pending_count;
    status->stripe_writes = store->stripes.sealed_total;
    status->rebuild = store->rebuild.progress;
    status->scrub = store->scrub.progress;
    pthread_mutex_unlock(&store->lock);
    blocks_status(&store->blocks, &status->cache);
    status->state = state_of(store, status);
}
