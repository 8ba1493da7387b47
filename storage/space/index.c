/*
 * Each shard is an open-addressed table that is kept sorted. That lets it run nearly full, since a
 * search ends at the first greater hash, and grow in small steps, since resizing is one pass.
 */
#include "storage/space/index.h"

#include <string.h>

#include "base/numbers.h"

enum {
    LOAD_MAX_PERCENT = 88,
    LOAD_RESIZED_PERCENT = 77,
    LOAD_MIN_PERCENT = 73,
    OVERFLOW_SLOTS = 8,
    VISIT_STRIDE = 61,
    PREFETCH_DISTANCE = 12,
};

static struct index_shard *shard_of(struct index *index, uint64_t hash)
{
    return &index->shards[index_shard_number(hash)];
}

static uint32_t home_of(uint64_t hash, uint32_t homes)
{
    return (hash << INDEX_SHARD_BITS >> 32) * homes >> 32;
}

static bool is_free(const struct index_entry *slot)
{
    return slot->size == ENTRY_REMOVED;
}

/* The slot that holds the hash, or else the one where it belongs. */
static struct index_entry *search(const struct index_shard *shard, uint64_t hash)
{
    struct index_entry *slot = &shard->slots[home_of(hash, shard->homes)];
    while (!is_free(slot) && slot->hash < hash)
        slot++;
    return slot;
}

static struct index_entry *find(const struct index_shard *shard, uint64_t hash)
{
    struct index_entry *slot = shard->slots ? search(shard, hash) : NULL;
    return slot && !is_free(slot) && slot->hash == hash ? slot : NULL;
}

/* Spreads the entries over `homes`, into `slots` unless that is NULL. Returns where they end. */
static uint32_t spread(const struct index_shard *shard, uint32_t homes, struct index_entry *slots)
{
    uint32_t next = 0;
    for (uint32_t i = 0; i < shard->length; i++) {
        if (is_free(&shard->slots[i]))
            continue;
        next = u64_max(next, home_of(shard->slots[i].hash, homes));
        if (slots)
            slots[next] = shard->slots[i];
        next++;
    }
    return next;
}

static void replace_slots(struct index *index, struct index_shard *shard, struct index_entry *slots,
                          uint32_t homes, uint32_t length)
{
    index->bytes += ((uint64_t)length - shard->length) * sizeof *slots;
    free(shard->slots);
    shard->slots = slots;
    shard->homes = homes;
    shard->length = length;
}

static bool resize(struct index *index, struct index_shard *shard, uint64_t count)
{
    uint32_t homes = count * 100 / LOAD_RESIZED_PERCENT + OVERFLOW_SLOTS;
    uint32_t length = u64_max(homes, spread(shard, homes, NULL)) + OVERFLOW_SLOTS + homes / 256;
    struct index_entry *slots = calloc(length, sizeof *slots);
    if (!slots)
        return false;
    spread(shard, homes, slots);
    replace_slots(index, shard, slots, homes, length);
    return true;
}

/* Fails if that would take the last slot. */
static bool insert(struct index_shard *shard, struct index_entry entry)
{
    struct index_entry *slot = search(shard, entry.hash), *gap = slot;
    while (!is_free(gap))
        gap++;
    if (gap == &shard->slots[shard->length - 1])
        return false;
    memmove(slot + 1, slot, (size_t)(gap - slot) * sizeof *slot);
    *slot = entry;
    shard->count++;
    return true;
}

static void erase(struct index_shard *shard, struct index_entry *slot)
{
    while (!is_free(slot + 1) && &shard->slots[home_of(slot[1].hash, shard->homes)] <= slot) {
        slot[0] = slot[1];
        slot++;
    }
    slot->size = ENTRY_REMOVED;
    shard->count--;
}

void index_init(struct index *index)
{
    memset(index, 0, sizeof *index);
    for (unsigned i = 0; i < INDEX_SHARDS; i++)
        pthread_mutex_init(&index->shards[i].lock, NULL);
}

void index_destroy(struct index *index)
{
    index_clear(index);
    for (unsigned i = 0; i < INDEX_SHARDS; i++)
        pthread_mutex_destroy(&index->shards[i].lock);
}

void index_clear(struct index *index)
{
    for (struct index_shard *shard = index->shards; shard < index->shards + INDEX_SHARDS; shard++) {
        pthread_mutex_lock(&shard->lock);
        replace_slots(index, shard, NULL, 0, 0);
        index->count -= shard->count;
        shard->count = 0;
        pthread_mutex_unlock(&shard->lock);
    }
}

void index_reserve(struct index *index, uint64_t count)
{
    for (struct index_shard *shard = index->shards; shard < index->shards + INDEX_SHARDS; shard++) {
        pthread_mutex_lock(&shard->lock);
        if (count / INDEX_SHARDS > shard->count)
            resize(index, shard, count / INDEX_SHARDS);
        pthread_mutex_unlock(&shard->lock);
    }
}

static void set_hits(struct index *index, struct index_entry *slot, unsigned hits)
{
    slot->hits = hits;
    slot->is_unsaved = true;
    if (!index->has_unsaved)
        index->has_unsaved = true;
}

void index_age(struct index *index, struct index_entry entry, unsigned hits)
{
    struct index_shard *shard = shard_of(index, entry.hash);
    pthread_mutex_lock(&shard->lock);
    struct index_entry *slot = find(shard, entry.hash);
    if (slot && slot->position == entry.position && slot->hits > 0)
        set_hits(index, slot, u64_excess(slot->hits, hits));
    pthread_mutex_unlock(&shard->lock);
}

struct index_entry index_find(struct index *index, uint64_t hash, bool is_hit)
{
    struct index_shard *shard = shard_of(index, hash);
    struct index_entry entry = {.hash = hash, .size = ENTRY_REMOVED};
    pthread_mutex_lock(&shard->lock);
    struct index_entry *slot = find(shard, hash);
    if (slot)
        entry = *slot;
    if (slot && is_hit && slot->hits < HITS_MAX)
        set_hits(index, slot, slot->has_parts ? HITS_MAX : slot->hits + 1);
    pthread_mutex_unlock(&shard->lock);
    return entry;
}

static bool add(struct index *index, struct index_shard *shard, struct index_entry entry)
{
    bool has_room = (uint64_t)shard->count * 100 < (uint64_t)shard->homes * LOAD_MAX_PERCENT;
    if (shard->slots && has_room && insert(shard, entry))
        return true;
    uint64_t planned = (uint64_t)shard->homes * LOAD_RESIZED_PERCENT / 100;
    return resize(index, shard, u64_max(shard->count, planned)) && insert(shard, entry);
}

bool index_set(struct index *index, struct index_entry entry, struct index_entry *old)
{
    struct index_shard *shard = shard_of(index, entry.hash);
    pthread_mutex_lock(&shard->lock);
    struct index_entry *slot = find(shard, entry.hash);
    bool added = !slot && add(index, shard, entry);
    *old = slot ? *slot : (struct index_entry){.hash = entry.hash};
    if (slot)
        *slot = entry;
    if (added)
        index->count++;
    pthread_mutex_unlock(&shard->lock);
    return slot || added;
}

struct index_entry index_remove(struct index *index, uint64_t hash)
{
    struct index_shard *shard = shard_of(index, hash);
    pthread_mutex_lock(&shard->lock);
    struct index_entry *slot = find(shard, hash);
    struct index_entry old = slot ? *slot : (struct index_entry){.hash = hash};
    if (slot) {
        erase(shard, slot);
        index->count--;
    }
    pthread_mutex_unlock(&shard->lock);
    return old;
}

bool index_apply(struct index *index, const struct index_entry *entries, size_t count)
{
    if (count == 0)
        return true;
    struct index_shard *shard = shard_of(index, entries[0].hash);
    pthread_mutex_lock(&shard->lock);
    uint64_t before = shard->count;
    bool applied = true;
    for (size_t i = 0; applied && i < count; i++) {
        if (shard->slots && i + PREFETCH_DISTANCE < count) {
            uint32_t home = home_of(entries[i + PREFETCH_DISTANCE].hash, shard->homes);
            __builtin_prefetch(&shard->slots[home], 1);
            __builtin_prefetch(&shard->slots[home + 3], 1); /* the next cache line */
        }
        struct index_entry *slot = find(shard, entries[i].hash);
        if (!slot)
            applied = is_free(&entries[i]) || add(index, shard, entries[i]);
        else if (is_free(&entries[i]))
            erase(shard, slot);
        else
            *slot = entries[i];
    }
    index->count += shard->count - before;
    pthread_mutex_unlock(&shard->lock);
    return applied;
}

static bool next_in_shard(const struct index_shard *shard, uint64_t *hash)
{
    for (const struct index_entry *slot = shard->slots ? search(shard, *hash) : NULL;
         slot && slot < shard->slots + shard->length; slot++) {
        if (!is_free(slot)) {
            *hash = slot->hash;
            return true;
        }
    }
    return false;
}

bool index_next(struct index *index, uint64_t *hash)
{
    bool found = false;
    for (uint64_t number = index_shard_number(*hash); !found && number < INDEX_SHARDS; number++) {
        struct index_shard *shard = &index->shards[number];
        *hash = u64_max(*hash, number << (64 - INDEX_SHARD_BITS));
        pthread_mutex_lock(&shard->lock);
        found = next_in_shard(shard, hash);
        pthread_mutex_unlock(&shard->lock);
    }
    return found;
}

void index_copy(struct index *index, unsigned shard_number, struct entries *entries)
{
    struct index_shard *shard = &index->shards[shard_number];
    pthread_mutex_lock(&shard->lock);
    for (uint32_t first = 0; first < VISIT_STRIDE; first++)
        for (uint32_t i = first; i < shard->length; i += VISIT_STRIDE)
            if (!is_free(&shard->slots[i]))
                entries_add(entries, shard->slots[i]);
    pthread_mutex_unlock(&shard->lock);
}

void index_sweep(struct index *index, unsigned shard_number, index_visit_fn *visit, void *context)
{
    struct index_shard *shard = &index->shards[shard_number];
    pthread_mutex_lock(&shard->lock);
    uint32_t before = shard->count;
    for (uint32_t i = 0; i < shard->length; i++) {
        struct index_entry *slot = &shard->slots[i];
        while (!is_free(slot) && !visit(context, slot))
            erase(shard, slot);
    }
    index->count -= before - shard->count;
    if ((uint64_t)shard->count * 100 <
        u64_excess(shard->homes, 4 * OVERFLOW_SLOTS) * LOAD_MIN_PERCENT)
        resize(index, shard, shard->count);
    pthread_mutex_unlock(&shard->lock);
}
