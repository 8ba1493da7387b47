/* Cutting the members into segments, and finding those that no longer fit the members. */
#include "storage/space/space.h"

#include <string.h>

#include "base/numbers.h"

enum {
    SEGMENTS_WANTED = 16384 /* a segment is one band, unless that would make more than this */
};

static uint32_t members_reaching(const struct space *space, uint64_t band)
{
    uint32_t members = 0;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        members |= (uint32_t)(space->member_bands[slot] >= band) << slot;
    return members;
}

/* Where there are several members, nothing goes on one alone. */
static bool can_hold_data(const struct space *space, uint32_t members)
{
    return __builtin_popcount(members) > 1 || (members && members == members_reaching(space, 1));
}

uint32_t space_fitting_members(const struct space *space, const struct segment *segment)
{
    uint32_t members = members_reaching(space, segment->layout.first_band + segment->layout.bands);
    return can_hold_data(space, members) ? members : 0;
}

uint64_t space_member_end(const struct space *space, unsigned slot)
{
    for (size_t i = space->count; i > 0; i--) {
        const struct segment_layout *layout = &space->all[i - 1]->layout;
        if (layout->members >> slot & 1)
            return layout->first_band + layout->bands;
    }
    return 0;
}

uint32_t space_unprotected(const struct space *space)
{
    uint32_t wanted = members_reaching(space, 1);
    uint32_t alone = __builtin_popcount(wanted) == 1 ? wanted : 0;
    LIST_EACH (node, &space->misfits) {
        uint32_t members = CONTAINER_OF(node, struct segment, misfit_link)->layout.members;
        alone |= __builtin_popcount(members) == 1 ? members : 0;
    }
    return alone;
}

/* Adding segments */

static struct segment *append(struct space *space, const struct segment_layout *layout)
{
    size_t room = space->map.room;
    pthread_mutex_lock(&space->map.lock);
    bool has_room = segment_map_reserve(&space->map, space->count + 1);
    pthread_mutex_unlock(&space->map.lock);
    if (has_room && (!space->all || room != space->map.room)) {
        struct segment **all = realloc(space->all, space->map.room * sizeof(struct segment *));
        has_room = all != NULL;
        space->all = all ? all : space->all;
        space->map.room = all ? space->map.room : room;
    }
    struct segment *segment =
        has_room ? calloc(1, sizeof *segment + layout->bands * sizeof(uint64_t)) : NULL;
    if (segment) {
        segment->layout = *layout;
        space->all[space->count++] = segment;
    }
    return segment;
}

/* The band after the last that can hold data. */
static uint64_t usable_end(const struct space *space)
{
    uint64_t end = 0;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        uint64_t own = space->member_bands[slot];
        if (own > end && can_hold_data(space, members_reaching(space, own)))
            end = own;
    }
    return end;
}

uint64_t space_bands_for(uint64_t member_bands)
{
    return u64_max(u64_divide_up(member_bands, SEGMENTS_WANTED), 1);
}

/* None of the new ones lies across the end of a member. */
static bool append_free_up_to(struct space *space, uint64_t end)
{
    const struct segment_layout *last = space->count ? &space->all[space->count - 1]->layout : NULL;
    uint64_t size = space_bands_for(u64_max(usable_end(space), end));
    for (uint64_t first = last ? last->first_band + last->bands : space->first_band; first < end;) {
        uint64_t next = u64_min(first + size, end);
        for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
            if (space->member_bands[slot] > first)
                next = u64_min(next, space->member_bands[slot]);
        if (!append(space, &(struct segment_layout){.first_band = first, .bands = next - first}))
            return false;
        first = next;
    }
    return true;
}

struct segment *space_load(struct space *space, const struct segment_layout *layout)
{
    struct segment *segment =
        append_free_up_to(space, layout->first_band) ? append(space, layout) : NULL;
    if (segment)
        segment->saved_rows = layout->rows;
    return segment;
}

#define BY_LAYOUT(name, field)                                                                     \
    static int name(const void *a, const void *b)                                                  \
    {                                                                                              \
        uint64_t first = (*(struct segment *const *)a)->layout.field;                              \
        uint64_t second = (*(struct segment *const *)b)->layout.field;                             \
        return (first > second) - (first < second);                                                \
    }

BY_LAYOUT(by_age, queued_at)
BY_LAYOUT(by_address, first_address)

bool space_resume(struct space *space, const uint64_t heads[STREAM_COUNT])
{
    struct segment **used = malloc((space->count + 1) * sizeof(struct segment *));
    if (!used)
        return false;
    size_t count = 0;
    for (size_t i = 0; i < space->count; i++)
        if (space->all[i]->layout.members)
            used[count++] = space->all[i];
    memcpy(space->heads, heads, sizeof space->heads);

    qsort(used, count, sizeof(struct segment *), by_age);
    for (size_t i = 0; i < count; i++) {
        const struct segment_layout *layout = &used[i]->layout;
        bool is_open = segment_end(layout) == heads[stream_of(layout->first_address)] &&
                       layout->rows < layout->bands * space->band_rows;
        space_enter(space, used[i], is_open ? SEGMENT_OPEN : SEGMENT_QUEUED);
        list_unlink(&used[i]->sparse_link); /* its records have yet to be counted */
        space->clock = layout->queued_at;
    }
    qsort(used, count, sizeof(struct segment *), by_address);
    pthread_mutex_lock(&space->map.lock);
    for (size_t i = 0; i < count; i++)
        segment_map_add(&space->map, used[i]);
    pthread_mutex_unlock(&space->map.lock);
    free(used);
    return true;
}

/* Misfits */

static void review_fit(struct space *space, struct segment *segment)
{
    const struct segment_layout *layout = &segment->layout;
    bool was_misfit = list_is_linked(&segment->misfit_link);
    bool is_misfit = segment->is_damaged ||
                     layout->members != space_fitting_members(space, segment) ||
                     layout->first_address < space->fit_from[stream_of(layout->first_address)];
    if (is_misfit == was_misfit)
        return;
    if (was_misfit) {
        list_unlink(&segment->misfit_link);
        space->misfit_bytes -= space_segment_bytes(space, segment);
        return;
    }
    list_push_back(&space->misfits, &segment->misfit_link);
    space->misfit_bytes += space_segment_bytes(space, segment);
    if (segment->state == SEGMENT_OPEN && layout->rows == 0)
        space_drop(space, segment);
    else if (segment->state == SEGMENT_OPEN)
        space_requeue(space, segment, layout->queue);
    else if (segment->state == SEGMENT_CONDEMNED)
        space_reprieve(space, segment);
}

void space_note_damage(struct space *space, struct segment *segment)
{
    segment->is_damaged = true;
    review_fit(space, segment);
}

static void recount(struct space *space, struct segment_queue *queue)
{
    queue->bytes = 0;
    LIST_EACH (node, &queue->segments)
        queue->bytes += space_fitting_bytes(space, CONTAINER_OF(node, struct segment, link));
}

void space_want_members(struct space *space, const uint64_t member_bytes[STORE_MEMBERS_MAX])
{
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        space->member_bands[slot] = member_bytes[slot] / BLOCK_BYTES / space->band_rows;
    recount(space, &space->free);
    recount(space, &space->emptied);
    recount(space, &space->condemned);
}

bool space_fit(struct space *space)
{
    bool has_grown = append_free_up_to(space, usable_end(space));
    while (space_first(&space->condemned))
        space_reprieve(space, CONTAINER_OF(space->condemned.segments.prev, struct segment, link));

    space->capacity = space->usable_count = 0;
    for (size_t i = 0; i < space->count; i++) {
        struct segment *segment = space->all[i];
        uint64_t bytes = space_fitting_bytes(space, segment);
        space->capacity += bytes;
        space->usable_count += bytes > 0;
        if (!segment->layout.members)
            space_enter(space, segment, bytes > 0 ? SEGMENT_FREE : SEGMENT_UNUSABLE);
    }
    /* In the order of their addresses, so that records keep their order when they are moved. */
    for (size_t i = 0; i < space->map.count;) {
        struct segment *segment = space->map.segments[i];
        review_fit(space, segment);
        i += segment->layout.members != 0;
    }
    return has_grown;
}
