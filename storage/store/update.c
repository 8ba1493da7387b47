/*
 * Rewriting heads. The caller only queues the new head. The next commit writes it in place and
 * raises the record's generation, in the index and in the record, so that a lost write shows.
 *
 * A renewal is the exception. It keeps the generation, so the members' old head stays a valid one,
 * and it can wait in L1 without the members depending on it.
 */
#include <string.h>

#include "storage/store/internal.h"

enum {
    IN_PLACE_BLOCKS_MAX = JOURNAL_BLOCKS_MIN - 1, /* a larger head is moved with its record */
    STAGING_MS_MAX = 500,                         /* per commit, so that others are not held up */
    HEADS_WORTH_A_COMMIT = JOURNAL_BLOCKS_MAX,
};

/* An update that a commit has taken. */
struct rewrite {
    struct index_entry entry;
    uint64_t tag;
    struct blob *head;
};

void store_update_head(struct store *store, const struct store_record *record)
{
    uint64_t hash = store_hash(store, record->key);
    pthread_mutex_lock(&store->lock);
    if (!store->is_failed && store_find(store, hash).size != ENTRY_REMOVED &&
        record->head.size <= STORE_HEAD_MAX &&
        heads_queue(&store->heads, hash, record->tag, record->head))
        commit_schedule_heads(store,
                              store->heads.count < HEADS_WORTH_A_COMMIT ? COMMIT_SOON : COMMIT_NOW);
    else
        store_forget(store, hash);
    pthread_mutex_unlock(&store->lock);
}

static size_t head_extent(const uint8_t *prefix)
{
    struct record_header header;
    memcpy(&header, prefix, sizeof header);
    return sizeof header + header.head_room;
}

void store_expect_update(struct store *store, struct store_bytes key)
{
    struct index_entry entry = store_find(store, store_hash(store, key));
    if (entry.size == ENTRY_REMOVED || !store_begin_read(store))
        return;
    blocks_expect(&store->blocks, entry.position, sizeof(struct record_header), head_extent);
    store_end_read(store);
}

static unsigned blocks_touched(struct index_entry entry, const struct blob *head)
{
    size_t end = entry_start(entry) % BLOCK_PAYLOAD + sizeof(struct record_header) + head->size;
    return u64_divide_up(end, BLOCK_PAYLOAD);
}

/* Returns once the record is on the members. Under the lock, which it gives up meanwhile. */
static void await_record(struct store *store, struct index_entry entry)
{
    enum stream stream = entry_stream(entry);
    if (entry_end(entry) > store->space.heads[stream] * BLOCK_PAYLOAD)
        stripes_seal(&store->streams[stream]);
    while (entry_end(entry) > store->raid.written[stream] * BLOCK_PAYLOAD)
        store_await_io(store);
}

static bool take_next(struct store *store, struct rewrite *rewrite)
{
    pthread_mutex_lock(&store->lock);
    struct head_update *update;
    while ((update = heads_next(&store->heads)) &&
           (rewrite->entry = store_find(store, update->hash)).size == ENTRY_REMOVED)
        store_forget(store, update->hash);

    bool fits = update && u64_min(blocks_touched(rewrite->entry, update->head),
                                  IN_PLACE_BLOCKS_MAX) <= blocks_room(&store->blocks);
    if (fits) {
        heads_take(&store->heads, update);
        rewrite->tag = update->tag;
        rewrite->head = blob_hold(update->head);
        await_record(store, rewrite->entry);
    }
    pthread_mutex_unlock(&store->lock);
    return fits;
}

/* Under the lock: the record's entry, unless it has been replaced, moved or removed meanwhile. */
static bool find_unmoved(struct store *store, const struct rewrite *rewrite,
                         struct index_entry *entry)
{
    *entry = index_find(&store->index, rewrite->entry.hash, false);
    return entry->size != ENTRY_REMOVED && entry->position == rewrite->entry.position;
}

static bool is_renewal(const struct store *store, const struct record_header *header,
                       struct store_bytes old_head, struct store_bytes new_head)
{
    struct store_record before = {
        {NULL, header->key_size}, header->tag, old_head, .body = {NULL, header->body_size}};
    struct store_record after = before;
    after.head = new_head;
    return store->options.cache.is_renewal(&before, &after);
}

/* Returns false, having done nothing, unless it is a renewal and L1 takes it. */
static bool write_to_l1(struct store *store, const struct rewrite *rewrite,
                        struct record_header header)
{
    uint8_t bytes[BLOCK_PAYLOAD];
    struct store_bytes before = {bytes + sizeof header, header.head_size};
    struct store_bytes after = {rewrite->head->bytes, rewrite->head->size};
    struct blocks_range range = {rewrite->entry.position,
                                 sizeof header + u64_max(before.size, after.size), bytes};
    if (!store->options.cache.is_renewal || !blocks_can_absorb(&store->blocks) ||
        range.position % BLOCK_PAYLOAD + range.size > BLOCK_PAYLOAD ||
        !blocks_load(&store->blocks, range) || !is_renewal(store, &header, before, after))
        return false;
    record_header_set_head(&header, after, header.generation);
    memcpy(bytes, &header, sizeof header);
    memcpy(bytes + sizeof header, after.data, after.size);
    if (!blocks_absorb(&store->blocks, range))
        return false;
    store->renewals[rewrite->entry.hash % RENEWAL_STAMPS]++;
    return true;
}

static bool write_in_place(struct store *store, const struct rewrite *rewrite,
                           struct record_header header)
{
    uint8_t bytes[IN_PLACE_BLOCKS_MAX * BLOCK_PAYLOAD];
    struct store_bytes head = {rewrite->head->bytes, rewrite->head->size};
    struct blocks_range range = {rewrite->entry.position, sizeof header + head.size, bytes};
    if (!blocks_load(&store->blocks, range))
        return false;
    unsigned generation = (header.generation + 1) % (1U << GENERATION_BITS);
    record_header_set_head(&header, head, generation);
    memcpy(bytes, &header, sizeof header);
    memcpy(bytes + sizeof header, head.data, head.size);
    if (!blocks_write(&store->blocks, range))
        return false;

    struct index_entry entry;
    pthread_mutex_lock(&store->lock);
    if (find_unmoved(store, rewrite, &entry)) {
        entry.generation = generation;
        store_supersede(store, entry);
    }
    pthread_mutex_unlock(&store->lock);
    return true;
}

static bool write_elsewhere(struct store *store, const struct rewrite *rewrite)
{
    struct record_snapshot snapshot;
    if (!snapshot_read(store, rewrite->entry.hash, &snapshot))
        return false;
    pthread_mutex_lock(&store->lock);
    eviction_note_demand(&store->eviction);
    bool moved = store_move(store, &snapshot, STREAM_MAIN, snapshot.entry.hits) == STORE_ACCEPTED;
    if (!moved && snapshot_is_current(store, &snapshot)) {
        store->room_losses++;
        store->has_lost_pins |= snapshot.entry.is_pinned;
    }
    pthread_mutex_unlock(&store->lock);
    snapshot_release(&snapshot);
    return moved;
}

/* Returns false if the record would be left with its old head. */
static bool stage(struct store *store, const struct rewrite *rewrite)
{
    struct record_header header;
    struct blocks_range range = {rewrite->entry.position, sizeof header, (uint8_t *)&header};
    if (!blocks_load(&store->blocks, range) || header.hash != rewrite->entry.hash ||
        record_header_span(&header) != rewrite->entry.size)
        return false;
    if (header.tag != rewrite->tag)
        return true;
    /* After a lost write, only a careful read of the whole record can be trusted. */
    bool stays = header.generation == rewrite->entry.generation &&
                 rewrite->head->size <= header.head_room &&
                 blocks_touched(rewrite->entry, rewrite->head) <= IN_PLACE_BLOCKS_MAX;
    if (!stays)
        return write_elsewhere(store, rewrite);
    return write_to_l1(store, rewrite, header) || write_in_place(store, rewrite, header);
}

static void stage_queued(struct store *store)
{
    uint64_t deadline = store_now(store) + STAGING_MS_MAX;
    struct rewrite rewrite;
    for (unsigned count = 0; count < HEADS_MAX && take_next(store, &rewrite); count++) {
        if (!stage(store, &rewrite)) {
            struct index_entry entry;
            pthread_mutex_lock(&store->lock);
            if (find_unmoved(store, &rewrite, &entry))
                store_forget(store, entry.hash);
            pthread_mutex_unlock(&store->lock);
        }
        blob_release(rewrite.head);
        if (store_now(store) >= deadline)
            break;
    }
}

void store_stage_heads(struct store *store)
{
    stage_queued(store);
    blocks_flush_l1(&store->blocks);
    uint64_t deadline = store_now(store) + STAGING_MS_MAX;
    while (blocks_destage(&store->blocks) && store_now(store) < deadline)
        continue;
}
