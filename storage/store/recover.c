/* From the root that was found to a store that is ready for its first commit. */
#include <string.h>

#include "storage/store/internal.h"

static uint64_t index_log_row(const struct store *store, uint64_t entry)
{
    return entry / entries_per_row(&store->raid.geometry);
}

static void drop_oldest_epoch(struct root *root)
{
    root->epoch_count--;
    memmove(root->epochs, root->epochs + 1, root->epoch_count * sizeof *root->epochs);
}

/*
 * Keeps only the epochs that have rows in use, and gives up the oldest rows if they are too many.
 */
static void make_room_for_epoch(struct store *store)
{
    struct root *root = &store->root;
    const uint64_t *second = root->epochs[1].first_row;
    if (root->epoch_count == EPOCHS_MAX && !root->is_clean) {
        uint64_t rows = u64_min(second[RING_INDEX_LOG], index_log_row(store, root->index_log_head));
        root->index_log_tail =
            u64_max(root->index_log_tail, rows * entries_per_row(&store->raid.geometry));
        root->log_tail = u64_max(root->log_tail, u64_min(second[RING_LOG], root->log_head));
        drop_oldest_epoch(root);
    }
    while (root->epoch_count > 1 && second[RING_LOG] <= root->log_tail &&
           second[RING_INDEX_LOG] <= index_log_row(store, root->index_log_tail))
        drop_oldest_epoch(root);
    /* Then that day costs the oldest records, rather than the entries of all of them. */
    store->checkpoint.is_wanted = root->epoch_count > EPOCHS_MAX / 2;
}

/* A crash leaves good-looking blocks beyond the heads, at addresses that will be used again. */
static void begin_epoch(struct store *store)
{
    struct root *root = &store->root;
    struct epoch epoch = {
        .first_row = {[RING_INDEX_LOG] = index_log_row(store, root->index_log_head),
                      [RING_LOG] = root->log_head},
        .id = store_random(store) >> 32,
    };
    if (root->epoch_count > 0 && memcmp(root->epochs[root->epoch_count - 1].first_row,
                                        epoch.first_row, sizeof epoch.first_row) == 0)
        root->epoch_count--; /* it has no rows */
    root->epochs[root->epoch_count++] = epoch;
}

static void apply_root(struct store *store)
{
    const struct root *root = &store->root;
    struct raid *raid = &store->raid;
    memcpy(raid->epochs, root->epochs, sizeof raid->epochs);
    raid->epoch_count = root->epoch_count;
    raid_raise_tail(raid, RING_LOG, root->log_tail);
    raid_raise_tail(raid, RING_INDEX_LOG, index_log_row(store, root->index_log_tail));
    store->index_log_rows = index_log_row(store, root->index_log_head);
    store->stripes.written_row = store->stripes.head_row = store->opened_row = root->log_head;
    store->commit.cut_row = store->commit.durable_row = root->log_head;
    store->scrubbed_ms = u64_min(root->scrubbed_ms, store_calendar(store));
}

void recover_empty(struct store *store, uint64_t sequence)
{
    struct root *root = &store->root;
    root->store_id = store->label.store_id;
    root->lineage = store_random(store);
    root->sequence = sequence + 1;
    root->scrubbed_ms = store_calendar(store);
    begin_epoch(store);
    apply_root(store);
}

static void take_over_doubts(struct root *root, const struct doubt_note *note)
{
    doubts_merge(&root->doubts, &note->doubts);
    root->doubts_until = root->index_log_head;
    root->log_tail = u64_max(root->log_tail, u64_min(note->log_tail, root->log_head));
}

bool recover_from(struct store *store, const struct root *found, const struct doubt_note *note)
{
    struct root *root = &store->root;
    *root = *found;
    apply_root(store);
    /* A crash may have left this root on one member only, and its journal must not outlive it. */
    if (!store_write_root(store) || !blocks_recover(&store->blocks, root->journal))
        return false;

    if (note)
        take_over_doubts(root, note);
    make_room_for_epoch(store);
    if (!root->is_clean)
        begin_epoch(store);
    apply_root(store);
    bool damaged;
    if (!index_log_load(&store->raid, root, &store->index, &damaged))
        return false;
    apply_root(store);
    if (damaged && !raid_is_failed(&store->raid))
        store_report(store, STORE_WARNING,
                     "the index log is damaged beyond repair; older objects have been forgotten");
    root->sequence++; /* past any root that the crash left on a member that is missing now */
    return true;
}
