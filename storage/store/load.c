/* Replaying the index log into the index and the segments. */
#include <string.h>

#include "storage/raid/repair.h"
#include "storage/store/format_1.h"
#include "storage/store/index_log.h"

enum {
    BATCH_ENTRIES_MAX = 4096,
    LAYOUTS_MIN = 1024,
};

struct logged_layout {
    struct segment_layout layout;
    uint64_t number; /* a later one for the same place replaces it */
};

struct log_replay {
    struct store *store;
    struct root *root;

    /* Entries are gathered by shard, since a large index is slow to visit at random. */
    struct index_entry *batches;
    size_t batch_size, batched[INDEX_SHARDS];

    uint64_t *stripe_ends; /* for each band of the members */
    uint64_t bands;
    struct logged_layout *layouts;
    size_t layout_count, layout_room;
    struct segment_layout arriving;
    unsigned thirds; /* of it that have arrived */
};

/* Segments */

static int by_place(const void *a, const void *b)
{
    const struct logged_layout *first = a, *second = b;
    if (first->layout.first_band != second->layout.first_band)
        return first->layout.first_band > second->layout.first_band ? 1 : -1;
    return (first->number > second->number) - (first->number < second->number);
}

/* Leaves those that are in use, by their place. */
static void drop_replaced_layouts(struct log_replay *replay)
{
    struct logged_layout *layouts = replay->layouts;
    size_t kept = 0;
    qsort(layouts, replay->layout_count, sizeof *layouts, by_place);
    for (size_t i = 0; i < replay->layout_count; i++)
        if (layouts[i].layout.members &&
            (i + 1 == replay->layout_count ||
             layouts[i + 1].layout.first_band != layouts[i].layout.first_band))
            layouts[kept++] = layouts[i];
    replay->layout_count = kept;
}

static bool add_layout(struct log_replay *replay, struct segment_layout layout, uint64_t number)
{
    if (replay->layout_count == replay->layout_room) {
        drop_replaced_layouts(replay);
        size_t room = 2 * replay->layout_count + LAYOUTS_MIN;
        struct logged_layout *layouts = realloc(replay->layouts, room * sizeof *layouts);
        if (!layouts)
            return false;
        replay->layouts = layouts;
        replay->layout_room = room;
    }
    replay->layouts[replay->layout_count++] = (struct logged_layout){layout, number};
    return true;
}

/* It can be read only if its stripes' shapes are known. */
static bool is_usable(const struct log_replay *replay, const struct segment_layout *layout)
{
    unsigned band_rows = replay->store->raid.geometry.band_rows;
    if (!segment_is_sound(layout, replay->root, &replay->store->raid.geometry) ||
        stream_of(layout->first_address) == STREAM_INDEX_LOG ||
        layout->first_band + layout->bands > replay->bands)
        return false;
    for (uint64_t row = 0; row < layout->rows; row += band_rows) {
        unsigned last = u64_min(band_rows, layout->rows - row) - 1;
        if (replay->stripe_ends[layout->first_band + row / band_rows] >> last != 1)
            return false;
    }
    return true;
}

/* The index log may have taken a segment's place after the commit's changes were cut off. */
static bool lies_under_index_log(const struct root *root, const struct segment_layout *layout)
{
    for (const struct segment_layout *own = root->segments;
         own < root->segments + root->segment_count; own++)
        if (own->first_band < layout->first_band + layout->bands &&
            layout->first_band < own->first_band + own->bands)
            return true;
    return false;
}

static int by_address(const void *a, const void *b)
{
    uint64_t first = ((const struct logged_layout *)a)->layout.first_address;
    uint64_t second = ((const struct logged_layout *)b)->layout.first_address;
    return (first > second) - (first < second);
}

static void discard(struct log_replay *replay, struct segment_layout *layout)
{
    layout->members = 0;
    entries_add_segment(&replay->store->changes.entries, layout);
}

/* Leaves none that shares a band or an address with another. */
static void discard_unusable(struct log_replay *replay)
{
    uint64_t end = 0;
    drop_replaced_layouts(replay);
    for (size_t i = 0; i < replay->layout_count; i++) {
        struct segment_layout *layout = &replay->layouts[i].layout;
        if (layout->first_band < end || !is_usable(replay, layout) ||
            lies_under_index_log(replay->root, layout))
            discard(replay, layout);
        else
            end = layout->first_band + layout->bands;
    }
    drop_replaced_layouts(replay);
    qsort(replay->layouts, replay->layout_count, sizeof *replay->layouts, by_address);
    end = 0;
    for (size_t i = 0; i < replay->layout_count; i++) {
        struct segment_layout *layout = &replay->layouts[i].layout;
        if (layout->first_address < end)
            discard(replay, layout);
        else
            end = segment_end(layout);
    }
}

/* Under the lock. The space gets the index log's segments, and those that have been replayed. */
static bool build_space(struct log_replay *replay)
{
    struct store *store = replay->store;
    const struct root *root = replay->root;
    discard_unusable(replay);
    for (size_t i = 0; i < root->segment_count; i++)
        if (!add_layout(replay, root->segments[i], UINT64_MAX))
            return false;
    drop_replaced_layouts(replay);

    store_reset_space(store);
    for (size_t i = 0; i < replay->layout_count; i++) {
        const struct segment_layout *layout = &replay->layouts[i].layout;
        struct segment *segment = space_load(&store->space, layout);
        if (!segment)
            return false;
        if (stream_of(layout->first_address) != STREAM_INDEX_LOG)
            memcpy(segment->stripe_ends, replay->stripe_ends + layout->first_band,
                   u64_divide_up(layout->rows, store->space.band_rows) * sizeof(uint64_t));
    }
    replay->layout_count = 0;
    return space_resume(&store->space, root->heads);
}

static bool rebuild_space(struct log_replay *replay)
{
    pthread_mutex_lock(&replay->store->lock);
    bool is_built = build_space(replay);
    pthread_mutex_unlock(&replay->store->lock);
    return is_built;
}

/* Entries */

static bool apply_batch(struct log_replay *replay, unsigned shard)
{
    size_t count = replay->batched[shard];
    replay->batched[shard] = 0;
    return index_apply(&replay->store->index, &replay->batches[shard * replay->batch_size], count);
}

static bool replay_record(struct log_replay *replay, uint64_t number, struct index_entry entry)
{
    const struct root *root = replay->root;
    if (number < root->doubts_until && doubts_contain(&root->doubts, entry.hash))
        return true;
    if (entry.size < sizeof(struct record_header) || entry.size > RECORD_BYTES_MAX ||
        entry_start(entry) < root->first_address * BLOCK_PAYLOAD)
        entry.size = ENTRY_REMOVED;
    entry.hits = u64_max(entry.hits, entry.is_unsaved);
    entry.is_unsaved = false;
    unsigned shard = index_shard_number(entry.hash);
    replay->batches[shard * replay->batch_size + replay->batched[shard]++] = entry;
    return replay->batched[shard] < replay->batch_size || apply_batch(replay, shard);
}

static bool replay_entry(struct log_replay *replay, uint64_t number,
                         const struct index_entry *entry)
{
    unsigned third = entry->size - ENTRY_SEGMENT;
    bool is_next_third = third < SEGMENT_ENTRIES && (third == 0 || third == replay->thirds);
    replay->thirds = is_next_third ? third + 1 : 0;
    if (is_next_third)
        entry_read_segment(entry, &replay->arriving);
    if (third < SEGMENT_ENTRIES || entry->size == ENTRY_PADDING)
        return replay->thirds < SEGMENT_ENTRIES || add_layout(replay, replay->arriving, number);
    if (entry->size != ENTRY_BAND && entry->size != ENTRY_FORMAT_1_BAND)
        return replay_record(replay, number, *entry);

    uint64_t band = entry->size == ENTRY_BAND
                        ? entry_start(*entry)
                        : format_1_log_band(&replay->store->raid.geometry, entry->position);
    if (band < replay->bands)
        replay->stripe_ends[band] = entry->hash;
    return true;
}

/* `first` is the number of the first entry. */
static bool replay_entries(struct log_replay *replay, uint64_t first,
                           const struct index_entry *entries, size_t count)
{
    for (size_t i = u64_excess(replay->root->index_log_tail, first); i < count; i++)
        if (!replay_entry(replay, first + i, &entries[i]))
            return false;
    return true;
}

/* A lost block may have held the removal of any record or segment so far. */
static void forget_up_to(struct log_replay *replay, uint64_t number)
{
    index_clear(&replay->store->index);
    memset(replay->batched, 0, sizeof replay->batched);
    memset(replay->stripe_ends, 0, replay->bands * sizeof *replay->stripe_ends);
    replay->layout_count = replay->thirds = 0;
    replay->root->index_log_tail = number;
}

static bool replay_rows(struct log_replay *replay, const struct repaired_rows *rows)
{
    for (unsigned row = 0; row < rows->count; row++) {
        for (unsigned column = 0; column < rows->stripe.columns; column++) {
            uint64_t first = entry_number_at(stripe_address(&rows->stripe, row, column));
            const uint8_t *block = repaired_block(rows, row, column);
            if (!block && first + ENTRIES_PER_BLOCK > replay->root->index_log_tail)
                forget_up_to(replay, first + ENTRIES_PER_BLOCK);
            if (block && !replay_entries(replay, first, (const void *)(block + BLOCK_HEADER_BYTES),
                                         ENTRIES_PER_BLOCK))
                return false;
        }
    }
    return true;
}

static bool replay_all(struct log_replay *replay)
{
    struct store *store = replay->store;
    uint64_t address = store->raid.tails[STREAM_INDEX_LOG];
    bool is_done = true;
    for (struct raid_place place; is_done && raid_locate_row(&store->raid, address, &place);) {
        struct repaired_rows rows = {.stripe = place.stripe, .count = place.stripe.height};
        is_done = raid_repair(&store->raid, &rows, REPAIR_FOR_READER) && replay_rows(replay, &rows);
        repaired_rows_free(&rows);
        address = stripe_row_number(&rows.stripe, rows.count);
    }
    const struct entries *changes = &store->changes.entries;
    is_done =
        is_done && replay_entries(replay, entry_number_at(replay->root->heads[STREAM_INDEX_LOG]),
                                  changes->items, changes->count);
    for (unsigned shard = 0; is_done && shard < INDEX_SHARDS; shard++)
        is_done = apply_batch(replay, shard);
    return is_done;
}

static bool count_if_stored(void *space, struct index_entry *entry)
{
    bool is_stored = entry_stream(*entry) < RECORD_STREAMS && space_has(space, *entry);
    if (is_stored)
        space_add_record(space, *entry);
    return is_stored;
}

static void count_records(struct store *store)
{
    for (unsigned shard = 0; shard < INDEX_SHARDS; shard++) {
        pthread_mutex_lock(&store->lock);
        index_sweep(&store->index, shard, count_if_stored, &store->space);
        pthread_mutex_unlock(&store->lock);
    }
    pthread_mutex_lock(&store->lock);
    for (size_t i = 0; i < store->space.count; i++)
        space_review_sparse(&store->space, store->space.all[i]);
    pthread_mutex_unlock(&store->lock);
}

bool index_log_load(struct store *store)
{
    struct root *root = &store->root;
    uint64_t count =
        u64_excess(entry_number_at(root->heads[STREAM_INDEX_LOG]), root->index_log_tail);
    struct log_replay replay = {
        .store = store,
        .root = root,
        .batch_size = u64_min(count / INDEX_SHARDS + 1, BATCH_ENTRIES_MAX),
        .layouts = malloc(LAYOUTS_MIN * sizeof *replay.layouts),
        .layout_room = LAYOUTS_MIN,
    };
    EACH_SLOT (slot, raid_members_in(&store->raid, STORE_MEMBER_ONLINE))
        replay.bands = u64_max(replay.bands, store->members[slot].bytes / BLOCK_BYTES /
                                                 store->raid.geometry.band_rows);
    index_reserve(&store->index, u64_min(root->records, count));
    replay.batches = malloc(INDEX_SHARDS * replay.batch_size * sizeof *replay.batches);
    replay.stripe_ends = calloc(replay.bands + 1, sizeof *replay.stripe_ends);

    bool is_loaded = replay.layouts && replay.batches && replay.stripe_ends &&
                     rebuild_space(&replay) && replay_all(&replay) && rebuild_space(&replay);
    if (is_loaded)
        count_records(store);
    free(replay.batches);
    free(replay.stripe_ends);
    free(replay.layouts);
    return is_loaded && !store->changes.entries.overflowed;
}
