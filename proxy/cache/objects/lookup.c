#include "proxy/cache/objects/lookup.h"

/* How often the store hears of the hits on an entry in memory, so as to keep its record. */
enum {
    TOUCH_INTERVAL_MS = 100
};

/* The store can't cancel a read, so this outlives a lookup that gives up. */
struct disk_read {
    struct store_read request;
    struct task finished;
    struct catalog *catalog;
    struct lookup *lookup; /* NULL once cancelled */
    struct key key;
    unsigned flags;
    size_t counted; /* in the budget, for the result that is to come */
    char key_text[];
};

static bool is_reuse(unsigned flags)
{
    return !(flags & (LOOKUP_QUIET | LOOKUP_NO_REUSE));
}

static void on_read(struct store_read *request)
{
    task_post(&CONTAINER_OF(request, struct disk_read, request)->finished);
}

/* With no room in the budget, it would only evict what other clients are still reading. */
static bool is_worth_keeping(const struct disk_read *read, const struct entry *found)
{
    return read->flags & LOOKUP_KEEP && read->request.part_size == 0 &&
           (found->body.bytes.len < BUDGET_PIECE_MIN || budget_has_room(0, BUDGET_ALL));
}

static void finish_read(struct task *task)
{
    struct disk_read *read = CONTAINER_OF(task, struct disk_read, finished);
    struct lookup *lookup = read->lookup;
    budget_track(BUDGET_HITS, &read->counted, 0);
    if (lookup) {
        blob_charge(read->request.blob, BUDGET_HITS);
        if (read->request.blob)
            lookup->found = entry_from_record(read->key, &read->request.record, read->request.blob);
        if (lookup->found && is_worth_keeping(read, lookup->found))
            catalog_remember(read->catalog, lookup->found, lookup->changes);
        lookup->has_given_up = read->request.has_given_up;
        lookup->read = NULL;
        task_post(lookup->waiter);
    }
    blob_release(read->request.blob);
    free(read);
}

static bool start_read(struct lookup *lookup, struct catalog *catalog, struct key key,
                       unsigned flags, struct task *waiter)
{
    struct disk_read *read = malloc(sizeof *read + key.text.len);
    if (!read)
        return false;
    *read = (struct disk_read){
        .request = {.key = {read->key_text, key.text.len},
                    .part_start = lookup->part.start,
                    .part_size = lookup->part.end - lookup->part.start,
                    .may_update = flags & LOOKUP_MAY_UPDATE,
                    .may_give_up = flags & LOOKUP_MAY_GIVE_UP,
                    .is_quiet = !is_reuse(flags),
                    .done = on_read},
        .catalog = catalog,
        .lookup = lookup,
        .key = {{read->key_text, key.text.len}, key.hash},
        .flags = flags,
    };
    memcpy(read->key_text, key.text.ptr, key.text.len);
    task_init(&read->finished, waiter->loop, finish_read);
    if (!(catalog->store ? store_get(catalog->store, &read->request)
                         : store_queue_get(catalog->queue, &read->request))) {
        free(read);
        return false;
    }
    if (key_is_of_slice(key))
        budget_track(BUDGET_HITS, &read->counted,
                     read->request.part_size > 0 ? read->request.part_size : SLICE_SIZE);
    lookup->read = read;
    lookup->waiter = waiter;
    return true;
}

void lookup_count_hit(struct catalog *catalog, struct entry *entry, struct loop *loop)
{
    unsigned now = (unsigned)uv_now(&loop->uv);
    if (!catalog->store ||
        now - atomic_load_explicit(&entry->touched_at, memory_order_relaxed) < TOUCH_INTERVAL_MS)
        return;
    atomic_store_explicit(&entry->touched_at, now, memory_order_relaxed);
    store_touch(catalog->store, bytes_of_key(entry->key));
}

bool lookup_find(struct lookup *lookup, struct catalog *catalog, struct key key, unsigned flags,
                 struct task *waiter, struct entry **entry)
{
    if (lookup->read)
        return false;
    lookup->from_disk = !lookup_is_idle(lookup);
    if (lookup->from_disk) {
        *entry = lookup->found;
        lookup->found = NULL;
        lookup->waiter = NULL;
        return true;
    }
    lookup->has_given_up = false;
    lookup->changes = catalog_changes(catalog, key);
    bool is_use = !(flags & LOOKUP_QUIET);
    if (catalog->queue && catalog->queue->is_superseded && !key_is_of_slice(key))
        *entry = NULL;
    else if (flags & LOOKUP_REMOTE)
        *entry = memory_get_for_node(catalog->memory, key);
    else
        *entry = is_use ? memory_get(catalog->memory, key) : memory_peek(catalog->memory, key);
    if (!catalog->store && !catalog->queue)
        return true;
    if (*entry && is_reuse(flags))
        lookup_count_hit(catalog, *entry, waiter->loop);
    return *entry || !start_read(lookup, catalog, key, flags, waiter);
}

void lookup_cancel(struct lookup *lookup)
{
    if (lookup->read)
        lookup->read->lookup = NULL;
    entry_release(lookup->found);
    *lookup = (struct lookup){0};
}
