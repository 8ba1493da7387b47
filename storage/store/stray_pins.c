/*
 * Unpinning the parts that a crash has left without a pinned record, since nobody could name them
 * to take the pin off. The reclaim thread reads each pinned record that has parts and strikes those
 * off the list of what was pinned at the start. Then it reads the rest, to tell which of them are
 * parts.
 */
#include "storage/store/internal.h"

static bool list_if_pinned(void *pinned, struct index_entry *entry)
{
    if (entry->is_pinned)
        entries_add(pinned, *entry);
    return true;
}

void stray_pins_begin(struct store *store)
{
    struct stray_pins *strays = &store->reclaim.stray_pins;
    stray_pins_end(store);
    if (!store->options.is_part || store->space.pinned_bytes == 0)
        return;
    for (unsigned shard = 0; shard < INDEX_SHARDS; shard++)
        index_sweep(&store->index, shard, list_if_pinned, &strays->pinned);
    if (strays->pinned.overflowed)
        stray_pins_end(store);
}

void stray_pins_end(struct store *store)
{
    entries_clear(&store->reclaim.stray_pins.pinned);
    store->reclaim.stray_pins = (struct stray_pins){0};
}

static int compare_hash(const void *hash, const void *entry)
{
    uint64_t left = *(const uint64_t *)hash, right = ((const struct index_entry *)entry)->hash;
    return (left > right) - (left < right);
}

static void strike_parts_off(struct store *store, uint64_t parent)
{
    struct entries *pinned = &store->reclaim.stray_pins.pinned;
    struct record_snapshot snapshot;
    if (!snapshot_read(store, parent, &snapshot)) {
        if (store_find(store, parent).size != ENTRY_REMOVED)
            stray_pins_end(store); /* any part could be this one's */
        return;
    }
    for (uint64_t number = store_count_parts(store, &snapshot.record); number > 0; number--) {
        uint64_t hash = store_part_hash(store, snapshot.record.tag, number - 1);
        struct index_entry *part =
            bsearch(&hash, pinned->items, pinned->count, sizeof *part, compare_hash);
        if (part)
            part->size = ENTRY_REMOVED;
    }
    snapshot_release(&snapshot);
}

static void unpin_if_part(struct store *store, uint64_t hash)
{
    struct record_snapshot snapshot;
    if (!snapshot_read(store, hash, &snapshot))
        return;
    bool is_part = store->options.is_part(snapshot.record.key.data, snapshot.record.key.size);
    snapshot_release(&snapshot);
    pthread_mutex_lock(&store->lock);
    struct index_entry entry = store_find(store, hash);
    if (is_part && entry.is_pinned && !store->is_failed) {
        entry.is_pinned = false;
        store_amend(store, entry);
    }
    pthread_mutex_unlock(&store->lock);
}

bool stray_pins_step(struct store *store)
{
    struct stray_pins *strays = &store->reclaim.stray_pins;
    while (strays->next_parent < strays->pinned.count) {
        struct index_entry entry = strays->pinned.items[strays->next_parent++];
        if (entry.has_parts) {
            strike_parts_off(store, entry.hash);
            return true;
        }
    }
    while (strays->next_other < strays->pinned.count) {
        struct index_entry entry = strays->pinned.items[strays->next_other++];
        if (!entry.has_parts && entry.size != ENTRY_REMOVED) {
            unpin_if_part(store, entry.hash);
            return true;
        }
    }
    stray_pins_end(store);
    return false;
}
