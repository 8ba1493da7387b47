/* Adding, moving and removing records. */
#include "storage/store/internal.h"

void changes_clear(struct changes *changes)
{
    entries_clear(&changes->entries);
    entries_clear(&changes->superseding);
    changes->superseded = (struct doubts){0};
}

static void log_change(struct store *store, struct index_entry entry)
{
    entry.is_unsaved = false;
    entries_add(&store->changes.entries, entry);
}

static void note_superseded(struct store *store, uint64_t hash)
{
    entries_add(&store->changes.superseding, (struct index_entry){.hash = hash});
    doubts_add(&store->changes.superseded, hash);
    commit_schedule(store, COMMIT_SOON);
}

void store_keep_until_commit(struct store *store, struct index_entry entry)
{
    for (struct segment *segment = NULL; (segment = space_next_of(&store->space, entry, segment));)
        segment->needed_until = store->space.next_commit;
}

/* Returns false if there is no memory to add it. */
static bool set_entry(struct store *store, struct index_entry entry, struct index_entry *old)
{
    if (!index_set(&store->index, entry, old))
        return false;
    space_add_record(&store->space, entry);
    space_remove_record(&store->space, *old);
    log_change(store, entry);
    if (old->is_pinned && old->position != entry.position)
        store_keep_until_commit(store, *old);
    return true;
}

void store_amend(struct store *store, struct index_entry entry)
{
    struct index_entry old;
    set_entry(store, entry, &old);
    commit_schedule(store, COMMIT_LATER);
}

void store_supersede(struct store *store, struct index_entry entry)
{
    store_amend(store, entry);
    note_superseded(store, entry.hash);
}

/* Room */

static bool is_expendable(const struct store *store, const struct segment *segment)
{
    return segment->holds == 0 && segment->pinned_bytes == 0 &&
           segment->needed_until <= store->commit.durable_commit;
}

/* The oldest that is expendable, or else the one that has the least pinned. */
static struct segment *cheapest_segment(const struct store *store)
{
    struct segment *cheapest = NULL;
    for (enum stream queue = 0; queue < RECORD_STREAMS; queue++) {
        LIST_EACH (node, &store->space.queues[queue].segments) {
            struct segment *segment = CONTAINER_OF(node, struct segment, link);
            if (is_expendable(store, segment))
                return segment;
            if (!cheapest || segment->pinned_bytes < cheapest->pinned_bytes)
                cheapest = segment;
        }
    }
    return cheapest;
}

/* Without its index log the store would fail, so that takes any segment that it needs. */
bool store_make_room(struct store *store, enum stream stream, uint64_t bytes)
{
    struct space *space = &store->space;
    while (!space_open(space, stream, bytes)) {
        struct segment *segment = cheapest_segment(store);
        if (!segment || !is_expendable(store, segment)) {
            segment = space_first(&space->emptied) ? space_first(&space->emptied) : segment;
            if (!segment || stream != STREAM_INDEX_LOG)
                return false;
            store->room_losses += segment->pinned_bytes > 0;
            store->has_lost_pins |= segment->pinned_bytes > 0;
        }
        space_drop(space, segment);
    }
    return true;
}

/*
 * If pins and holds keep all the other segments, new records leave some for those that are moved.
 */
static bool leaves_room(const struct store *store, enum stream stream, size_t size)
{
    const struct space *space = &store->space;
    uint64_t lacking =
        u64_excess(store->streams[stream].fill + size, space_open_bytes(space, stream));
    uint64_t room = space_ready(space), wanted = lacking + eviction_reserve(space);
    if (lacking == 0 || space->pinned_bytes + space->held_bytes == 0)
        return true;
    for (enum stream queue = 0; queue < RECORD_STREAMS; queue++) {
        LIST_EACH (node, &space->queues[queue].segments) {
            const struct segment *segment = CONTAINER_OF(node, struct segment, link);
            if (room >= wanted)
                return true;
            room += is_expendable(store, segment) ? space_segment_bytes(space, segment) : 0;
        }
    }
    return room >= wanted;
}

/*
 * What is left is for moving survivors. A small store has no reserve that a large record would fit.
 */
static bool waits_for_reclaiming(const struct store *store, enum stream stream, size_t size)
{
    const struct space *space = &store->space;
    uint64_t reserve = eviction_reserve(space);
    uint64_t lacking =
        u64_excess(store->streams[stream].fill + size, space_open_bytes(space, stream));
    return lacking > 0 && space_ready(space) < u64_max(lacking, reserve / 4) &&
           size < reserve / 2 && !eviction_is_stuck(&store->eviction);
}

/*
 * Whoever is refused as busy is owed an on_calm, which a stripe, a commit or reclaiming will bring.
 */
static enum store_put_result admit(struct store *store, enum stream stream, size_t size,
                                   enum store_urgency urgency)
{
    struct pressure *pressure = &store->pressure;
    struct stripes *stripes = &store->streams[stream];
    if (store->is_failed || size > store->capacity / 2)
        return STORE_UNAVAILABLE;
    bool is_at_limit = store_pending_stripes(store) >= pressure->limit;
    bool can_wait = urgency == STORE_IF_CALM && pressure->threshold != STORE_THRESHOLD_OFF;
    pressure->is_behind |= is_at_limit;
    if (is_at_limit ||
        (can_wait && (pressure->is_behind || waits_for_reclaiming(store, stream, size)))) {
        pressure->is_busy = true;
        if (!pressure->is_behind)
            background_thread_schedule(&store->reclaim_thread, 0);
        return STORE_BUSY;
    }
    return store_make_room(store, stream, stripes->fill + size) && stripes_reserve(stripes, size)
               ? STORE_ACCEPTED
               : STORE_UNAVAILABLE;
}

/* Appending */

/* `entry` has its flags, and gets the rest. `*old` is the entry that it has replaced. */
static enum store_put_result append(struct store *store, enum stream stream,
                                    const struct record_header *header,
                                    const struct store_record *record, struct index_entry entry,
                                    struct index_entry *old)
{
    struct stripes *stripes = &store->streams[stream];
    entry.position = stripes_position(stripes);
    entry.size = record_header_span(header);
    entry.generation = 0;
    stripes_append(stripes, header, sizeof *header);
    stripes_append(stripes, record->head.data, record->head.size);
    stripes_append(stripes, NULL, header->head_room - record->head.size);
    stripes_append(stripes, record->key.data, record->key.size);
    stripes_append(stripes, record->body.data, record->body.size);
    bool is_set = set_entry(store, entry, old);
    heads_cancel(&store->heads, entry.hash); /* after the index, as reads rely on that order */
    holds_add_record(store, record->tag, entry);
    return is_set ? STORE_ACCEPTED : STORE_UNAVAILABLE;
}

enum store_put_result store_move(struct store *store, const struct record_snapshot *snapshot,
                                 enum stream stream, unsigned hits)
{
    struct record_header header = record_header_for(&snapshot->record, snapshot->entry.hash);
    uint64_t size = record_header_span(&header);
    if (size > RECORD_BYTES_MAX || !snapshot_is_current(store, snapshot))
        return STORE_UNAVAILABLE;
    struct index_entry entry = store_find(store, header.hash), old;
    entry.hits = hits;
    enum store_put_result result = admit(store, stream, size, STORE_ANYWAY);
    if (result != STORE_ACCEPTED)
        return result;
    result = append(store, stream, &header, &snapshot->record, entry, &old);
    if (snapshot->new_head)
        note_superseded(store, header.hash);
    store->copied_bytes += size;
    pressure_note_growth(store);
    return result;
}

static bool should_pin(struct store *store, const struct store_record *record, uint64_t hash,
                       uint64_t parent, size_t size)
{
    if (!record->is_pinned && store->space.pinned_bytes == 0)
        return false;
    struct index_entry old = store_find(store, hash);
    bool replaces_pin = old.is_pinned && old.size != ENTRY_REMOVED;
    if (!record->is_pinned && !replaces_pin && !(parent && store_find(store, parent).is_pinned))
        return false;
    bool has_room = pins_have_room(store, u64_excess(size, replaces_pin ? old.size : 0));
    store->refused_pins += !has_room;
    return has_room;
}

static enum store_put_result put(struct store *store, const struct record_header *header,
                                 const struct store_record *record, struct index_entry entry,
                                 uint64_t parent, enum store_urgency urgency)
{
    size_t size = record_header_span(header);
    struct pressure *pressure = &store->pressure;
    eviction_note_demand(&store->eviction);
    entry.is_pinned = should_pin(store, record, entry.hash, parent, size);
    if (pressure->is_behind && urgency == STORE_IF_CALM && !entry.is_pinned &&
        pressure->threshold != STORE_THRESHOLD_OFF)
        return STORE_BUSY; /* before the policy hears of it, since it will be offered again */
    enum stream stream = entry.is_pinned
                             ? STREAM_MAIN
                             : eviction_choose_stream(&store->eviction, entry.hash, parent, size);
    if (!leaves_room(store, stream, size))
        return STORE_UNAVAILABLE;
    enum store_put_result result =
        admit(store, stream, size, entry.is_pinned ? STORE_ANYWAY : urgency);
    if (result != STORE_ACCEPTED)
        return result;

    struct index_entry old;
    result = append(store, stream, header, record, entry, &old);
    if (old.size != ENTRY_REMOVED) {
        note_superseded(store, entry.hash);
        orphaned_parts_add(store, old);
    }
    store->stored_bytes += size;
    eviction_note_put(&store->eviction, size);
    pressure_note_growth(store);
    return result;
}

enum store_put_result store_put(struct store *store, const struct store_record *record,
                                enum store_urgency urgency)
{
    struct index_entry entry = {.hash = store_hash(store, record->key)};
    uint64_t parent = record->parent.size ? store_hash(store, record->parent) : 0;
    bool fits = record->key.size <= STORE_KEY_MAX && record->head.size <= STORE_HEAD_MAX &&
                record->body.size <= STORE_BODY_MAX;
    struct record_header header =
        fits ? record_header_for(record, entry.hash) : (struct record_header){0};
    entry.has_parts = store->options.count_parts && store->options.count_parts(record) > 0;

    diskq_batch_begin(); /* so that nobody is woken only to wait for the lock */
    pthread_mutex_lock(&store->lock);
    enum store_put_result result = fits && !store->is_failed
                                       ? put(store, &header, record, entry, parent, urgency)
                                       : STORE_UNAVAILABLE;
    if (!store->has_index)
        salvage_doubt(store, entry.hash, false);
    else if (result != STORE_ACCEPTED)
        store_forget(store, entry.hash);
    pthread_mutex_unlock(&store->lock);
    diskq_batch_end(store->queue);
    return result;
}

/* Removing */

bool store_unindex(struct store *store, uint64_t hash)
{
    bool existed = store_find(store, hash).size != ENTRY_REMOVED;
    struct index_entry old = index_remove(&store->index, hash);
    heads_cancel(&store->heads, hash);
    if (old.size == ENTRY_REMOVED)
        return false;
    space_remove_record(&store->space, old);
    if (store->is_failed) {
        salvage_doubt(store, hash, true);
        return existed;
    }
    log_change(store, (struct index_entry){.hash = hash, .size = ENTRY_REMOVED});
    note_superseded(store, hash);
    eviction_note_removal(&store->eviction, old);
    orphaned_parts_add(store, old);
    return existed;
}

bool store_forget(struct store *store, uint64_t hash)
{
    if (store->has_index)
        return store_unindex(store, hash);
    salvage_doubt(store, hash, true);
    return false;
}

bool store_remove(struct store *store, struct store_bytes key)
{
    uint64_t hash = store_hash(store, key);
    struct index_entry entry;
    if (store_ask_index(store, hash, &entry) && entry.size == ENTRY_REMOVED)
        return false;
    pthread_mutex_lock(&store->lock);
    bool existed = store_forget(store, hash);
    pthread_mutex_unlock(&store->lock);
    return existed;
}
