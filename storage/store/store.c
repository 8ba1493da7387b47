/* Opening and closing, and the threads. */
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

static_assert(HASH_KEY_BYTES == crypto_shorthash_siphash24_KEYBYTES, "formats 1 and 2");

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

bool store_is_readable(const struct store *store)
{
    return store->has_index &&
           (!store->is_failed ||
            raid_members_suffice(&store->raid, raid_members_readable(&store->raid)));
}

bool store_ask_index(struct store *store, uint64_t hash, struct index_entry *entry)
{
    unsigned loads = store->index_loads;
    *entry = index_find(&store->index, hash, false);
    return store->has_index && store->index_loads == loads;
}

struct index_entry store_find(struct store *store, uint64_t hash)
{
    struct index_entry entry;
    if (!store_ask_index(store, hash, &entry) || entry.size == ENTRY_REMOVED)
        return (struct index_entry){.hash = hash};
    pthread_mutex_lock(&store->space.map.lock);
    bool is_stored = space_has(&store->space, entry);
    pthread_mutex_unlock(&store->space.map.lock);
    return is_stored && store_is_readable(store) ? entry : (struct index_entry){.hash = hash};
}

bool store_step(struct store *store)
{
    return diskq_step(store->queue) || background_thread_step(&store->commit_thread) ||
           background_thread_step(&store->reconnect.thread) ||
           background_thread_step(&store->reclaim_thread) ||
           background_thread_step(&store->repair_thread);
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
    reshape_step(store);
    replace_step(store);
    return commit_step(store);
}

static uint64_t reclaim_thread_step(struct store *store)
{
    pthread_rwlock_rdlock(&store->service);
    uint64_t due = reclaim_step(store);
    pthread_rwlock_unlock(&store->service);
    return due;
}

static uint64_t repair_thread_step(struct store *store)
{
    if (store_repeat_failed_read(store))
        return 0;
    uint64_t due = reconnect_watch_step(store);
    if (pthread_rwlock_tryrdlock(&store->service) != 0)
        return due;
    due = u64_min(due, rebuild_step(store));
    due = u64_min(due, scrub_step(store));
    pthread_rwlock_unlock(&store->service);
    return due;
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
    bool is_sought = reconnect_note_failure(store, lane, error);
    pthread_mutex_unlock(&store->lock);
    if (nbd_url_is_meant(path))
        store_report(store, STORE_ERROR,
                     "disk %s has failed (%s); it is taken in again when its server is back", path,
                     error == ENXIO ? "the connection is lost" : cause);
    else
        store_report(store, STORE_ERROR,
                     "disk %s has failed (%s); %s it and run `wisecache rebuild`", path, cause,
                     is_sought ? "unless it recovers, replace" : "replace");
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

static const char *options_fault(const struct store_options *options)
{
    struct listed_disks disks;
    const char *fault = listed_disks_read(&disks, options);
    if (fault)
        return fault;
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
    snprintf(store->state_dir, sizeof store->state_dir, "%s", options->state_dir);
    listed_disks_read(&store->reshape.disks, options);
    store->is_failed = true;

    pthread_rwlock_init(&store->service, NULL);
    pthread_mutex_init(&store->lock, NULL);
    condition_init(&store->settled);
    blocks_init(&store->blocks, &store->raid);
    index_init(&store->index);
    index_init(&store->salvage.listed);
    space_init(&store->space);
    for (enum stream stream = 0; stream < RECORD_STREAMS; stream++) {
        store->streams[stream] =
            (struct stripes){&store->raid, &store->space,           stream,
                             platform,     store_on_stripe_written, .context = store};
        stripes_init(&store->streams[stream]);
    }
    eviction_init(&store->eviction, &store->space, &store->index);
    reclaim_reset(store);
    heads_init(&store->heads);
    background_thread_init(&store->commit_thread, platform, commit_thread_step, store);
    background_thread_init(&store->reclaim_thread, platform, reclaim_thread_step, store);
    background_thread_init(&store->repair_thread, platform, repair_thread_step, store);
    background_thread_init(&store->reconnect.thread, platform, reconnect_step, store);
    list_init(&store->failed_reads);
    list_init(&store->orphans);
    for (size_t bucket = 0; bucket < HOLD_BUCKETS; bucket++)
        list_init(&store->holds[bucket]);
    pthread_mutex_init(&store->waiting_lock, NULL);
    list_init(&store->waiting_reads);
    list_init(&store->commit.waiters);
    store->commit.due_ms = store->commit.open_since_ms = store->commit.taken_since_ms = TIME_NEVER;

    uint64_t timeout_ms = u64_min(options->member_timeout_ms, TIMEOUT_MS_MAX);
    store->options.member_timeout_ms = timeout_ms ? timeout_ms : DEFAULT_TIMEOUT_MS;
    store->queue = diskq_new(&(struct diskq_options){
        .platform = platform,
        .workers = options->io_threads,
        .timeout_ms = store->options.member_timeout_ms,
        .context = store,
        .on_failure = on_member_failure,
        .on_tick = on_tick,
    });
    raid_init(&store->raid, store->queue, &store->space.map);
    return store;
}

static void store_free(struct store *store)
{
    background_thread_stop(&store->reclaim_thread);
    background_thread_stop(&store->repair_thread);
    background_thread_stop(&store->commit_thread);
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        probe_free(store->reconnect.lost_members[slot].found);
    blocks_quiesce(&store->blocks);
    if (store->queue)
        diskq_free(store->queue);
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        member_release(store->disks[slot]);
    member_release(store->state_member);
    background_thread_destroy(&store->reconnect.thread);
    background_thread_destroy(&store->reclaim_thread);
    background_thread_destroy(&store->repair_thread);
    background_thread_destroy(&store->commit_thread);
    changes_clear(&store->changes);
    changes_clear(&store->committing);
    reclaim_reset(store);
    orphaned_parts_clear(store);
    for (enum stream stream = 0; stream < RECORD_STREAMS; stream++)
        stripes_destroy(&store->streams[stream]);
    entries_clear(&store->salvage.list);
    entries_clear(&store->salvage.given_up);
    index_destroy(&store->salvage.listed);
    ghosts_destroy(&store->eviction.ghosts);
    space_destroy(&store->space);
    pthread_rwlock_destroy(&store->service);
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
    bool is_assembled = store->queue && store_assemble(store, error);
    if (is_assembled)
        reshape_step(store);
    if (!is_assembled || !background_thread_start(&store->reclaim_thread, "store-reclaim") ||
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
    background_thread_stop(&store->reclaim_thread);

    /* This thread is the commit thread now. */
    replace_step(store);
    while (!store->is_failed && orphaned_parts_step(store))
        continue;
    while (!store->is_failed && !reclaim_save_hits(store))
        commit_run(store, COMMIT_ROUTINE);
    blocks_drain(&store->blocks);
    while (store->heads.count > 0 || (!store->is_failed && blocks_destage_due(&store->blocks) == 0))
        commit_run(store, COMMIT_ROUTINE);
    commit_run(store, COMMIT_CLOSING);

    pthread_mutex_lock(&store->lock);
    while (store_pending_stripes(store) > 0) /* only if the array has failed */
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
    return store->capacity;
}
