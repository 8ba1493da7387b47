/*
 * Reading records. A read goes from the caller to a worker and ends there. If anything about it is
 * wrong, the repair thread repeats it with more care. If it waits for a member that turns out to be
 * late, it is hedged: a second attempt goes round that member, and the first to finish answers.
 */
#include <string.h>

#include "storage/store/internal.h"

enum {
    PENDING_READS_MAX = 16384, /* beyond either limit, a read is a miss */
    PENDING_READ_BYTES_MAX = 256 * 1024 * 1024,
    READ_ATTEMPTS_MAX = 4, /* when the record keeps changing */
    GIVE_UP_MS = 1000,
    WALK_BYTES = 4000, /* of a record's start, which is nearly always past its key */
};

/* One attempt at a read. */
struct pending_read {
    struct store *store;
    struct pending_read *first; /* itself, unless it is a hedge */
    uint64_t hash;
    struct record_snapshot snapshot;
    size_t counted_bytes;
    bool is_walk;
    struct blocks_read read;
    struct list link;       /* in failed_reads */
    atomic_uint references; /* itself, its hedge, and a review */

    /* Of the first attempt, under waiting_lock. */
    struct store_read *request; /* NULL once it has been answered */
    struct list waiting_link;
    uint64_t give_up_ms;
    uint32_t avoided; /* the member that it went round from the start */
    bool is_hedged;
    struct pending_read *next_due; /* a review's */
};

/* Returns false if the index has no such record. */
static bool snapshot_take(struct store *store, uint64_t hash, struct record_snapshot *snapshot)
{
    *snapshot = (struct record_snapshot){.renewals = store->renewals[hash % RENEWAL_STAMPS]};
    if (store->heads.count == 0) {
        snapshot->entry = store_find(store, hash);
        return snapshot->entry.size != ENTRY_REMOVED;
    }
    pthread_mutex_lock(&store->lock);
    snapshot->entry = store_find(store, hash);
    bool found = snapshot->entry.size != ENTRY_REMOVED;
    const struct head_update *update = heads_find(&store->heads, hash);
    if (found && update) {
        snapshot->new_head = blob_hold(update->head);
        snapshot->new_head_tag = update->tag;
    }
    pthread_mutex_unlock(&store->lock);
    return found;
}

/* Makes the blob, copies in what is still in memory, and says what is left to read. */
static bool snapshot_allocate(struct store *store, struct record_snapshot *snapshot,
                              struct blocks_range *rest)
{
    struct index_entry entry = snapshot->entry;
    snapshot->blob = blob_new(entry.size + (snapshot->new_head ? snapshot->new_head->size : 0));
    if (!snapshot->blob)
        return false;
    *rest = (struct blocks_range){entry.position, entry.size, (uint8_t *)snapshot->blob->bytes};
    enum stream stream = entry_stream(entry);
    if (entry_end(entry) > store->raid.written[stream] * BLOCK_PAYLOAD) {
        pthread_mutex_lock(&store->lock);
        rest->size = stripes_copy(&store->streams[stream], entry.position, entry.size, rest->bytes);
        pthread_mutex_unlock(&store->lock);
    }
    return true;
}

/* As snapshot_allocate, if just that part is to be read. The record's start comes first. */
static bool snapshot_allocate_part(struct store *store, struct record_snapshot *snapshot,
                                   const struct store_read *request, struct blocks_range *rest)
{
    struct index_entry entry = snapshot->entry;
    size_t size = WALK_BYTES + request->part_size;
    if (request->part_size == 0 || size >= entry.size ||
        entry_end(entry) > store->raid.written[entry_stream(entry)] * BLOCK_PAYLOAD)
        return snapshot_allocate(store, snapshot, rest);
    if (!(snapshot->blob = blob_new(size)))
        return false;
    snapshot->part_start = request->part_start;
    snapshot->part_size = request->part_size;
    *rest = (struct blocks_range){entry.position, WALK_BYTES, (uint8_t *)snapshot->blob->bytes};
    return true;
}

static bool snapshot_parse(struct record_snapshot *snapshot)
{
    char *bytes = snapshot->blob->bytes;
    const struct blob *head = snapshot->new_head;
    if (!record_parse(bytes, snapshot->entry, &snapshot->record))
        return false;
    if (!head || snapshot->new_head_tag != snapshot->record.tag)
        return record_has_current_head(bytes, snapshot->entry);
    memcpy(bytes + snapshot->entry.size, head->bytes, head->size);
    snapshot->record.head = (struct store_bytes){bytes + snapshot->entry.size, head->size};
    return true;
}

void snapshot_release(struct record_snapshot *snapshot)
{
    blob_release(snapshot->blob);
    blob_release(snapshot->new_head);
    snapshot->blob = snapshot->new_head = NULL;
}

bool snapshot_is_current(struct store *store, const struct record_snapshot *snapshot)
{
    struct index_entry entry = store_find(store, snapshot->entry.hash);
    const struct head_update *update = heads_find(&store->heads, entry.hash);
    return entry.size != ENTRY_REMOVED && entry.position == snapshot->entry.position &&
           entry.generation == snapshot->entry.generation &&
           store->renewals[entry.hash % RENEWAL_STAMPS] == snapshot->renewals &&
           (update ? update->head : NULL) == snapshot->new_head;
}

static bool snapshot_fill(struct store *store, struct record_snapshot *snapshot,
                          struct blocks_range rest, enum blocks_care care)
{
    return (rest.size == 0 || blocks_read_now(&store->blocks, rest, care)) &&
           snapshot_parse(snapshot);
}

bool snapshot_read(struct store *store, uint64_t hash, struct record_snapshot *snapshot)
{
    for (unsigned attempt = 0; attempt < READ_ATTEMPTS_MAX; attempt++) {
        struct blocks_range rest;
        if (!snapshot_take(store, hash, snapshot) || !snapshot_allocate(store, snapshot, &rest))
            break;
        if (snapshot_fill(store, snapshot, rest, BLOCKS_PLAIN) ||
            snapshot_fill(store, snapshot, rest, BLOCKS_REPAIRED))
            return true;

        pthread_mutex_lock(&store->lock);
        bool is_lost = snapshot_is_current(store, snapshot);
        if (is_lost && !raid_is_failed(&store->raid))
            store_forget(store, hash);
        pthread_mutex_unlock(&store->lock);
        snapshot_release(snapshot);
        if (is_lost)
            break;
    }
    snapshot_release(snapshot);
    return false;
}

/* Its head may be being rewritten, so only the blocks' checks apply. */
bool snapshot_read_former(struct store *store, struct record_snapshot *snapshot)
{
    struct blocks_range rest;
    return snapshot_allocate(store, snapshot, &rest) &&
           (rest.size == 0 || blocks_read_now(&store->blocks, rest, BLOCKS_PLAIN)) &&
           record_parse(snapshot->blob->bytes, snapshot->entry, &snapshot->record);
}

static bool keys_are_equal(struct store_bytes a, struct store_bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

void store_cut_part(struct store_read *read)
{
    struct store_record whole = read->record;
    size_t size = read->part_size;
    if (size == 0 || !read->blob)
        return;
    struct blob *part = read->part_start + size <= whole.body.size ? blob_new(size) : NULL;
    read->record = (struct store_record){.tag = whole.tag};
    if (part) {
        memcpy(part->bytes, (const char *)whole.body.data + read->part_start, size);
        read->record.body = (struct store_bytes){part->bytes, size};
    }
    blob_release(read->blob);
    read->blob = part;
}

static void answer(struct store_read *request, struct record_snapshot *snapshot, bool is_walk,
                   bool was_read)
{
    bool found = was_read && (is_walk || keys_are_equal(request->key, snapshot->record.key));
    if (is_walk)
        snapshot->record.body.size = 0;
    request->blob = found ? snapshot->blob : NULL;
    request->record = found ? snapshot->record : (struct store_record){0};
    if (found)
        snapshot->blob = NULL;
    if (snapshot->part_size == 0)
        store_cut_part(request);
    snapshot_release(snapshot);
    request->done(request);
}

bool store_begin_read(struct store *store)
{
    store->pending_reads++;
    if (store->has_index)
        return true;
    store_end_read(store);
    return false;
}

void store_end_read(struct store *store)
{
    if (--store->pending_reads == 0 && (store->is_closing || !store->has_index)) {
        pthread_mutex_lock(&store->lock);
        pthread_cond_broadcast(&store->settled);
        pthread_mutex_unlock(&store->lock);
    }
}

static void release(struct pending_read *pending)
{
    struct store *store = pending->store;
    if (--pending->references > 0)
        return;
    store->pending_read_bytes -= pending->counted_bytes;
    free(pending);
    store_end_read(store);
}

/* Returns the request, for the caller to answer, or NULL if somebody else has been quicker. */
static struct store_read *claim(struct pending_read *first)
{
    pthread_mutex_lock(&first->store->waiting_lock);
    struct store_read *request = first->request;
    first->request = NULL;
    if (request)
        list_unlink(&first->waiting_link);
    pthread_mutex_unlock(&first->store->waiting_lock);
    return request;
}

static void finish(struct pending_read *pending, bool was_read)
{
    struct store_read *request = claim(pending->first);
    if (request)
        answer(request, &pending->snapshot, pending->is_walk, was_read);
    else
        snapshot_release(&pending->snapshot);
    if (pending->first != pending)
        release(pending->first);
    release(pending);
}

static void give_up(struct store_read *request)
{
    request->has_given_up = true;
    answer(request, &(struct record_snapshot){0}, false, false);
}

static bool has_read_enough(const struct pending_read *pending)
{
    const uint8_t *key_end = pending->snapshot.record.body.data;
    return !pending->is_walk || pending->read.range.size < WALK_BYTES ||
           key_end <= pending->read.range.bytes + WALK_BYTES;
}

static void leave_to_repair_thread(struct pending_read *pending)
{
    struct store *store = pending->store;
    snapshot_release(&pending->snapshot);
    pthread_mutex_lock(&store->lock);
    list_push_back(&store->failed_reads, &pending->link);
    pthread_mutex_unlock(&store->lock);
    background_thread_schedule(&store->repair_thread, 0);
}

static void on_part_read(struct blocks_read *read, bool succeeded)
{
    struct pending_read *pending = CONTAINER_OF(read, struct pending_read, read);
    if (succeeded)
        finish(pending, true);
    else
        leave_to_repair_thread(pending);
}

/* Once the record's start has been read. Returns false if that does not tell where the part is. */
static bool read_part(struct pending_read *pending)
{
    struct record_snapshot *snapshot = &pending->snapshot;
    struct store_record *record = &snapshot->record;
    if (!record_parse(snapshot->blob->bytes, snapshot->entry, record))
        return false;
    size_t body_start = snapshot->entry.size - record->body.size;
    if (body_start > WALK_BYTES || snapshot->part_start + snapshot->part_size > record->body.size)
        return false;
    struct blocks_range part = {snapshot->entry.position + body_start + snapshot->part_start,
                                snapshot->part_size, (uint8_t *)snapshot->blob->bytes + WALK_BYTES};
    record->head = (struct store_bytes){0};
    record->body = (struct store_bytes){part.bytes, part.size};
    pending->read = (struct blocks_read){.range = part, .done = on_part_read};
    blocks_read(&pending->store->blocks, &pending->read);
    return true;
}

static void on_blocks_read(struct blocks_read *read, bool succeeded)
{
    struct pending_read *pending = CONTAINER_OF(read, struct pending_read, read);
    bool is_for_part = pending->snapshot.part_size > 0;
    if (succeeded && !is_for_part && snapshot_parse(&pending->snapshot) && has_read_enough(pending))
        finish(pending, true);
    else if (!succeeded || !is_for_part || !read_part(pending))
        leave_to_repair_thread(pending);
}

bool store_repeat_failed_read(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct list *node = list_pop_front(&store->failed_reads);
    pthread_mutex_unlock(&store->lock);
    if (!node)
        return false;
    struct pending_read *pending = CONTAINER_OF(node, struct pending_read, link);
    finish(pending, snapshot_read(store, pending->hash, &pending->snapshot));
    return true;
}

/* Takes over the snapshot, unless it returns NULL for want of room. */
static struct pending_read *pending_new(struct store *store, const struct record_snapshot *snapshot,
                                        struct blocks_range rest, bool is_walk)
{
    if (is_walk)
        rest.size = u64_min(rest.size, WALK_BYTES);
    bool has_room = store->pending_reads < PENDING_READS_MAX &&
                    store->pending_read_bytes < PENDING_READ_BYTES_MAX;
    struct pending_read *pending = has_room ? malloc(sizeof *pending) : NULL;
    if (!pending || !store_begin_read(store)) {
        free(pending);
        return NULL;
    }
    *pending = (struct pending_read){
        .store = store,
        .first = pending,
        .hash = snapshot->entry.hash,
        .snapshot = *snapshot,
        .counted_bytes = snapshot->part_size > 0 ? snapshot->blob->size : snapshot->entry.size,
        .is_walk = is_walk,
        .read = {.range = rest, .is_internal = is_walk, .done = on_blocks_read},
        .references = 1,
    };
    store->pending_read_bytes += pending->counted_bytes;
    return pending;
}

static bool start(struct store *store, struct store_read *request,
                  const struct record_snapshot *snapshot, struct blocks_range rest, bool is_walk)
{
    struct pending_read *pending = pending_new(store, snapshot, rest, is_walk);
    if (!pending)
        return false;
    pending->request = request;
    pending->read.may_update = request->may_update;
    pending->give_up_ms = request->may_give_up ? store_now(store) + GIVE_UP_MS : TIME_NEVER;
    pending->avoided = raid_member_avoided(&store->raid);
    pthread_mutex_lock(&store->waiting_lock);
    list_push_back(&store->waiting_reads, &pending->waiting_link);
    pthread_mutex_unlock(&store->waiting_lock);
    blocks_read(&store->blocks, &pending->read);
    return true;
}

/* The first attempt may be writing to its own blob, so this takes a new snapshot. */
static void hedge(struct store *store, struct pending_read *first)
{
    struct record_snapshot snapshot;
    struct blocks_range rest;
    struct pending_read *second = NULL;
    if (snapshot_take(store, first->hash, &snapshot) && snapshot_allocate(store, &snapshot, &rest))
        second = pending_new(store, &snapshot, rest, first->is_walk);
    if (!second) {
        snapshot_release(&snapshot);
        return;
    }
    second->first = first;
    second->read.is_internal = true;
    first->references++;
    if (rest.size > 0)
        blocks_read(&store->blocks, &second->read);
    else
        on_blocks_read(&second->read, true);
}

void store_review_waiting_reads(struct store *store)
{
    uint64_t now = store_now(store);
    uint32_t avoided = raid_member_avoided(&store->raid);
    struct pending_read *due = NULL;
    pthread_mutex_lock(&store->waiting_lock);
    LIST_EACH (node, &store->waiting_reads) {
        struct pending_read *first = CONTAINER_OF(node, struct pending_read, waiting_link);
        if (now < first->give_up_ms && (!avoided || avoided == first->avoided || first->is_hedged))
            continue;
        first->is_hedged = true;
        first->references++;
        first->next_due = due;
        due = first;
    }
    pthread_mutex_unlock(&store->waiting_lock);

    for (struct pending_read *first; (first = due);) {
        due = first->next_due;
        struct store_read *request = now >= first->give_up_ms ? claim(first) : NULL;
        if (request)
            give_up(request);
        else if (now < first->give_up_ms)
            hedge(store, first);
        release(first);
    }
}

bool store_is_stalled(const struct store *store)
{
    uint32_t stalled = diskq_pace(store->queue)->stalled;
    return stalled && !(raid_members_readable(&store->raid) & ~stalled);
}

static bool get(struct store *store, uint64_t hash, struct store_read *read, bool is_walk)
{
    struct record_snapshot snapshot;
    struct blocks_range rest;
    if (!snapshot_take(store, hash, &snapshot))
        return false;
    if (!is_walk && !read->is_quiet && snapshot.entry.hits < HITS_MAX)
        store_note_hit(store, hash);
    read->has_given_up = false;
    bool allocated = snapshot_allocate_part(store, &snapshot, read, &rest);
    if (allocated && rest.size == 0) {
        answer(read, &snapshot, is_walk, snapshot_parse(&snapshot));
    } else if (read->may_give_up && store_is_stalled(store)) {
        snapshot_release(&snapshot);
        give_up(read);
    } else if (!allocated || !start(store, read, &snapshot, rest, is_walk)) {
        answer(read, &snapshot, is_walk, false);
    }
    return true;
}

bool store_get(struct store *store, struct store_read *read)
{
    return get(store, store_hash(store, read->key), read, false);
}

bool store_walk(struct store *store, struct store_cursor *cursor, struct store_read *read)
{
    while (!cursor->is_at_end && index_next(&store->index, &cursor->next_hash)) {
        uint64_t hash = cursor->next_hash++;
        cursor->is_at_end = hash == UINT64_MAX;
        if (get(store, hash, read, true))
            return true;
    }
    cursor->is_at_end = true;
    return false;
}

bool store_contains(struct store *store, struct store_bytes key)
{
    return store_find(store, store_hash(store, key)).size != ENTRY_REMOVED;
}
