/*
 * Removing the parts of a record that is gone, so that their space is known to be dead. The record
 * itself is still on the members, and tells which they are. Parts that are missed here, after a
 * crash or beyond the limit, are never hit again and so are evicted in their turn.
 */
#include "storage/store/internal.h"

enum {
    ORPHANS_MAX = 65536,
};

struct orphaned_parts {
    struct list link;
    struct index_entry parent;
    bool is_read;
    uint64_t tag, count;
};

uint64_t store_parts_max(const struct store *store)
{
    return store->capacity / STORE_BODY_MAX + PARTS_PER_LOCK;
}

uint64_t store_count_parts(const struct store *store, const struct store_record *record)
{
    return u64_min(store->options.count_parts(record), store_parts_max(store));
}

uint64_t store_part_hash(const struct store *store, uint64_t tag, uint64_t number)
{
    char key[STORE_PART_KEY_MAX];
    return store_hash(store, (struct store_bytes){key, store->options.part_key(tag, number, key)});
}

void orphaned_parts_add(struct store *store, struct index_entry parent)
{
    bool is_wanted =
        parent.has_parts && store->options.count_parts && store->orphan_count < ORPHANS_MAX;
    struct orphaned_parts *orphans = is_wanted ? calloc(1, sizeof *orphans) : NULL;
    if (!orphans)
        return;
    orphans->parent = parent;
    list_push_front(&store->orphans, &orphans->link);
    store->orphan_count++;
    background_thread_schedule(&store->reclaim_thread, 0);
}

void orphaned_parts_clear(struct store *store)
{
    for (struct list *node; (node = list_pop_front(&store->orphans));)
        free(CONTAINER_OF(node, struct orphaned_parts, link));
    store->orphan_count = 0;
}

static void read_parent(struct store *store, struct orphaned_parts *orphans)
{
    struct record_snapshot snapshot = {.entry = orphans->parent};
    if (snapshot_read_former(store, &snapshot)) {
        orphans->tag = snapshot.record.tag;
        orphans->count = store_count_parts(store, &snapshot.record);
    }
    snapshot_release(&snapshot);
    orphans->is_read = true;
}

/* The same version may have been put again. */
static bool has_parent_again(struct store *store, const struct orphaned_parts *orphans)
{
    struct record_snapshot snapshot;
    if (!store_find(store, orphans->parent.hash).has_parts ||
        !snapshot_read(store, orphans->parent.hash, &snapshot))
        return false;
    bool is_same = snapshot.record.tag == orphans->tag;
    snapshot_release(&snapshot);
    return is_same;
}

static void remove_parts(struct store *store, const struct orphaned_parts *orphans)
{
    for (uint64_t first = 0; first < orphans->count; first += PARTS_PER_LOCK) {
        pthread_mutex_lock(&store->lock);
        for (uint64_t number = first; number < u64_min(first + PARTS_PER_LOCK, orphans->count);
             number++)
            if (!store->is_failed)
                store_forget(store, store_part_hash(store, orphans->tag, number));
        pthread_mutex_unlock(&store->lock);
    }
}

/* Those whose parts somebody still holds go to the back. A release calls for another step. */
bool orphaned_parts_step(struct store *store)
{
    struct orphaned_parts *next = NULL;
    pthread_mutex_lock(&store->lock);
    LIST_EACH (node, &store->orphans) {
        next = CONTAINER_OF(node, struct orphaned_parts, link);
        if (!next->is_read || !holds_have(store, next->tag))
            break;
        next = NULL;
    }
    if (next) {
        list_unlink(&next->link);
        store->orphan_count--;
    }
    pthread_mutex_unlock(&store->lock);
    if (!next)
        return false;

    if (!next->is_read)
        read_parent(store, next);
    pthread_mutex_lock(&store->lock);
    bool is_held = next->count > 0 && holds_have(store, next->tag);
    if (is_held) {
        list_push_back(&store->orphans, &next->link);
        store->orphan_count++;
    }
    pthread_mutex_unlock(&store->lock);
    if (is_held)
        return true;
    if (next->count > 0 && !has_parent_again(store, next))
        remove_parts(store, next);
    free(next);
    return true;
}
