/* The states of segments, and the queues that go with them. */
#include "storage/space/space.h"

#include <string.h>

#include "base/array.h"
#include "base/numbers.h"

void space_init(struct space *space)
{
    *space = (struct space){0};
    segment_map_init(&space->map);
    space_reset(space, &(struct geometry){.band_rows = 1});
}

void space_destroy(struct space *space)
{
    space_reset(space, &(struct geometry){.band_rows = 1});
    segment_map_destroy(&space->map);
}

void space_reset(struct space *space, const struct geometry *geometry)
{
    pthread_mutex_lock(&space->map.lock);
    for (size_t i = 0; i < space->count; i++)
        free(space->all[i]);
    free(space->all);
    free(space->dropped);
    space->map.count = 0;
    memset(&space->band_rows, 0, sizeof *space - offsetof(struct space, band_rows));
    space->band_rows = geometry->band_rows;
    pthread_mutex_unlock(&space->map.lock);

    space->first_band = geometry_first_band(geometry);
    for (enum stream stream = 0; stream < STREAM_COUNT; stream++) {
        space->heads[stream] = stream_start(stream);
        list_init(&space->queues[stream].segments);
    }
    list_init(&space->free.segments);
    list_init(&space->condemned.segments);
    list_init(&space->emptied.segments);
    list_init(&space->sparse);
    list_init(&space->misfits);
    list_init(&space->unsaved);
}

static uint64_t bytes_across(const struct space *space, const struct segment *segment,
                             uint32_t members)
{
    return (uint64_t)segment->layout.bands * space->band_rows * columns_of(members) * BLOCK_PAYLOAD;
}

uint64_t space_fitting_bytes(const struct space *space, const struct segment *segment)
{
    return bytes_across(space, segment, space_fitting_members(space, segment));
}

uint64_t space_segment_bytes(const struct space *space, const struct segment *segment)
{
    return bytes_across(space, segment, segment->layout.members);
}

/* States */

static struct segment_queue *queue_of(struct space *space, const struct segment *segment)
{
    switch (segment->state) {
    case SEGMENT_FREE:
        return &space->free;
    case SEGMENT_QUEUED:
        return &space->queues[segment->layout.queue];
    case SEGMENT_CONDEMNED:
        return &space->condemned;
    case SEGMENT_EMPTIED:
        return &space->emptied;
    default:
        return NULL;
    }
}

/* What waits to be opened counts with the size that it will have then. */
static uint64_t bytes_in_queue(const struct space *space, const struct segment *segment)
{
    return segment->state == SEGMENT_QUEUED ? space_segment_bytes(space, segment)
                                            : space_fitting_bytes(space, segment);
}

void space_leave_queue(struct space *space, struct segment *segment)
{
    struct segment_queue *queue = queue_of(space, segment);
    if (queue && list_is_linked(&segment->link))
        queue->bytes -= bytes_in_queue(space, segment);
    list_unlink(&segment->link);
    list_unlink(&segment->sparse_link);
}

void space_enter(struct space *space, struct segment *segment, enum segment_state state)
{
    space_leave_queue(space, segment);
    pthread_mutex_lock(&space->map.lock);
    segment->state = state;
    pthread_mutex_unlock(&space->map.lock);
    struct segment_queue *queue = queue_of(space, segment);
    if (!queue)
        return;
    queue->bytes += bytes_in_queue(space, segment);
    list_push_back(&queue->segments, &segment->link);
    space_review_sparse(space, segment);
}

void space_note_change(struct space *space, struct segment *segment, uint64_t commit)
{
    pthread_mutex_lock(&space->map.lock);
    segment->layout.written_at = u64_max(segment->layout.written_at, commit);
    pthread_mutex_unlock(&space->map.lock);
    if (!list_is_linked(&segment->unsaved_link))
        list_push_back(&space->unsaved, &segment->unsaved_link);
}

void space_requeue(struct space *space, struct segment *segment, enum stream queue)
{
    space_leave_queue(space, segment);
    segment->layout.queue = queue;
    segment->layout.queued_at = ++space->clock;
    space_enter(space, segment, SEGMENT_QUEUED);
    space_note_change(space, segment, 0);
}

void space_reprieve(struct space *space, struct segment *segment)
{
    space_enter(space, segment, SEGMENT_QUEUED);
    list_unlink(&segment->link);
    struct list *queue = &queue_of(space, segment)->segments, *later = queue->next;
    while (later != queue &&
           CONTAINER_OF(later, struct segment, link)->layout.queued_at < segment->layout.queued_at)
        later = later->next;
    list_push_back(later, &segment->link);
}

void space_condemn(struct space *space, struct segment *segment)
{
    if (list_is_linked(&segment->misfit_link))
        space_drop(space, segment);
    else
        space_enter(space, segment, SEGMENT_CONDEMNED);
}

void space_note_emptied(struct space *space, struct segment *segment)
{
    segment->needed_until = space->next_commit;
    space_enter(space, segment, SEGMENT_EMPTIED);
}

void space_note_commit(struct space *space, uint64_t commit)
{
    for (struct segment *first;
         (first = space_first(&space->emptied)) && first->needed_until <= commit;)
        space_drop(space, first);
}

/* If memory is short, its entries stay in the index until the next start. */
static void note_dropped(struct space *space, const struct segment_layout *layout)
{
    struct dropped_segment *dropped = array_make_room(space->dropped, space->dropped_count,
                                                      &space->dropped_room, sizeof *dropped);
    if (!dropped)
        return;
    space->dropped = dropped;
    space->dropped[space->dropped_count++] = (struct dropped_segment){
        layout->first_address, segment_end(layout), space->next_commit, layout->queue};
}

void space_drop(struct space *space, struct segment *segment)
{
    struct segment_layout *layout = &segment->layout;
    if (segment->live_bytes > 0)
        note_dropped(space, layout);
    if (list_is_linked(&segment->misfit_link))
        space->misfit_bytes -= space_segment_bytes(space, segment);
    if (segment->holds > 0)
        space->held_bytes -= space_segment_bytes(space, segment);
    space->live_bytes -= segment->live_bytes;
    space->pinned_bytes -= segment->pinned_bytes;
    space->records -= segment->records;
    segment->live_bytes = segment->pinned_bytes = segment->records = segment->holds = 0;
    segment->saved_rows = segment->needed_until = 0;
    segment->is_damaged = false;
    list_unlink(&segment->misfit_link);
    space_leave_queue(space, segment);

    pthread_mutex_lock(&space->map.lock);
    segment_map_remove(&space->map, segment);
    *layout = (struct segment_layout){.first_band = layout->first_band, .bands = layout->bands};
    pthread_mutex_unlock(&space->map.lock);
    space_enter(space, segment,
                space_fitting_members(space, segment) ? SEGMENT_FREE : SEGMENT_UNUSABLE);
    space_note_change(space, segment, 0);
}

/* Filling */

uint64_t space_open_bytes(const struct space *space, enum stream stream)
{
    uint64_t end = space->heads[stream];
    for (const struct segment *open; (open = space_find(space, end));)
        end = open->layout.first_address + space_segment_bytes(space, open) / BLOCK_PAYLOAD;
    return (end - space->heads[stream]) * BLOCK_PAYLOAD;
}

static void open_next(struct space *space, uint64_t address)
{
    if (!space_first(&space->free))
        space_drop(space, space_first(&space->condemned));
    struct segment *segment = space_first(&space->free);
    struct segment_layout *layout = &segment->layout;
    space_enter(space, segment, SEGMENT_OPEN);
    layout->first_address = address;
    layout->members = space_fitting_members(space, segment);
    layout->rotation = layout->first_band % __builtin_popcount(layout->members);
    layout->queue = stream_of(address);
    memset(segment->stripe_ends, 0, layout->bands * sizeof *segment->stripe_ends);
    pthread_mutex_lock(&space->map.lock);
    segment_map_add(&space->map, segment);
    pthread_mutex_unlock(&space->map.lock);
}

bool space_open(struct space *space, enum stream stream, uint64_t bytes)
{
    uint64_t open = space_open_bytes(space, stream);
    if (open + space_ready(space) < bytes)
        return false;
    for (; open < bytes; open = space_open_bytes(space, stream))
        open_next(space, space->heads[stream] + open / BLOCK_PAYLOAD);
    return true;
}

void space_write_rows(struct space *space, enum stream stream, unsigned rows)
{
    struct segment *segment = space_find(space, space->heads[stream]);
    struct segment_layout *layout = &segment->layout;
    pthread_mutex_lock(&space->map.lock);
    uint32_t last = (layout->rows += rows) - 1;
    segment->stripe_ends[last / space->band_rows] |= (uint64_t)1 << last % space->band_rows;
    pthread_mutex_unlock(&space->map.lock);

    space->heads[stream] = segment_end(layout);
    space_note_change(space, segment, space->next_commit);
    if (layout->rows == layout->bands * space->band_rows)
        space_requeue(space, segment, stream);
}
