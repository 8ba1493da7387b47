/* A segment's turn: whether it stays or goes, and which of its records are copied out first. */
#include "storage/space/internal.h"

#include "base/numbers.h"

enum {
    STAY_PERCENT = 70, /* a segment with this much worth keeping stays, however ample the credit */

    /* The hits that a record needs to survive, unless it is pinned. */
    BAR_LIVE = 0,
    BAR_HIT = 1,
    BAR_PINNED = HITS_MAX + 1,
};

struct worth {
    uint64_t kept;   /* bytes of survivors within the segment */
    uint64_t cost;   /* their whole size */
    uint64_t pinned; /* of those */
};

/* Lists the records that are still where the manifest has them. */
static void list_live(const struct eviction *eviction, const struct manifest *manifest,
                      struct eviction_turn *turn)
{
    const struct entries *entries = &manifest->entries;
    turn->survivors.count = 0;
    turn->survivors.overflowed = entries->overflowed;
    for (size_t i = manifest_first_in(manifest, turn->segment);
         i < entries->count && space_overlap(eviction->space, turn->segment, entries->items[i]);
         i++) {
        struct index_entry now = index_find(eviction->index, entries->items[i].hash, false);
        if (now.position == entries->items[i].position && space_has(eviction->space, now))
            entries_add(&turn->survivors, now);
    }
}

static bool survives(struct index_entry entry, unsigned bar)
{
    return entry.is_pinned || entry.hits >= bar;
}

static struct worth weigh(const struct space *space, const struct eviction_turn *turn, unsigned bar)
{
    struct worth worth = {0};
    for (size_t i = 0; i < turn->survivors.count; i++) {
        struct index_entry entry = turn->survivors.items[i];
        if (!survives(entry, bar))
            continue;
        worth.kept += space_overlap(space, turn->segment, entry);
        worth.cost += entry.size;
        worth.pinned += entry.is_pinned ? entry.size : 0;
    }
    return worth;
}

static uint64_t room_in(const struct space *space, enum stream stream)
{
    return space_ready(space) + space_open_bytes(space, stream) / 2;
}

/* By the policy */

/*
 * The hits that a record pays for its next round. It keeps one at most, and none where they say
 * little about the future. One that has parts pays least, and so has a round more than they have.
 */
static unsigned price_of_round(const struct eviction *eviction, const struct segment *segment,
                               struct index_entry entry)
{
    if (entry.has_parts)
        return 1;
    bool keeps_one = segment->layout.queue == STREAM_MAIN && !admission_favours_recency(eviction);
    return keeps_one && entry.hits > 1 ? entry.hits - 1 : entry.hits;
}

/* A record that reaches into the next segment pays there, so that both find it worth the same. */
static enum fate stay(struct eviction *eviction, const struct eviction_turn *turn)
{
    struct segment *segment = turn->segment;
    for (size_t i = 0; i < turn->survivors.count; i++) {
        struct index_entry entry = turn->survivors.items[i];
        if (entry.hits > 0 && entry_end(entry) <= segment_end(&segment->layout) * BLOCK_PAYLOAD)
            index_age(eviction->index, entry, price_of_round(eviction, segment, entry));
    }
    space_requeue(eviction->space, segment, STREAM_MAIN);
    list_unlink(&segment->sparse_link);
    eviction->idle_turns++;
    return FATE_STAYS;
}

static void keep_survivors(const struct eviction *eviction, struct eviction_turn *turn,
                           unsigned bar)
{
    struct entries *survivors = &turn->survivors;
    size_t kept = 0;
    for (size_t i = 0; i < survivors->count; i++) {
        struct index_entry entry = survivors->items[i];
        if (!survives(entry, bar))
            continue;
        entry.hits = u64_excess(entry.hits, price_of_round(eviction, turn->segment, entry));
        survivors->items[kept++] = entry;
    }
    survivors->count = kept;
}

/*
 * The less credit is left, the emptier a segment has to be, so that what there is frees the most.
 * Pinned records need none.
 */
static bool is_worth_emptying(const struct eviction *eviction, const struct segment *segment,
                              struct worth worth)
{
    const struct space *space = eviction->space;
    uint64_t ample = u64_max(eviction_ample_credit(space), 1), charged = worth.cost - worth.pinned;
    uint64_t credit = charged > 0 ? u64_min(eviction->credit, ample) : ample;
    uint64_t kept_max = space_segment_bytes(space, segment) * (STAY_PERCENT * credit / ample) / 100;
    return worth.kept <= kept_max && charged <= eviction->credit &&
           worth.cost <= room_in(space, STREAM_MAIN);
}

static enum fate judge_by_hits(struct eviction *eviction, struct eviction_turn *turn)
{
    unsigned bar = eviction_is_overdue(eviction) ? BAR_PINNED : BAR_HIT;
    struct worth worth = weigh(eviction->space, turn, bar);
    turn->stream = STREAM_MAIN;
    if (!is_worth_emptying(eviction, turn->segment, worth))
        return stay(eviction, turn);
    eviction->credit = u64_excess(eviction->credit, worth.cost);
    keep_survivors(eviction, turn, bar);
    return FATE_GOES;
}

/* Out of turn. Here all that is live is copied, and keeps its queue and its hits. */

static enum fate judge_misfit(struct eviction *eviction, struct eviction_turn *turn, uint64_t cost)
{
    const struct space *space = eviction->space;
    bool has_room = cost <= room_in(space, turn->stream), is_due = eviction_is_due(eviction);
    if (has_room && (eviction_all_fits(space) || !is_due))
        return FATE_GOES;
    if (!has_room && space_first(&space->emptied))
        return FATE_WAITS;
    if (is_due)
        return judge_by_hits(eviction, turn);
    eviction->shortfall = cost;
    return FATE_STAYS;
}

static enum fate judge_sparse(struct eviction *eviction, struct eviction_turn *turn, uint64_t cost)
{
    const struct space *space = eviction->space;
    struct segment *segment = turn->segment;
    if (eviction_is_worth_compacting(eviction, segment) && cost <= room_in(space, turn->stream) &&
        cost <= u64_min(eviction->credit, space_segment_bytes(space, segment))) {
        eviction->credit -= cost;
        return FATE_GOES;
    }
    if (segment == eviction_oldest(space, segment->layout.queue))
        return judge_by_hits(eviction, turn);
    list_unlink(&segment->sparse_link);
    return FATE_STAYS;
}

enum fate eviction_judge(struct eviction *eviction, const struct manifest *manifest,
                         struct segment *segment, struct eviction_turn *turn)
{
    turn->segment = segment;
    turn->first_address = segment->layout.first_address;
    turn->stream = segment->layout.queue;
    list_live(eviction, manifest, turn);
    struct worth all = weigh(eviction->space, turn, BAR_LIVE);
    bool is_misfit = list_is_linked(&segment->misfit_link);
    turn->must_be_durable = is_misfit || all.pinned > 0;
    if (is_misfit)
        return judge_misfit(eviction, turn, all.cost);
    if (list_is_linked(&segment->sparse_link))
        return judge_sparse(eviction, turn, all.cost);
    return judge_by_hits(eviction, turn);
}

void eviction_end_turn(struct eviction *eviction, struct eviction_turn *turn, bool is_complete)
{
    struct space *space = eviction->space;
    struct segment *segment = turn->segment;
    if (segment->state != SEGMENT_QUEUED || segment->layout.first_address != turn->first_address)
        return;
    bool is_misfit = list_is_linked(&segment->misfit_link);
    if ((turn->must_be_durable && (!is_complete || turn->survivors.overflowed)) ||
        (!turn->must_be_durable && segment->pinned_bytes > 0) ||
        (segment->holds > 0 && !is_misfit)) {
        eviction->idle_turns++;
        return;
    }
    eviction->idle_turns = 0;
    if (turn->must_be_durable)
        space_note_emptied(space, segment);
    else if (eviction_is_crowded(space) || segment->live_bytes == 0)
        space_drop(space, segment);
    else
        space_condemn(space, segment);
}
