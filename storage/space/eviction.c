/* How much the space holds, when room has to be made, and whose turn it is. */
#include "storage/space/internal.h"

#include "base/numbers.h"

enum {
    MIB = 1024 * 1024,
    RESERVE_MIN = 4 * MIB,
    UNFILLED_SEGMENTS = 3, /* one of the index log, and the open ones */
    BYTES_PER_RECORD_MIN = 512,
    RECORDS_MAX = 200 * 1000 * 1000,
    INDEX_LOG_BYTES_PER_RECORD = 64, /* room for a checkpoint beside the entries that it replaces */
    CREDIT_PERCENT = 23, /* of the bytes stored: with padding and roots, writes stay under 130% */
};

static uint64_t mean_segment(const struct space *space)
{
    return space->capacity / u64_max(space->usable_count, 1);
}

/*
 * The part of the reserve that is kept empty, so that restriping can begin without evicting: room
 * for the index log, the other stream, and a segment's records. A store of a few MB can spare none.
 */
static uint64_t headroom(const struct space *space)
{
    return u64_min(STORE_BODY_MAX + STREAM_COUNT * mean_segment(space),
                   u64_excess(eviction_reserve(space), MIB));
}

uint64_t eviction_capacity(const struct space *space)
{
    return u64_excess(space->capacity, UNFILLED_SEGMENTS * mean_segment(space) + headroom(space));
}

uint64_t eviction_records_max(const struct space *space)
{
    uint64_t index_log_bytes = INDEX_LOG_SEGMENTS_MAX * mean_segment(space);
    return u64_min(u64_min(space->capacity / BYTES_PER_RECORD_MIN, RECORDS_MAX),
                   index_log_bytes / INDEX_LOG_BYTES_PER_RECORD);
}

uint64_t eviction_reserve(const struct space *space)
{
    uint64_t wanted = u64_max(space->capacity / 256, RESERVE_MIN + 4 * mean_segment(space));
    return u64_min(wanted, space->capacity / 8);
}

void eviction_init(struct eviction *eviction, struct space *space, struct index *index)
{
    eviction->space = space;
    eviction->index = index;
    eviction->credit = u64_max(eviction->credit, eviction_reserve(space));
    eviction->idle_turns = 0;
    admission_init(eviction);
}

uint64_t eviction_ample_credit(const struct space *space)
{
    return u64_max(space->capacity / 64, eviction_reserve(space));
}

void eviction_note_demand(struct eviction *eviction)
{
    eviction->has_demand = true;
}

static void free_headroom(struct space *space)
{
    while (space->free.bytes < headroom(space) && space_first(&space->condemned))
        space_drop(space, space_first(&space->condemned));
}

/* The most credit is enough to compact a full store of which half has been purged. */
void eviction_note_put(struct eviction *eviction, uint64_t size)
{
    struct space *space = eviction->space;
    free_headroom(space);
    eviction->credit = u64_min(eviction->credit + size * CREDIT_PERCENT / 100, space->capacity / 2);
    eviction->shortfall = 0;
    ghosts_resize(&eviction->ghosts, space->records);
}

bool eviction_reprieve(struct eviction *eviction, struct index_entry entry)
{
    struct space *space = eviction->space;
    bool has_changed = false;
    for (struct segment *segment = NULL; (segment = space_next_of(space, entry, segment));) {
        if (segment->state == SEGMENT_CONDEMNED) {
            space_reprieve(space, segment);
            has_changed = true;
        }
    }
    return has_changed;
}

/* Whose turn it is */

bool eviction_is_crowded(const struct space *space)
{
    return space->records > eviction_records_max(space);
}

bool eviction_all_fits(const struct space *space)
{
    return space->live_bytes < eviction_capacity(space) + headroom(space) &&
           !eviction_is_crowded(space);
}

/* At rest, only the index log needs room. */
uint64_t eviction_room_wanted(const struct eviction *eviction)
{
    const struct space *space = eviction->space;
    return eviction->has_demand || headroom(space) == 0 ? eviction_reserve(space) : 1;
}

bool eviction_is_due(const struct eviction *eviction)
{
    const struct space *space = eviction->space;
    return space_ready(space) + space->emptied.bytes <
               eviction_room_wanted(eviction) + eviction->shortfall ||
           eviction_is_crowded(space);
}

bool eviction_is_overdue(const struct eviction *eviction)
{
    return eviction->idle_turns > (HITS_MAX + 1) * eviction->space->count;
}

bool eviction_is_stuck(const struct eviction *eviction)
{
    return eviction->idle_turns > (HITS_MAX + 3) * eviction->space->count;
}

void eviction_retry(struct eviction *eviction)
{
    eviction->idle_turns = 0;
}

static struct segment *first_unheld(const struct list *list, size_t link_offset)
{
    LIST_EACH (node, list) {
        struct segment *segment = (void *)((char *)node - link_offset);
        if (segment->holds == 0)
            return segment;
    }
    return NULL;
}

struct segment *eviction_oldest(const struct space *space, enum stream queue)
{
    return first_unheld(&space->queues[queue].segments, offsetof(struct segment, link));
}

/* Dead space goes before anything live, as far as the budget allows. Survivors have first call. */
bool eviction_is_worth_compacting(const struct eviction *eviction, const struct segment *segment)
{
    const struct space *space = eviction->space;
    bool is_cheap = segment->live_bytes <= space_segment_bytes(space, segment) / 8;
    uint64_t kept_back = is_cheap ? 0 : eviction_ample_credit(space);
    return list_is_linked(&segment->sparse_link) && !eviction_is_crowded(space) &&
           (segment->live_bytes == 0 || (eviction->credit >= segment->live_bytes + kept_back &&
                                         space_ready(space) > segment->live_bytes));
}

static struct segment *next_misfit(const struct space *space)
{
    LIST_EACH (node, &space->misfits) {
        struct segment *segment = CONTAINER_OF(node, struct segment, misfit_link);
        if (segment->state == SEGMENT_QUEUED && segment->layout.queue != STREAM_INDEX_LOG)
            return segment;
    }
    return NULL;
}

/* What is pinned or held can't go, so probation gets half of the rest at most. */
static struct segment *next_in_queues(const struct eviction *eviction)
{
    const struct space *space = eviction->space;
    struct segment *on_probation = eviction_oldest(space, STREAM_PROBATION);
    struct segment *in_main = eviction_oldest(space, STREAM_MAIN);
    uint64_t movable = u64_excess(space->capacity, space->pinned_bytes + space->held_bytes);
    uint64_t target = u64_min(eviction->probation_target, movable / 2);
    bool is_probation_full = space->queues[STREAM_PROBATION].bytes > target ||
                             eviction_is_crowded(space) || eviction_is_overdue(eviction);
    return (is_probation_full && on_probation) || !in_main ? on_probation : in_main;
}

struct segment *eviction_next(struct eviction *eviction)
{
    struct space *space = eviction->space;
    eviction->has_demand |= space->misfit_bytes > 0 && !eviction_all_fits(space); /* it shrinks */
    if (eviction->has_demand)
        free_headroom(space);
    eviction->has_demand &= eviction_is_due(eviction);
    if (eviction_is_stuck(eviction))
        return NULL;
    struct segment *misfit = next_misfit(space);
    bool grows = misfit && eviction_all_fits(space) &&
                 space_ready(space) > misfit->live_bytes + eviction->shortfall;
    if (grows || !eviction_is_due(eviction))
        return misfit;

    struct segment *sparse = first_unheld(&space->sparse, offsetof(struct segment, sparse_link));
    if (sparse && eviction_is_worth_compacting(eviction, sparse))
        return sparse;
    struct segment *oldest = next_in_queues(eviction);
    if (!oldest)
        eviction->idle_turns = UINT64_MAX;
    return oldest;
}
