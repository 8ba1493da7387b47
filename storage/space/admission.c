/* Which queue a new record joins, and how the two queues share the space. */
#include "storage/space/internal.h"

#include "base/numbers.h"

enum {
    /* Probation's share of the capacity. A flood of new records can't take more than the most. */
    PROBATION_PERCENT_MIN = 2,
    PROBATION_PERCENT_FIRST = 10,
    PROBATION_PERCENT_RECENCY = 15,
    PROBATION_PERCENT_MAX = 50,

    /* Of a returning ghost's size. With ARC's 100, one repeated scan would empty the main queue. */
    STEP_PERCENT = 40,
    STEP_WEIGHT_MAX = 32,
};

static uint64_t share(const struct eviction *eviction, unsigned percent)
{
    return eviction->space->capacity / 100 * percent;
}

void admission_init(struct eviction *eviction)
{
    eviction->probation_target = share(eviction, PROBATION_PERCENT_FIRST);
}

bool admission_favours_recency(const struct eviction *eviction)
{
    return eviction->probation_target > share(eviction, PROBATION_PERCENT_RECENCY);
}

/* Leaving */

static enum ghost ghost_of(enum stream queue)
{
    return queue == STREAM_MAIN ? GHOST_OF_MAIN : GHOST_OF_PROBATION;
}

void admission_note_eviction(struct eviction *eviction, struct index_entry entry, enum stream queue)
{
    uint64_t *evicted = eviction->evicted;
    ghosts_add(&eviction->ghosts, entry.hash, ghost_of(queue));
    evicted[queue] += entry.size;
    if (evicted[STREAM_PROBATION] + evicted[STREAM_MAIN] > eviction->space->capacity) {
        evicted[STREAM_PROBATION] /= 2;
        evicted[STREAM_MAIN] /= 2;
    }
}

/* A new version of what was popular needs no probation. */
void eviction_note_removal(struct eviction *eviction, struct index_entry entry)
{
    if (entry.hits > 0 || entry_stream(entry) == STREAM_MAIN)
        ghosts_add(&eviction->ghosts, entry.hash, GHOST_OF_REMOVAL);
    eviction_retry(eviction);
}

/* Coming back */

/* A queue that evicts little has few ghosts, so each one that comes back says more. */
static uint64_t step_for(uint64_t size, uint64_t own_evicted, uint64_t other_evicted)
{
    uint64_t percent = STEP_PERCENT * other_evicted / u64_max(own_evicted, 1);
    percent = u64_min(u64_max(percent, STEP_PERCENT), (uint64_t)STEP_PERCENT * STEP_WEIGHT_MAX);
    return size * percent / 100;
}

/* The target comes to rest where a byte evicted from either queue is as likely to be missed. */
static void adapt(struct eviction *eviction, enum ghost ghost, uint64_t size)
{
    const uint64_t *evicted = eviction->evicted;
    uint64_t target = eviction->probation_target;
    if (ghost == GHOST_OF_PROBATION)
        target += step_for(size, evicted[STREAM_PROBATION], evicted[STREAM_MAIN]);
    else if (ghost == GHOST_OF_MAIN)
        target =
            u64_excess(target, step_for(size, evicted[STREAM_MAIN], evicted[STREAM_PROBATION]));
    eviction->probation_target = u64_min(u64_max(target, share(eviction, PROBATION_PERCENT_MIN)),
                                         share(eviction, PROBATION_PERCENT_MAX));
}

/* The index keeps the entries of a dropped segment until a sweep makes ghosts of them. */
static enum ghost ghost_of_unswept(const struct space *space, struct index_entry entry)
{
    for (size_t i = 0; i < space->dropped_count; i++) {
        const struct dropped_segment *dropped = &space->dropped[i];
        if (dropped->first_address * BLOCK_PAYLOAD < entry_end(entry) &&
            entry_start(entry) < dropped->end_address * BLOCK_PAYLOAD)
            return ghost_of(dropped->queue);
    }
    return ghost_of(entry_stream(entry));
}

/* For what replaces a stored record, or is a part of it. */
static enum stream queue_deserved(const struct space *space, struct index_entry entry)
{
    return entry.hits > 0 || entry.is_pinned ? STREAM_MAIN
                                             : space_next_of(space, entry, NULL)->layout.queue;
}

/*
 * The parts of a new version have new keys, so the ghost of their parent speaks for them. It does
 * so only while the parent is stored: one that was evicted before its last part has not come back.
 */
static enum stream follow_parent(struct eviction *eviction, uint64_t hash, uint64_t size)
{
    struct index_entry parent = index_find(eviction->index, hash, false);
    if (!space_has(eviction->space, parent))
        return STREAM_PROBATION;
    adapt(eviction, ghosts_find(&eviction->ghosts, hash), size);
    return queue_deserved(eviction->space, parent);
}

enum stream eviction_choose_stream(struct eviction *eviction, uint64_t hash, uint64_t parent,
                                   uint64_t size)
{
    struct index_entry entry = index_find(eviction->index, hash, false);
    if (space_has(eviction->space, entry))
        return queue_deserved(eviction->space, entry);
    enum ghost ghost = entry.size == ENTRY_REMOVED ? ghosts_find(&eviction->ghosts, hash)
                                                   : ghost_of_unswept(eviction->space, entry);
    if (ghost == GHOST_NONE)
        return parent ? follow_parent(eviction, parent, size) : STREAM_PROBATION;
    ghosts_add(&eviction->ghosts, hash, ghost); /* for its parts to see */
    adapt(eviction, ghost, size);
    return STREAM_MAIN;
}
