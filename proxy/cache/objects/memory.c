#include "proxy/cache/objects/memory.h"

#include <pthread.h>
#include <stdalign.h>

#include "base/clock.h"
#include "proxy/log/counters.h"

enum {
    SHARD_BITS = 4,
    SHARDS = 1 << SHARD_BITS,
    BUCKETS_PER_SCAN = 128,
    CACHE_LINE = 64,
    SHRINK_STEP = 1024 * 1024,
};

struct shard {
    alignas(CACHE_LINE) pthread_mutex_t lock;
    struct table entries;
    struct policy policy;
    struct list dirty; /* oldest first */
};

struct memory {
    atomic_uint_fast64_t capacity;
    void (*write_back)(void *context, const struct entry *entry);
    void *context;
    atomic_uint_fast64_t bytes[SHARDS]; /* a copy of each shard's, to be read without its lock */
    struct shard shards[SHARDS];
};

static struct shard *lock_shard(struct memory *memory, struct key key)
{
    struct shard *shard = &memory->shards[key.hash >> (64 - SHARD_BITS)];
    pthread_mutex_lock(&shard->lock);
    return shard;
}

static void unlock_changed_shard(struct memory *memory, struct shard *shard)
{
    uint64_t now = policy_bytes(&shard->policy);
    uint64_t before = atomic_exchange(&memory->bytes[shard - memory->shards], now);
    pthread_mutex_unlock(&shard->lock);
    counter_add(COUNTER_MEMORY_BYTES, (int64_t)(now - before));
}

static struct entry *find(struct shard *shard, struct key key)
{
    struct table_node *node = table_find(&shard->entries, key.text, key.hash);
    return node ? CONTAINER_OF(node, struct entry, node) : NULL;
}

static void mark_clean(struct entry *entry)
{
    if (entry->item.is_dirty)
        counter_add(COUNTER_MEMORY_DIRTY, -1);
    entry->item.is_dirty = false;
    list_unlink(&entry->dirty_link);
}

/* The shard's reference passes to the caller, to be released outside the lock. */
static void take_out(struct shard *shard, struct entry *entry)
{
    mark_clean(entry);
    policy_remove(&shard->policy, &entry->item);
    table_remove(&shard->entries, &entry->node);
    blob_charge(entry->body.blob, BUDGET_EVICTED); /* for as long as any client is reading it */
    counter_add(COUNTER_MEMORY_ENTRIES, -1);
}

/* No processor cache holds a victim, so what its eviction will touch is sent for ahead of time. */
static void prefetch_victim(struct shard *shard)
{
    struct policy_item *item = policy_victim(&shard->policy);
    if (!item)
        return;
    const struct entry *entry = CONTAINER_OF(item, struct entry, item);
    for (size_t offset = 0; offset < sizeof *entry; offset += CACHE_LINE)
        __builtin_prefetch((const char *)entry + offset);
    __builtin_prefetch(item->link.prev);
    const struct blob *body = entry->body.blob;
    if (body) {
        __builtin_prefetch(body);
        __builtin_prefetch(entry->body.bytes.ptr +
                           entry->body.bytes.len); /* malloc's next header */
    }
}

static bool evict_from(struct memory *memory, struct shard *shard)
{
    pthread_mutex_lock(&shard->lock);
    struct policy_item *item = policy_victim(&shard->policy);
    struct entry *victim = item ? CONTAINER_OF(item, struct entry, item) : NULL;
    if (victim) {
        if (item->is_dirty)
            memory->write_back(memory->context, victim);
        take_out(shard, victim);
        prefetch_victim(shard);
    }
    unlock_changed_shard(memory, shard);
    entry_release(victim);
    return victim != NULL;
}

/* Evicting from the fullest shard keeps them level, so that all their tails are about as old. */
static void make_room(struct memory *memory, uint64_t size)
{
    for (;;) {
        uint64_t total = 0, most = 0;
        size_t fullest = 0;
        for (size_t i = 0; i < SHARDS; i++) {
            uint64_t bytes = atomic_load_explicit(&memory->bytes[i], memory_order_relaxed);
            total += bytes;
            if (bytes > most)
                most = bytes, fullest = i;
        }
        if (total + size <= memory->capacity || !evict_from(memory, &memory->shards[fullest]))
            return;
        counter_add(COUNTER_MEMORY_EVICTIONS, 1);
    }
}

/* A head that is revalidated again and again keeps its place in the queue for writing. */
static void mark_dirty(struct shard *shard, struct entry *entry, struct entry *replaced)
{
    bool was_dirty = replaced && replaced->item.is_dirty;
    entry->item.is_dirty = true;
    entry->dirty_since = was_dirty ? replaced->dirty_since : clock_steady();
    list_push_back(was_dirty ? &replaced->dirty_link : &shard->dirty, &entry->dirty_link);
    counter_add(COUNTER_MEMORY_DIRTY, 1);
}

static bool insert(struct memory *memory, struct entry *entry, enum memory_write how)
{
    struct shard *shard = lock_shard(memory, entry->key);
    struct entry *replaced = find(shard, entry->key);
    if (how == MEMORY_WRITE_BACK)
        mark_dirty(shard, entry, replaced);
    if (replaced) {
        take_out(shard, replaced);
        if (how != MEMORY_MOVED)
            entry->item.segment = replaced->item.segment;
    }
    entry->node = (struct table_node){.hash = entry->key.hash, .key = entry->key.text};
    bool is_kept = table_insert(&shard->entries, &entry->node);
    if (is_kept) {
        enum policy_event write = replaced ? POLICY_WRITE_HIT : POLICY_WRITE_MISS;
        entry_hold(entry)->item.size = entry_footprint(entry);
        if (how == MEMORY_MOVED)
            policy_admit(&shard->policy, &entry->item);
        else
            policy_place(&shard->policy, &entry->item,
                         how == MEMORY_FILL ? POLICY_READ_MISS : write);
        blob_charge(entry->body.blob, BUDGET_NONE);
        counter_add(COUNTER_MEMORY_ENTRIES, 1);
    } else {
        mark_clean(entry);
    }
    unlock_changed_shard(memory, shard);
    entry_release(replaced);
    return is_kept;
}

bool memory_put(struct memory *memory, struct entry *entry, enum memory_write how)
{
    uint64_t size = entry_footprint(entry);
    if (size > memory->capacity / 2) {
        memory_remove(memory, entry->key);
        return false;
    }
    /*
     * Room is made first so that a large newcomer is not its own victim. A new head needs little.
     */
    if (how == MEMORY_FILL || how == MEMORY_MOVED)
        make_room(memory, size);
    bool is_kept = insert(memory, entry, how);
    make_room(memory, 0);
    return is_kept;
}

static struct entry *get(struct memory *memory, struct key key, enum policy_event event)
{
    struct shard *shard = lock_shard(memory, key);
    struct entry *entry = entry_hold(find(shard, key));
    if (entry)
        policy_place(&shard->policy, &entry->item, event);
    pthread_mutex_unlock(&shard->lock);
    return entry;
}

struct entry *memory_get(struct memory *memory, struct key key)
{
    return get(memory, key, POLICY_READ_HIT);
}

struct entry *memory_get_for_node(struct memory *memory, struct key key)
{
    return get(memory, key, POLICY_REMOTE_HIT);
}

enum policy_segment memory_segment(struct memory *memory, const struct entry *entry)
{
    struct shard *shard = lock_shard(memory, entry->key);
    enum policy_segment segment = entry->item.segment;
    pthread_mutex_unlock(&shard->lock);
    return segment;
}

struct entry *memory_peek(struct memory *memory, struct key key)
{
    struct shard *shard = lock_shard(memory, key);
    struct entry *entry = entry_hold(find(shard, key));
    pthread_mutex_unlock(&shard->lock);
    return entry;
}

bool memory_remove(struct memory *memory, struct key key)
{
    struct shard *shard = lock_shard(memory, key);
    struct entry *entry = find(shard, key);
    if (entry)
        take_out(shard, entry);
    unlock_changed_shard(memory, shard);
    entry_release(entry);
    return entry != NULL;
}

void memory_release(struct memory *memory, struct entry *entry)
{
    struct shard *shard = lock_shard(memory, entry->key);
    bool leaves = find(shard, entry->key) == entry && !entry->item.is_dirty;
    if (leaves)
        take_out(shard, entry);
    unlock_changed_shard(memory, shard);
    if (leaves)
        entry_release(entry);
}

size_t memory_clean(struct memory *memory, int64_t dirty_before, size_t limit)
{
    size_t cleaned = 0;
    for (struct shard *shard = memory->shards; shard < memory->shards + SHARDS; shard++) {
        pthread_mutex_lock(&shard->lock);
        for (; cleaned < limit && !list_is_empty(&shard->dirty); cleaned++) {
            struct entry *oldest = CONTAINER_OF(shard->dirty.next, struct entry, dirty_link);
            if (oldest->dirty_since > dirty_before)
                break;
            memory->write_back(memory->context, oldest);
            mark_clean(oldest);
        }
        pthread_mutex_unlock(&shard->lock);
    }
    return cleaned;
}

static void set_limits(struct memory *memory, uint64_t capacity, enum cache_policy policy)
{
    memory->capacity = capacity;
    for (struct shard *shard = memory->shards; shard < memory->shards + SHARDS; shard++) {
        pthread_mutex_lock(&shard->lock);
        policy_tune(&shard->policy, policy, capacity / SHARDS);
        pthread_mutex_unlock(&shard->lock);
    }
    make_room(memory, 0);
}

/* It shrinks in steps, because a client's put evicts all that is over the limit at that moment. */
void memory_tune(struct memory *memory, uint64_t capacity, enum cache_policy policy)
{
    uint64_t used = 0;
    for (size_t i = 0; i < SHARDS; i++)
        used += memory->bytes[i];
    for (; used > capacity + SHRINK_STEP; used -= SHRINK_STEP)
        set_limits(memory, used - SHRINK_STEP, policy);
    set_limits(memory, capacity, policy);
}

/*
 * Counts from the highest bit down, and returns 0 after the last. In that order, the buckets that
 * have been passed are still just those before the cursor after a table has doubled.
 */
static uint64_t next_bucket(uint64_t bucket, size_t bucket_count)
{
    uint64_t bit = bucket_count / 2;
    for (; bucket & bit; bit /= 2)
        bucket ^= bit;
    return bucket | bit;
}

bool memory_scan(struct memory *memory, uint64_t *cursor,
                 void (*visit)(void *context, const struct entry *entry), void *context)
{
    size_t index = *cursor % SHARDS;
    struct shard *shard = &memory->shards[index];
    pthread_mutex_lock(&shard->lock);
    const struct table *table = &shard->entries;
    uint64_t bucket = table->buckets ? *cursor / SHARDS % table->bucket_count : 0;
    for (size_t i = 0; table->buckets && i < BUCKETS_PER_SCAN && (i == 0 || bucket != 0); i++) {
        for (struct table_node *node = table->buckets[bucket]; node; node = node->next)
            visit(context, CONTAINER_OF(node, struct entry, node));
        bucket = next_bucket(bucket, table->bucket_count);
    }
    pthread_mutex_unlock(&shard->lock);
    *cursor = bucket != 0 ? bucket * SHARDS + index : index + 1;
    return bucket != 0 || index + 1 < SHARDS;
}

struct memory *memory_new(uint64_t capacity, enum cache_policy policy,
                          void (*write_back)(void *context, const struct entry *entry),
                          void *context)
{
    struct memory *memory = aligned_alloc(alignof(struct memory), sizeof *memory);
    if (!memory)
        return NULL;
    *memory = (struct memory){.capacity = capacity, .write_back = write_back, .context = context};
    for (struct shard *shard = memory->shards; shard < memory->shards + SHARDS; shard++) {
        pthread_mutex_init(&shard->lock, NULL);
        policy_init(&shard->policy, policy, capacity / SHARDS);
        list_init(&shard->dirty);
    }
    return memory;
}

void memory_free(struct memory *memory)
{
    if (!memory)
        return;
    for (struct shard *shard = memory->shards; shard < memory->shards + SHARDS; shard++) {
        while (evict_from(memory, shard))
            continue;
        table_free(&shard->entries);
        pthread_mutex_destroy(&shard->lock);
    }
    free(memory);
}
