#include "proxy/cache/objects/catalog.h"

#include "proxy/cache/objects/variants.h"
#include "proxy/log/counters.h"

static void write_head(void *context, const struct entry *entry)
{
    struct catalog *catalog = context;
    struct store_record record = entry_record(entry);
    store_update_head(catalog->store, &record);
    counter_add(COUNTER_HEADS_WRITTEN, 1);
}

bool catalog_init(struct catalog *catalog, const struct config *config, struct store *store)
{
    catalog->config = config;
    catalog->store = store;
    for (size_t i = 0; i < CATALOG_WRITER_LOCKS; i++)
        pthread_mutex_init(&catalog->writers[i], NULL);
    pthread_mutex_init(&catalog->holds_lock, NULL);
    list_init(&catalog->holds);
    catalog->memory = memory_new(config->cache.memory, config->cache.policy, write_head, catalog);
    return catalog->memory != NULL;
}

void catalog_destroy(struct catalog *catalog)
{
    orphans_collect(&catalog->orphans, NULL, NULL);
    memory_free(catalog->memory);
    pthread_mutex_destroy(&catalog->holds_lock);
    for (size_t i = 0; i < CATALOG_WRITER_LOCKS; i++)
        pthread_mutex_destroy(&catalog->writers[i]);
}

static void lock_key(struct catalog *catalog, struct key key)
{
    pthread_mutex_lock(&catalog->writers[key.hash % CATALOG_WRITER_LOCKS]);
}

static void unlock_key(struct catalog *catalog, struct key key)
{
    pthread_mutex_unlock(&catalog->writers[key.hash % CATALOG_WRITER_LOCKS]);
}

/*
 * The count moves last, so that a reader who sees it unmoved later has missed no part of a change.
 */
static void unlock_changed_key(struct catalog *catalog, struct key key)
{
    if (catalog->peers && !key_is_of_slice(key))
        catalog->peers->note_change(catalog->cluster, key.text);
    atomic_fetch_add(&catalog->changes[key.hash % CATALOG_STAMPS], 1);
    unlock_key(catalog, key);
}

unsigned catalog_changes(struct catalog *catalog, struct key key)
{
    return atomic_load(&catalog->changes[key.hash % CATALOG_STAMPS]);
}

bool catalog_is_unchanged(struct catalog *catalog, struct key key, unsigned changes)
{
    lock_key(catalog, key);
    bool is_unchanged = catalog_changes(catalog, key) == changes;
    unlock_key(catalog, key);
    return is_unchanged;
}

struct purge_stamp catalog_purge_stamp(struct catalog *catalog, struct key url)
{
    __builtin_prefetch(&catalog->changes[url.hash % CATALOG_STAMPS]); /* a lookup follows */
    return (struct purge_stamp){url.hash, atomic_load(&catalog->purges[url.hash % CATALOG_STAMPS]),
                                catalog->peers ? catalog->peers->era(catalog->cluster) : ERA_NONE};
}

void catalog_renew_purge_stamp(struct catalog *catalog, struct purge_stamp *purge_stamp)
{
    purge_stamp->purges = atomic_load(&catalog->purges[purge_stamp->url_hash % CATALOG_STAMPS]);
}

bool catalog_is_unpurged(struct catalog *catalog, struct purge_stamp purge_stamp)
{
    return atomic_load(&catalog->purges[purge_stamp.url_hash % CATALOG_STAMPS]) ==
           purge_stamp.purges;
}

bool catalog_has_on_disk(struct catalog *catalog, struct key key)
{
    return catalog->store && store_contains(catalog->store, bytes_of_key(key));
}

bool catalog_has(struct catalog *catalog, struct key key)
{
    if (catalog_has_on_disk(catalog, key))
        return true;
    struct entry *entry = memory_peek(catalog->memory, key);
    entry_release(entry);
    return entry != NULL;
}

bool catalog_is_pinned(struct catalog *catalog, struct key key)
{
    return catalog->store && store_is_pinned(catalog->store, bytes_of_key(key));
}

bool catalog_may_have(struct catalog *catalog, const struct entry *object)
{
    struct entry *present = memory_peek(catalog->memory, object->key);
    bool may_have = present ? present->facts.version == object->facts.version
                            : catalog->queue || catalog_has_on_disk(catalog, object->key);
    entry_release(present);
    return may_have;
}

bool catalog_fits_memory(const struct catalog *catalog, uint64_t length)
{
    return length <= catalog->config->cache.max_memory_object &&
           length < catalog->config->cache.memory / 2;
}

bool catalog_fits_disk(const struct catalog *catalog, uint64_t bytes)
{
    uint64_t capacity = catalog->queue ? catalog->queue->capacity : 0;
    if (catalog->store)
        capacity = store_capacity(catalog->store);
    return capacity > 0 && bytes <= capacity / 4 * 3;
}

static struct placement put_on_disk(struct catalog *catalog, const struct entry *entry,
                                    struct put_options options)
{
    if (!(catalog->store || catalog->queue) || entry->facts.copy_stamp != 0)
        return (struct placement){0};
    struct store_record record = entry_record(entry);
    record.parent = bytes_of_key(options.parent);
    record.is_pinned = options.pins;
    enum store_put_result result = catalog->store
                                       ? store_put(catalog->store, &record, options.urgency)
                                       : store_queue_put(catalog->queue, &record);
    if (result != STORE_UNAVAILABLE)
        counter_add(result == STORE_ACCEPTED ? COUNTER_RECORDS_STORED : COUNTER_RECORDS_SHED, 1);
    return (struct placement){.on_disk = result == STORE_ACCEPTED, .is_shed = result == STORE_BUSY};
}

/*
 * Under the key's lock. Memory goes first, so that an older dirty head can't be written after it.
 */
static struct placement put(struct catalog *catalog, struct entry *entry,
                            struct put_options options)
{
    bool in_memory = options.to_memory && memory_put(catalog->memory, entry, MEMORY_FILL);
    if (!options.to_memory)
        memory_remove(catalog->memory, entry->key);
    struct placement placement = put_on_disk(catalog, entry, options);
    placement.in_memory = in_memory;
    return placement;
}

static bool remove_key(struct catalog *catalog, struct key key)
{
    bool was_in_memory = memory_remove(catalog->memory, key);
    if (catalog->queue) /* which can't tell whether there is such a record */
        return store_queue_add(
            catalog->queue,
            message_new(MESSAGE_REMOVE, &(struct store_record){.key = bytes_of_key(key)}));
    return (catalog->store && store_remove(catalog->store, bytes_of_key(key))) || was_in_memory;
}

static void remove_variant(struct catalog *catalog, struct key variant)
{
    remove_key(catalog, variant);
    if (catalog->peers)
        catalog->peers->note_change(catalog->cluster, variant.text);
}

static void remove_variants(void *context, const struct entry *list)
{
    struct key_space space;
    for (size_t i = 0; i < variants_count(list); i++)
        remove_key(context, variants_key_at(list, i, &space));
}

/*
 * The store removes them only later, when no client holds them. Until then they would take the next
 * version's room for pins. The first stands in for their object, which keeps its pin.
 */
static void unpin_slices(struct catalog *catalog, const struct entry *object)
{
    struct key_space space;
    uint64_t version = object->facts.version, count = slice_count(object->facts.length);
    if (count > 0 && catalog_is_pinned(catalog, object->key))
        store_unpin(catalog->store,
                    (struct store_family){bytes_of_key(key_of_slice(&space, version, 0)), version,
                                          1, count});
}

/*
 * Under the key's lock, before what it has is replaced or removed. `present` is that, if it is
 * known. Other variants than pinned ones are evicted in time, and are not worth a read.
 */
static void let_go_of_children(struct catalog *catalog, struct key key, const struct entry *present)
{
    if (present && present->facts.kind == ENTRY_VARIANTS)
        remove_variants(catalog, present);
    else if (present && present->facts.kind == ENTRY_OBJECT)
        unpin_slices(catalog, present);
    else if (!present && key_is_of_url(key.text) && catalog_is_pinned(catalog, key))
        orphans_read(&catalog->orphans, catalog->store, key);
}

void catalog_drop_orphans(struct catalog *catalog)
{
    orphans_collect(&catalog->orphans, remove_variants, catalog);
}

void catalog_drop_slices(struct catalog *catalog, uint64_t version, struct span span)
{
    struct key_space space;
    for (uint64_t offset = slice_floor(span.start); offset < span.end; offset += SLICE_SIZE)
        remove_key(catalog, key_of_slice(&space, version, offset / SLICE_SIZE));
}

/*
 * For a purge only. The slices of a replaced object stay in memory, since a client may be reading
 * them. The store removes its own in both cases, once no client holds them.
 */
static void drop_slices_from_memory(struct catalog *catalog, const struct entry *parent)
{
    struct key_space space;
    if (parent->facts.kind != ENTRY_OBJECT || !catalog_fits_memory(catalog, parent->facts.length))
        return;
    for (uint64_t i = 0; i < slice_count(parent->facts.length); i++)
        memory_remove(catalog->memory, key_of_slice(&space, parent->facts.version, i));
}

struct placement catalog_put(struct catalog *catalog, struct entry *entry,
                             struct put_options options)
{
    struct placement placement = {0};
    lock_key(catalog, entry->key);
    struct entry *old = memory_peek(catalog->memory, entry->key);
    bool is_newest = !old || old->facts.received_ms <= entry->facts.received_ms;
    if (is_newest && catalog_is_unpurged(catalog, options.purge_stamp)) {
        let_go_of_children(catalog, entry->key, old);
        placement = put(catalog, entry, options);
    }
    unlock_changed_key(catalog, entry->key);
    entry_release(old);
    return placement;
}

static void remember(struct catalog *catalog, struct entry *entry, unsigned changes,
                     enum memory_write how)
{
    lock_key(catalog, entry->key);
    struct entry *present = memory_peek(catalog->memory, entry->key);
    if (!present && catalog_changes(catalog, entry->key) == changes)
        memory_put(catalog->memory, entry, how);
    unlock_key(catalog, entry->key);
    entry_release(present);
}

void catalog_remember(struct catalog *catalog, struct entry *entry, unsigned changes)
{
    remember(catalog, entry, changes, MEMORY_FILL);
}

void catalog_take_back(struct catalog *catalog, struct entry *entry, unsigned changes)
{
    remember(catalog, entry, changes, MEMORY_MOVED);
    if (catalog->store)
        store_touch(catalog->store, bytes_of_key(entry->key));
}

struct placement catalog_persist(struct catalog *catalog, struct key key, struct key parent)
{
    lock_key(catalog, key);
    struct placement placement = {.on_disk = catalog_has_on_disk(catalog, key)};
    struct entry *entry = placement.on_disk ? NULL : memory_peek(catalog->memory, key);
    if (entry) {
        placement = put_on_disk(catalog, entry,
                                (struct put_options){.urgency = STORE_ANYWAY, .parent = parent});
        placement.in_memory = true;
    }
    unlock_key(catalog, key);
    entry_release(entry);
    return placement;
}

/* Only the process that has the store knows whether the key has a pin, and which version. */
static void queue_retirement(struct catalog *catalog, const struct entry *object)
{
    struct store_record record = entry_record(object);
    store_queue_add(catalog->queue, message_new(MESSAGE_RETIRE, &record));
}

void catalog_refresh(struct catalog *catalog, const struct entry *old, struct entry *refreshed,
                     unsigned changes)
{
    struct key key = refreshed->key;
    lock_key(catalog, key);
    struct entry *present = memory_peek(catalog->memory, key);
    bool is_current = present ? present->facts.version == refreshed->facts.version
                              : catalog_changes(catalog, key) == changes;
    const struct entry *before = present && is_current ? present : old;
    bool on_disk = catalog_has_on_disk(catalog, key);
    bool is_renewal = before->facts.flags == refreshed->facts.flags &&
                      !freshness_is_stricter(&refreshed->facts.freshness, &before->facts.freshness,
                                             refreshed->facts.received_ms);
    bool can_wait = on_disk && catalog->config->cache.write_back > 0 && is_renewal;
    bool in_memory = is_current && memory_put(catalog->memory, refreshed,
                                              can_wait ? MEMORY_WRITE_BACK : MEMORY_WRITE_THROUGH);
    if (on_disk && !(can_wait && in_memory))
        write_head(catalog, refreshed); /* the store ignores it if the version is another */
    if (catalog->queue && !is_renewal)
        queue_retirement(catalog, old);
    unlock_changed_key(catalog, key);
    entry_release(present);
}

/* Under the URL's lock. */
static struct entry *current_variants(struct catalog *catalog, struct key url, struct str names,
                                      struct entry *known, unsigned changes, uint32_t era)
{
    struct entry *current = memory_peek(catalog->memory, url);
    if (!current && catalog_changes(catalog, url) == changes)
        current = entry_hold(known);
    if (!current || current->facts.kind != ENTRY_VARIANTS || current->facts.copy_stamp != 0 ||
        !str_equal(variants_names(current), names))
        entry_assign(&current, variants_new(url, names, era));
    return current;
}

/* Under the URL's lock. */
static void put_list(struct catalog *catalog, struct entry *list, bool is_new)
{
    if (is_new) {
        struct entry *present = memory_peek(catalog->memory, list->key);
        let_go_of_children(catalog, list->key, present);
        entry_release(present);
    }
    put(catalog, list, (struct put_options){.to_memory = true, .urgency = STORE_ANYWAY});
}

struct entry *catalog_list_variant(struct catalog *catalog, struct key url,
                                   struct purge_stamp purge_stamp, struct str names,
                                   const struct fields *request, struct entry *known,
                                   unsigned changes)
{
    struct key_space space;
    struct key variant;
    lock_key(catalog, url);
    struct entry *list = current_variants(catalog, url, names, known, changes, purge_stamp.era);
    if (list && !variants_key_for(list, request, &space, &variant))
        entry_assign(&list, NULL);
    if (!list || variants_list(list, variant)) {
        unlock_key(catalog, url);
        return list;
    }
    bool is_new = variants_count(list) == 0;
    /* A variant that fell off the list earlier must not come back with its old content. */
    remove_variant(catalog, variant);
    size_t limit = catalog->config->cache.max_variants;
    if (variants_count(list) >= limit) {
        struct key_space oldest;
        remove_variant(catalog, variants_key_at(list, 0, &oldest));
    }
    entry_assign(&list, variants_add(list, variant, limit));
    if (list && catalog_is_unpurged(catalog, purge_stamp))
        put_list(catalog, list, is_new);
    unlock_changed_key(catalog, url);
    return list;
}

/* Under the key's lock. A variant needs no such record: the next one gets the pin of its list. */
static void remove_but_for_pin(struct catalog *catalog, const struct entry *object)
{
    struct key key = object->key;
    if (catalog->queue) {
        memory_remove(catalog->memory, key);
        queue_retirement(catalog, object);
        return;
    }
    struct entry *pin = NULL;
    if (key_is_of_url(key.text) && catalog_is_pinned(catalog, key))
        pin = entry_new(key, &(struct entry_facts){.kind = ENTRY_PIN}, STR(""), (struct piece){0});
    if (pin)
        put(catalog, pin, (struct put_options){.urgency = STORE_ANYWAY});
    else
        remove_key(catalog, key);
    entry_release(pin);
}

void catalog_retire(struct catalog *catalog, const struct entry *object)
{
    lock_key(catalog, object->key);
    struct entry *present = memory_peek(catalog->memory, object->key);
    if (!present || present->facts.version == object->facts.version) {
        let_go_of_children(catalog, object->key, present ? present : object);
        remove_but_for_pin(catalog, object);
    }
    unlock_changed_key(catalog, object->key);
    entry_release(present);
}

void catalog_revoke(struct catalog *catalog, struct key url)
{
    lock_key(catalog, url); /* a put whose stamp was still current is over once this is had */
    atomic_fetch_add(&catalog->purges[url.hash % CATALOG_STAMPS], 1);
    unlock_key(catalog, url);
}

void catalog_void_copies(struct catalog *catalog)
{
    if (!catalog->peers)
        return;
    catalog->peers->void_copies(catalog->cluster);
    for (size_t i = 0; i < CATALOG_STAMPS; i++)
        atomic_fetch_add(&catalog->changes[i], 1);
}

bool catalog_purge(struct catalog *catalog, struct key url)
{
    catalog_revoke(catalog, url);
    lock_key(catalog, url);
    struct entry *present = memory_peek(catalog->memory, url);
    let_go_of_children(catalog, url, present);
    bool was_cached = remove_key(catalog, url) && !(present && present->facts.copy_stamp != 0);
    unlock_changed_key(catalog, url);
    if (present)
        drop_slices_from_memory(catalog, present);
    entry_release(present);
    return was_cached;
}
