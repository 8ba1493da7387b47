/* How much of each segment is live, pinned and held. */
#include "storage/space/space.h"

#include "base/numbers.h"

static uint64_t end_of(const struct space *space, const struct segment *segment)
{
    return segment->state == SEGMENT_OPEN
               ? segment->layout.first_address * BLOCK_PAYLOAD + space_segment_bytes(space, segment)
               : segment_end(&segment->layout) * BLOCK_PAYLOAD;
}

struct segment *space_next_of(const struct space *space, struct index_entry entry,
                              const struct segment *segment)
{
    const struct segment_map *map = &space->map;
    uint64_t from = segment ? end_of(space, segment) : entry_start(entry);
    if (from >= entry_end(entry))
        return NULL;
    size_t rank = segment_map_rank(map, from / BLOCK_PAYLOAD);
    if (rank > 0 && end_of(space, map->segments[rank - 1]) > from)
        return map->segments[rank - 1];
    bool is_next_within = rank < map->count &&
                          stream_of(map->addresses[rank]) != STREAM_INDEX_LOG &&
                          map->addresses[rank] * BLOCK_PAYLOAD < entry_end(entry);
    return is_next_within ? map->segments[rank] : NULL;
}

uint64_t space_overlap(const struct space *space, const struct segment *segment,
                       struct index_entry entry)
{
    return u64_excess(u64_min(end_of(space, segment), entry_end(entry)),
                      u64_max(segment->layout.first_address * BLOCK_PAYLOAD, entry_start(entry)));
}

bool space_has(const struct space *space, struct index_entry entry)
{
    uint64_t bytes = 0;
    for (const struct segment *segment = NULL; (segment = space_next_of(space, entry, segment));)
        bytes += space_overlap(space, segment, entry);
    return bytes == entry.size && entry.size != ENTRY_REMOVED;
}

void space_review_sparse(struct space *space, struct segment *segment)
{
    uint64_t bytes = space_segment_bytes(space, segment);
    if (segment->state != SEGMENT_QUEUED || segment->layout.queue == STREAM_INDEX_LOG ||
        segment->live_bytes > bytes / 3 * 2)
        return;
    if (segment->live_bytes <= bytes / 8) {
        list_unlink(&segment->sparse_link);
        list_push_front(&space->sparse, &segment->sparse_link);
    } else if (!list_is_linked(&segment->sparse_link)) {
        list_push_back(&space->sparse, &segment->sparse_link);
    }
}

/* `sign` is 1, or -1 in the arithmetic of unsigned numbers. */
static void count(struct space *space, struct segment *segment, struct index_entry entry,
                  uint64_t sign)
{
    uint64_t bytes = sign * space_overlap(space, segment, entry);
    uint64_t begins = sign * (entry_start(entry) >= segment->layout.first_address * BLOCK_PAYLOAD);
    segment->live_bytes += bytes;
    space->live_bytes += bytes;
    segment->pinned_bytes += entry.is_pinned ? bytes : 0;
    space->pinned_bytes += entry.is_pinned ? bytes : 0;
    segment->records += (uint32_t)begins;
    space->records += begins;
}

void space_add_record(struct space *space, struct index_entry entry)
{
    for (struct segment *segment = NULL; (segment = space_next_of(space, entry, segment));)
        count(space, segment, entry, 1);
}

void space_remove_record(struct space *space, struct index_entry entry)
{
    for (struct segment *segment = NULL; (segment = space_next_of(space, entry, segment));) {
        count(space, segment, entry, UINT64_MAX);
        space_review_sparse(space, segment);
    }
}

void space_hold(struct space *space, struct segment *segment)
{
    if (segment->holds++ == 0)
        space->held_bytes += space_segment_bytes(space, segment);
    if (segment->state == SEGMENT_CONDEMNED)
        space_reprieve(space, segment);
}

void space_release(struct space *space, struct segment *segment)
{
    if (--segment->holds == 0)
        space->held_bytes -= space_segment_bytes(space, segment);
}
