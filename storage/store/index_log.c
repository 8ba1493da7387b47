/* Writing the index log. load.c reads it. */
#include "storage/store/index_log.h"

#include <string.h>

void index_log_describe(struct store *store, struct segment *segment, uint32_t first_row,
                        struct entries *entries)
{
    struct segment_layout layout = segment->layout;
    unsigned band_rows = store->raid.geometry.band_rows;
    bool has_records = layout.rows > 0 && stream_of(layout.first_address) != STREAM_INDEX_LOG;
    if (!has_records)
        layout = (struct segment_layout){.first_band = layout.first_band, .bands = layout.bands};
    if (has_records || first_row == 0)
        entries_add_segment(entries, &layout);
    for (uint32_t band = first_row / band_rows;
         first_row < layout.rows && band * band_rows < layout.rows; band++)
        entries_add(entries, (struct index_entry){segment->stripe_ends[band],
                                                  layout.first_band + band, .size = ENTRY_BAND});
    segment->saved_rows = segment->layout.rows;
}

static void lay_out_block(uint8_t *block, const struct entries *entries, size_t first)
{
    memset(block, 0, BLOCK_BYTES);
    struct index_entry *items = (struct index_entry *)(block + BLOCK_HEADER_BYTES);
    for (size_t i = 0; i < ENTRIES_PER_BLOCK; i++)
        items[i] = first + i < entries->count ? entries->items[first + i]
                                              : (struct index_entry){.size = ENTRY_PADDING};
}

/* Under the lock. Submits rows up to the end of a band, and moves `*done` past their entries. */
static struct disk_job *write_rows(struct store *store, const struct entries *entries, size_t *done)
{
    struct space *space = &store->space;
    uint64_t address = space->heads[STREAM_INDEX_LOG];
    if (!store_make_room(store, STREAM_INDEX_LOG, 1))
        return NULL;
    const struct segment_layout *layout = &space_find(space, address)->layout;
    unsigned width = __builtin_popcount(layout->members);
    struct disk_job *job = disk_job_new(width, raid_stripe_bytes(&store->raid, width));
    if (!job)
        return NULL;
    size_t columns = columns_of(layout->members);
    size_t rows = u64_min(u64_divide_up(entries->count - *done, columns * ENTRIES_PER_BLOCK),
                          space->band_rows - layout->rows % space->band_rows);
    for (size_t row = 0; row < rows; row++)
        for (size_t column = 0; column < columns; column++, *done += ENTRIES_PER_BLOCK)
            lay_out_block(job->buffer + (column * rows + row) * BLOCK_BYTES, entries, *done);
    space_write_rows(space, STREAM_INDEX_LOG, rows);
    raid_write_stripe(&store->raid, address, false, job);
    return job;
}

bool index_log_append(struct store *store, const struct entries *entries)
{
    for (size_t done = 0; done < entries->count;) {
        pthread_mutex_lock(&store->lock);
        struct disk_job *job = write_rows(store, entries, &done);
        uint64_t end = store->space.heads[STREAM_INDEX_LOG];
        pthread_mutex_unlock(&store->lock);
        if (!job)
            return false;
        diskq_wait(store->queue, job);
        disk_job_free(job);
        store->raid.written[STREAM_INDEX_LOG] = end;
    }
    return true;
}

static size_t first_rank(const struct segment_map *map)
{
    return segment_map_rank(map, stream_start(STREAM_INDEX_LOG) - 1);
}

static bool is_needed(const struct segment *segment, uint64_t tail)
{
    return segment->state == SEGMENT_OPEN || entry_number_at(segment_end(&segment->layout)) > tail;
}

void index_log_list_segments(struct store *store)
{
    struct root *root = &store->root;
    const struct segment_map *map = &store->space.map;
    size_t first = u64_max(first_rank(map), u64_excess(map->count, INDEX_LOG_SEGMENTS_MAX));
    if (first < map->count)
        root->index_log_tail =
            u64_max(root->index_log_tail, entry_number_at(map->addresses[first]));
    root->heads[STREAM_INDEX_LOG] = store->space.heads[STREAM_INDEX_LOG];
    root->segment_count = 0;
    for (size_t i = first; i < map->count; i++)
        if (is_needed(map->segments[i], root->index_log_tail) && map->segments[i]->layout.rows > 0)
            root->segments[root->segment_count++] = map->segments[i]->layout;
}

void index_log_trim(struct store *store)
{
    const struct segment_map *map = &store->space.map;
    uint64_t tail = store->root.index_log_tail;
    store->raid.tails[STREAM_INDEX_LOG] = stream_start(STREAM_INDEX_LOG) + tail / ENTRIES_PER_BLOCK;
    size_t first = first_rank(map);
    while (first < map->count && !is_needed(map->segments[first], tail))
        space_drop(&store->space, map->segments[first]);
}
