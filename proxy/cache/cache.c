#include "proxy/cache/cache.h"
#include "base/clock.h"

#include <assert.h>
#include <semaphore.h>

#include "proxy/cache/fill/filler.h"
#include "proxy/log/log.h"

enum {
    HEADS_PER_SYNC = 1024
};

static void on_store_message(void *context, enum store_severity severity, const char *message)
{
    (void)context;
    if (severity == STORE_ERROR)
        log_error("%s", message);
    else if (severity == STORE_WARNING)
        log_warning("%s", message);
    else
        log_notice("%s", message);
}

static void on_calm(void *context)
{
    struct cache *cache = context;
    gate_open(&cache->calm);
}

/* By the same test as for a head that waits in memory. */
static bool is_renewal(const struct store_record *before, const struct store_record *after)
{
    struct entry *old = entry_from_record((struct key){0}, before, NULL);
    struct entry *renewed = entry_from_record((struct key){0}, after, NULL);
    bool is_harmless =
        old && renewed && old->facts.flags == renewed->facts.flags &&
        !freshness_is_stricter(&renewed->facts.freshness, &old->facts.freshness, clock_cache());
    entry_release(old);
    entry_release(renewed);
    return is_harmless;
}

static uint64_t count_slices(const struct store_record *record)
{
    struct entry_facts facts;
    struct str text;
    bool is_object = entry_read_head(record, &facts, &text) && facts.kind == ENTRY_OBJECT;
    return is_object ? slice_count(facts.length) : 0;
}

static size_t write_slice_key(uint64_t version, uint64_t index, char text[STORE_PART_KEY_MAX])
{
    struct key_space space;
    static_assert(sizeof space <= STORE_PART_KEY_MAX, "a slice is a part of its object");
    struct key key = key_of_slice(&space, version, index);
    memcpy(text, key.text.ptr, key.text.len);
    return key.text.len;
}

static bool is_slice_key(const char *text, size_t size)
{
    return key_is_of_slice((struct key){.text = {text, size}});
}

/* They borrow from the config. `cache` is NULL for a preview. */
static struct store_options options_of(struct cache *cache, const struct config *config)
{
    struct store_options options = {
        .disk_count = config->storage.disks.count,
        .spare = config->storage.spare,
        .state_dir = config->storage.state_dir,
        .io_threads = config->storage.io_threads,
        .queue_threshold = config->storage.queue_threshold,
        .member_timeout_ms = config->storage.member_timeout,
        .scrub_interval_ms = config->storage.scrub_interval,
        .scrub_rate = config->storage.scrub_rate,
        .cache = config->storage.cache,
        .count_parts = count_slices,
        .part_key = write_slice_key,
        .is_part = is_slice_key,
        .context = cache,
        .log = on_store_message,
        .on_calm = on_calm,
    };
    options.cache.write_delay_ms = config->cache.write_back;
    options.cache.is_renewal = is_renewal;
    memcpy(options.disks, config->storage.disks.items, sizeof options.disks);
    return options;
}

static void add_sentence(void *context, const char *sentence)
{
    buf_printf(context, "%s\n", sentence);
}

bool cache_preview_disks(const struct config *config, struct buf *sentences,
                         char error[STORE_ERROR_MAX])
{
    struct store_options options = options_of(NULL, config);
    return options.disk_count == 0 || store_preview(&options, add_sentence, sentences, error);
}

struct store *cache_open_store(struct cache *cache, const struct config *config)
{
    struct store_options options = options_of(cache, config);
    char error[STORE_ERROR_MAX];
    struct store *store = store_open(&options, error);
    if (!store)
        log_error("%s", error);
    return store;
}

struct cache *cache_open(const struct config *config)
{
    struct cache *cache = calloc(1, sizeof *cache);
    if (!cache || !(cache->fills = malloc(sizeof *cache->fills))) {
        free(cache);
        log_error("cannot start: memory is short. Free some, or raise the limit (ulimit -v).");
        return NULL;
    }
    budget_set_limit(config->cache.transfer_memory);
    gate_init(&cache->calm);
    fills_init(cache->fills, &cache->catalog);
    backlog_init(&cache->backlog, config->delayed.max_urls);

    bool has_disks = config->storage.disks.count > 0;
    struct store *store = has_disks ? cache_open_store(cache, config) : NULL;
    if (!catalog_init(&cache->catalog, config, store) || (has_disks && !store)) {
        if (store)
            store_close(store);
        cache_free(cache);
        return NULL;
    }
    if (store)
        backlog_load(&cache->backlog, config->storage.state_dir);
    return cache;
}

static void on_synced(void *context, bool durable)
{
    (void)durable;
    sem_post(context);
}

/* In batches, since the store takes only so many changes at once. */
static void write_dirty_heads(struct catalog *catalog)
{
    sem_t synced;
    sem_init(&synced, 0, 0);
    while (memory_clean(catalog->memory, INT64_MAX, HEADS_PER_SYNC) == HEADS_PER_SYNC) {
        store_sync(catalog->store, on_synced, &synced);
        while (sem_wait(&synced) != 0)
            continue;
    }
    sem_destroy(&synced);
}

void cache_save(struct cache *cache)
{
    struct catalog *catalog = &cache->catalog;
    write_dirty_heads(catalog);
    catalog_drop_orphans(catalog);
    backlog_save(&cache->backlog, catalog->config->storage.state_dir);
}

void cache_close(struct cache *cache)
{
    struct catalog *catalog = &cache->catalog;
    if (!catalog->store)
        return;
    cache_save(cache);
    store_close(catalog->store);
    catalog->store = NULL;
}

void cache_free(struct cache *cache)
{
    catalog_destroy(&cache->catalog);
    backlog_destroy(&cache->backlog);
    fills_destroy(cache->fills);
    free(cache->fills);
    gate_destroy(&cache->calm);
    free(cache);
}

void cache_set_config(struct cache *cache, const struct config *config)
{
    struct catalog *catalog = &cache->catalog;
    catalog->config = config;
    budget_set_limit(config->cache.transfer_memory);
    if (catalog->store) {
        /* Even with the same settings, since a device that is used whole may have grown. */
        struct store_options options = options_of(cache, config);
        store_set_disks(catalog->store, &options);
        store_tune(catalog->store, options.io_threads, options.queue_threshold);
    }
    memory_tune(catalog->memory, config->cache.memory, config->cache.policy);
}

bool cache_loop_init(struct cache_loop *cache_loop, struct cache *cache, struct loop *loop,
                     struct str name)
{
    *cache_loop = (struct cache_loop){.cache = cache};
    list_init(&cache_loop->fillers);
    const struct catalog *catalog = &cache->catalog;
    if (catalog->peers)
        cache_loop->cluster = catalog->peers->open_loop(catalog->cluster, loop);
    return upstream_init(&cache_loop->upstream, loop, catalog->config, name) &&
           (cache_loop->cluster || !catalog->peers);
}

void cache_loop_destroy(struct cache_loop *cache_loop)
{
    fillers_stop(cache_loop);
    if (cache_loop->cluster)
        cache_loop->cache->catalog.peers->close_loop(cache_loop->cluster);
    upstream_destroy(&cache_loop->upstream);
}
