/* The index is ordered by hash, so finding a segment's records takes a sweep. One serves many. */
#include "storage/space/internal.h"

#include <string.h>

#include "base/numbers.h"

enum {
    SWEEPS_PER_LAP = 64,
    BATCH_SEGMENTS_MIN = 4,
    BATCH_RECORDS_MAX = ENTRIES_MAX / 16, /* from each of four lists */
};

void manifest_clear(struct manifest *manifest)
{
    free(manifest->ranges);
    entries_clear(&manifest->entries);
    *manifest = (struct manifest){0};
}

/* The first range that ends after the address. */
static const struct dropped_segment *range_after(const struct manifest *manifest, uint64_t address)
{
    size_t first = 0;
    for (size_t count = manifest->range_count; count > 0;) {
        size_t half = count / 2;
        bool is_later = manifest->ranges[first + half].end_address <= address;
        first += is_later ? half + 1 : 0;
        count = is_later ? count - half - 1 : half;
    }
    return first < manifest->range_count ? &manifest->ranges[first] : NULL;
}

static bool reaches(struct index_entry entry, const struct dropped_segment *range)
{
    return range && range->first_address * BLOCK_PAYLOAD < entry_end(entry);
}

bool manifest_has(const struct manifest *manifest, const struct segment *segment)
{
    const struct dropped_segment *range = range_after(manifest, segment->layout.first_address);
    return segment->live_bytes == 0 ||
           (range && range->first_address == segment->layout.first_address);
}

static void add_range(struct manifest *manifest, const struct segment *segment)
{
    const struct segment_layout *layout = &segment->layout;
    if (stream_of(layout->first_address) != STREAM_INDEX_LOG)
        manifest->ranges[manifest->range_count++] =
            (struct dropped_segment){layout->first_address, segment_end(layout), 0, layout->queue};
}

static void add_front(struct manifest *manifest, const struct list *list, size_t link_offset,
                      size_t count)
{
    uint64_t records = 0;
    LIST_EACH (node, list) {
        const struct segment *segment = (const void *)((const char *)node - link_offset);
        records += segment->records;
        if (count-- == 0 || records > BATCH_RECORDS_MAX)
            return;
        add_range(manifest, segment);
    }
}

static int by_address(const void *a, const void *b)
{
    uint64_t first = ((const struct dropped_segment *)a)->first_address;
    uint64_t second = ((const struct dropped_segment *)b)->first_address;
    return (first > second) - (first < second);
}

/*
 * Until a segment's going is durable, its entries stay in the index. A crash could bring it back,
 * and the removal of a key that the index has is logged.
 */
bool manifest_plan(struct manifest *manifest, struct eviction *eviction, const struct segment *next,
                   uint64_t durable_commit)
{
    struct space *space = eviction->space;
    size_t batch = u64_max(space->usable_count / SWEEPS_PER_LAP, BATCH_SEGMENTS_MIN), gone = 0;
    while (gone < u64_min(space->dropped_count, 8 * batch) &&
           space->dropped[gone].commit <= durable_commit)
        gone++;
    manifest_clear(manifest);
    manifest->ranges = malloc((gone + 4 * batch + 1) * sizeof *manifest->ranges);
    if (!manifest->ranges)
        return false;
    if (gone > 0) {
        memcpy(manifest->ranges, space->dropped, gone * sizeof *space->dropped);
        space->dropped_count -= gone;
        memmove(space->dropped, space->dropped + gone,
                space->dropped_count * sizeof *space->dropped);
    }
    manifest->range_count = gone;
    if (next) {
        add_range(manifest, next);
        for (enum stream queue = 0; queue < RECORD_STREAMS; queue++)
            add_front(manifest, &space->queues[queue].segments, offsetof(struct segment, link),
                      batch);
        add_front(manifest, &space->sparse, offsetof(struct segment, sparse_link), batch);
        add_front(manifest, &space->misfits, offsetof(struct segment, misfit_link), batch);
    }
    qsort(manifest->ranges, manifest->range_count, sizeof *manifest->ranges, by_address);
    return true;
}

static bool list_if_within(void *context, struct index_entry *entry)
{
    struct manifest *manifest = context;
    if (reaches(*entry, range_after(manifest, entry_start(*entry) / BLOCK_PAYLOAD)))
        entries_add(&manifest->entries, *entry);
    return true;
}

static int by_position(const void *a, const void *b)
{
    uint64_t first = entry_start(*(const struct index_entry *)a);
    uint64_t second = entry_start(*(const struct index_entry *)b);
    return (first > second) - (first < second);
}

void manifest_sweep(struct manifest *manifest, struct index *index)
{
    struct entries *entries = &manifest->entries;
    for (unsigned shard = 0; shard < INDEX_SHARDS; shard++)
        index_sweep(index, shard, list_if_within, manifest);
    if (entries->count > 0)
        qsort(entries->items, entries->count, sizeof *entries->items, by_position);
}

bool manifest_evict(const struct manifest *manifest, struct eviction *eviction, size_t number)
{
    struct index_entry entry = manifest->entries.items[number];
    const struct dropped_segment *range = range_after(manifest, entry_start(entry) / BLOCK_PAYLOAD);
    const struct dropped_segment *end = manifest->ranges + manifest->range_count;
    while (range < end && reaches(entry, range) && range->commit == 0)
        range++;
    if (range == end || !reaches(entry, range) ||
        index_find(eviction->index, entry.hash, false).position != entry.position)
        return false;
    entry = index_remove(eviction->index, entry.hash);
    space_remove_record(eviction->space, entry);
    admission_note_eviction(eviction, entry, range->queue);
    return entry.size != ENTRY_REMOVED;
}

size_t manifest_first_in(const struct manifest *manifest, const struct segment *segment)
{
    uint64_t start = segment->layout.first_address * BLOCK_PAYLOAD;
    size_t first = 0;
    for (size_t end = manifest->entries.count; first < end;) {
        size_t middle = first + (end - first) / 2;
        if (entry_end(manifest->entries.items[middle]) <= start)
            first = middle + 1;
        else
            end = middle;
    }
    return first;
}
