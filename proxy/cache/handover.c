#include "proxy/cache/handover.h"

#include "proxy/cache/cache.h"
#include "proxy/cache/objects/holds.h"
#include "proxy/event/pause.h"

/* What the catalog is to have. */
struct store_swap {
    struct cache *cache;
    struct store *store;
    struct store_queue *queue;
};

static struct key key_of_bytes(struct store_bytes bytes)
{
    return key_of((struct str){bytes.data, bytes.size});
}

static void put(struct catalog *catalog, const struct message *call)
{
    struct store_record record = message_record(call);
    struct entry *entry = entry_from_record(key_of_bytes(record.key), &record, call->bytes);
    if (!entry)
        return;
    struct put_options options = {.urgency = STORE_ANYWAY, .pins = record.is_pinned};
    if (record.parent.size > 0)
        options.parent = key_of_bytes(record.parent);
    options.purge_stamp.url_hash = record.parent.size > 0 ? options.parent.hash : entry->key.hash;
    if (entry->facts.kind == ENTRY_SLICE)
        catalog_renew_purge_stamp(catalog, &options.purge_stamp);
    catalog_put(catalog, entry, options);
    entry_release(entry);
}

static void retire(struct catalog *catalog, const struct message *call)
{
    struct store_record record = message_record(call);
    struct entry *object = entry_from_record(key_of_bytes(record.key), &record, call->bytes);
    if (object)
        catalog_retire(catalog, object);
    entry_release(object);
}

void cache_make_change(struct cache *cache, const struct message *call)
{
    if (call->header.kind == MESSAGE_PUT)
        put(&cache->catalog, call);
    else if (call->header.kind == MESSAGE_RETIRE)
        retire(&cache->catalog, call);
    else if (call->header.kind == MESSAGE_REMOVE)
        cache_purge_key(cache, key_of_bytes(message_record(call).key).text);
}

/* Memory has had each change already. Returns whether the store will answer whoever waits. */
static bool make_own_call(struct catalog *catalog, const struct message *call)
{
    struct store_record record = message_record(call);
    switch (call->header.kind) {
    case MESSAGE_READ:
        return store_get(catalog->store, call->read);
    case MESSAGE_SYNC:
        store_sync(catalog->store, call->synced, call->context);
        return true;
    case MESSAGE_PUT:
        store_put(catalog->store, &record, STORE_ANYWAY);
        return false;
    case MESSAGE_RETIRE:
        retire(catalog, call);
        return false;
    case MESSAGE_REMOVE:
        store_remove(catalog->store, record.key);
        return false;
    default:
        return false;
    }
}

static void swap_store(void *context)
{
    const struct store_swap *swap = context;
    struct catalog *catalog = &swap->cache->catalog;
    struct store_queue *waiting = catalog->queue;
    if (catalog->store)
        memory_clean(catalog->memory, INT64_MAX, SIZE_MAX);
    catalog->store = swap->store;
    catalog->queue = swap->queue;
    holds_move(catalog);
    for (struct message *call; waiting && (call = store_queue_take(waiting));) {
        if (catalog->store && make_own_call(catalog, call))
            message_free(call);
        else
            message_answer(call, NULL);
    }
}

void cache_give_up_store(struct cache *cache, struct cache_users users, struct store_queue *queue)
{
    struct store *store = cache->catalog.store;
    if (store) {
        queue->capacity = store_capacity(store);
        cache_save(cache);
    }
    pause_loops(users.loops, users.count, swap_store, &(struct store_swap){cache, NULL, queue});
    gate_open(&cache->calm);
    if (store)
        store_close(store);
}

void cache_take_back_store(struct cache *cache, struct cache_users users)
{
    const struct config *config = cache->catalog.config;
    struct store *store = config->storage.disks.count > 0 ? cache_open_store(cache, config) : NULL;
    pause_loops(users.loops, users.count, swap_store, &(struct store_swap){cache, store, NULL});
}
