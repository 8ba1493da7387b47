/* From the root that was found to a store that is ready for its first commit. */
#include <string.h>

#include "storage/store/format_1.h"
#include "storage/store/index_log.h"
#include "storage/store/probe.h"

enum {
    EPOCHS_WANTED = EPOCHS_MAX / 4 * 3 /* beyond that, the oldest one's records are moved */
};

static void recorded_sizes(const struct store *store, uint64_t bytes[STORE_MEMBERS_MAX])
{
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        bytes[slot] = store->members[slot].bytes;
}

void store_reset_space(struct store *store)
{
    uint64_t bytes[STORE_MEMBERS_MAX];
    recorded_sizes(store, bytes);
    holds_forget_segments(store);
    space_reset(&store->space, &store->raid.geometry);
    space_want_members(&store->space, bytes);
}

bool store_fit_space(struct store *store)
{
    uint64_t bytes[STORE_MEMBERS_MAX];
    recorded_sizes(store, bytes);
    return reshape_space(store, bytes);
}

void recover_unload(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    store_seal_stripes(store);
    while (store_pending_stripes(store) > 0)
        store_await_io(store);
    changes_clear(&store->changes);
    for (size_t i = 0; i < store->salvage.given_up.count; i++)
        entries_add(&store->changes.entries, store->salvage.given_up.items[i]);
    orphaned_parts_clear(store);
    store_reset_space(store);
    pthread_mutex_unlock(&store->lock);

    blocks_quiesce(&store->blocks);
    blocks_close(&store->blocks);
    diskq_attach(store->queue, LANE_L1, NULL, STORE_MEMBER_MISSING);
    index_clear(&store->index);
    reclaim_reset(store);
    store->checkpoint = (struct checkpoint){0};
}

/* Epochs */

static bool has_blocks_in_use(const struct store *store, unsigned number)
{
    const struct root *root = &store->root;
    const struct segment_map *map = &store->space.map;
    for (enum stream stream = 0; stream < STREAM_COUNT; stream++) {
        uint64_t first =
            u64_max(root->epochs[number].first_address[stream], store->raid.tails[stream]);
        uint64_t end = number + 1 < root->epoch_count
                           ? root->epochs[number + 1].first_address[stream]
                           : root->heads[stream];
        size_t rank = first < end ? segment_map_rank(map, end - 1) : 0;
        if (rank > 0 && segment_end(&map->segments[rank - 1]->layout) > first)
            return true;
    }
    return false;
}

static void drop_epoch(struct root *root, unsigned number)
{
    root->epoch_count--;
    memmove(root->epochs + number, root->epochs + number + 1,
            (root->epoch_count - number) * sizeof *root->epochs);
}

/* The last resort, if crashes have come too fast for the records to be moved. */
static void give_up_oldest_epoch(struct store *store)
{
    struct root *root = &store->root;
    struct space *space = &store->space;
    const uint64_t *kept = root->epochs[1].first_address;
    for (size_t i = 0; i < space->count; i++) {
        const struct segment_layout *layout = &space->all[i]->layout;
        enum stream stream = stream_of(layout->first_address);
        if (layout->members && stream != STREAM_INDEX_LOG && layout->first_address < kept[stream])
            space_drop(space, space->all[i]);
    }
    uint64_t first = u64_min(kept[STREAM_INDEX_LOG], root->heads[STREAM_INDEX_LOG]);
    root->index_log_tail = u64_max(root->index_log_tail,
                                   entry_number_at(u64_max(first, stream_start(STREAM_INDEX_LOG))));
    store->checkpoint.is_wanted = true;
    drop_epoch(root, 0);
}

/* A crash leaves good-looking blocks beyond the heads, at addresses that will be used again. */
static void begin_epoch(struct store *store)
{
    struct root *root = &store->root;
    for (unsigned number = root->epoch_count; number > 0; number--)
        if (!has_blocks_in_use(store, number - 1))
            drop_epoch(root, number - 1);
    if (root->epoch_count == EPOCHS_MAX)
        give_up_oldest_epoch(store);
    struct epoch *epoch = &root->epochs[root->epoch_count++];
    *epoch = (struct epoch){.id = store_random(store) >> 32};
    memcpy(epoch->first_address, root->heads, sizeof root->heads);
    if (root->epoch_count > EPOCHS_WANTED)
        memcpy(store->space.fit_from, root->epochs[1].first_address, sizeof root->heads);
}

/* Loading */

static void apply_root(struct store *store)
{
    const struct root *root = &store->root;
    struct raid *raid = &store->raid;
    memcpy(raid->epochs, root->epochs, sizeof raid->epochs);
    raid->epoch_count = root->epoch_count;
    for (enum stream stream = 0; stream < STREAM_COUNT; stream++)
        raid->written[stream] = root->heads[stream];
    raid->tails[STREAM_PROBATION] = root->first_address;
    raid->tails[STREAM_MAIN] = stream_start(STREAM_MAIN);
    raid->tails[STREAM_INDEX_LOG] =
        stream_start(STREAM_INDEX_LOG) + root->index_log_tail / ENTRIES_PER_BLOCK;
}

/* The numbers pass any that the crash left on a member that is missing now. */
static bool prepare_first_commit(struct store *store)
{
    struct root *root = &store->root;
    root->sequence++;
    pthread_mutex_lock(&store->lock);
    store->space.next_commit = root->commit + 2;
    store->commit.durable_commit = root->commit;
    store->scrubbed_ms = u64_min(root->scrubbed_ms, store_calendar(store));
    store->lost_blocks = root->lost_blocks;
    if (!root->is_clean)
        begin_epoch(store);
    bool has_memory = store_fit_space(store);
    pthread_mutex_unlock(&store->lock);
    apply_root(store);
    return has_memory;
}

bool recover_empty(struct store *store, uint64_t sequence)
{
    struct root *root = &store->root;
    memset(root, 0, sizeof *root);
    root->store_id = store->label.store_id;
    root->lineage = store_random(store);
    root->sequence = sequence;
    root->scrubbed_ms = store_calendar(store);
    for (enum stream stream = 0; stream < STREAM_COUNT; stream++)
        root->heads[stream] = stream_start(stream);
    apply_root(store);
    return prepare_first_commit(store);
}

/* Format 1 noted how far its log had been overwritten since the root was written. */
static void take_over_format_1(struct store *store, const struct probe *disk)
{
    struct root *root = &store->root;
    const struct geometry *geometry = &store->raid.geometry;
    uint64_t columns = format_1_columns(geometry);
    uint64_t tail = u64_min(store->salvage.note.log_tail, root->heads[STREAM_PROBATION] / columns);
    root->first_address = u64_max(root->first_address, tail * columns);
    format_1_add_entries(disk->stored_root, geometry, &store->changes.entries);
    store_report(store, STORE_NOTICE, "converting the store from format 1 to format %d, in place",
                 FORMAT_VERSION);
}

bool recover_from(struct store *store, const struct probe *disk)
{
    struct root *root = &store->root;
    *root = *disk->root;
    /* A crash may have left this root on one member only, and its journal must not outlive it. */
    if (!store_write_root(store, disk->stored_root, disk->stored_root_size))
        return false;
    if (disk->has_format_1_root)
        take_over_format_1(store, disk);
    apply_root(store);

    uint64_t tail = root->index_log_tail;
    unsigned row_scale = disk->has_format_1_root ? format_1_columns(&store->raid.geometry) : 1;
    if (!index_log_load(store) || !journal_replay(&store->raid, root->journal, row_scale))
        return false;
    if (root->index_log_tail != tail && !raid_is_failed(&store->raid))
        store_report(store, STORE_WARNING,
                     "the index log is damaged beyond repair; older objects have been forgotten");
    if (!root->is_clean)
        stray_pins_begin(store);
    apply_root(store);
    return prepare_first_commit(store);
}
