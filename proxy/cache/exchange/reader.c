#include "proxy/cache/exchange/reader.h"

#include "proxy/cache/fill/filler.h"

enum {
    VAIN_FETCHES_MAX = 3,   /* in a row that bring no byte; then the reader gives up */
    GAP_SLICES_MAX = 65536, /* an origin may claim any length, and each slice is a look-up */
    DOUBLINGS_MAX = 8,      /* of the deadline with a silent fill */
};

static struct key slice_key(const struct reader *reader, uint64_t offset, struct key_space *space)
{
    return key_of_slice(space, reader->object->facts.version, offset / SLICE_SIZE);
}

static bool is_cached(const struct reader *reader, uint64_t offset)
{
    struct key_space space;
    return catalog_has(&reader->cache_loop->cache->catalog, slice_key(reader, offset, &space));
}

bool reader_is_in_memory(const struct reader *reader, uint64_t offset)
{
    if (reader->object->facts.length <= SLICE_SIZE)
        return true;
    struct key_space space;
    struct entry *slice =
        memory_peek(reader->cache_loop->cache->catalog.memory, slice_key(reader, offset, &space));
    entry_release(slice);
    return slice != NULL;
}

bool reader_may_skip_disk(const struct reader *reader)
{
    return !reader->must_await_disk && !reader->follower.is_background &&
           !reader->query->directives.only_if_cached &&
           !reader->cache_loop->upstream.config->origin.offline;
}

/* The missing slices from the one at `offset`, which is taken to be missing. */
static struct span gap_from(const struct reader *reader, uint64_t offset, uint64_t limit)
{
    struct span gap = {slice_floor(offset), slice_floor(offset) + SLICE_SIZE};
    bool skips_disk = reader->lookup.has_given_up; /* the next slices would be as slow */
    for (size_t i = 1;
         i < GAP_SLICES_MAX && gap.end < limit && (skips_disk || !is_cached(reader, gap.end)); i++)
        gap.end += SLICE_SIZE;
    if (gap.end > reader->object->facts.length)
        gap.end = reader->object->facts.length;
    return gap;
}

bool reader_find_gap(struct reader *reader, struct span wanted, struct span *gap)
{
    /* A body of unknown length is still arriving, and its fill keeps what its followers need. */
    if (entry_has_whole_body(reader->object) || reader->object->facts.length == LENGTH_UNKNOWN)
        return false;
    if (reader->cache_loop->cache->catalog.queue) /* in a restart, only a read can tell */
        return false;
    for (uint64_t offset = slice_floor(wanted.start); offset < wanted.end; offset += SLICE_SIZE) {
        if (!is_cached(reader, offset)) {
            *gap = gap_from(reader, offset, wanted.end);
            return true;
        }
    }
    return false;
}

static struct span slice_around(const struct reader *reader, uint64_t offset)
{
    uint64_t start = slice_floor(offset), length = reader->object->facts.length;
    return (struct span){start, length - start < SLICE_SIZE ? length : start + SLICE_SIZE};
}

/* Takes over a slice or part that was looked up, if it has the size that its place calls for. */
static bool take_slice(struct reader *reader, struct entry *slice, struct span place)
{
    bool is_whole = slice && slice->facts.kind == ENTRY_SLICE &&
                    slice->body.bytes.len == place.end - place.start;
    entry_assign(&reader->slice, slice);
    if (!is_whole)
        entry_assign(&reader->slice, NULL);
    reader->slice_start = place.start;
    return is_whole;
}

static bool has_in_hand(const struct reader *reader, uint64_t offset)
{
    return reader->slice && offset >= reader->slice_start &&
           offset - reader->slice_start < reader->slice->body.bytes.len;
}

/* What to read of the first wanted slice, counted from its start. Empty for all of it. */
static struct span part_to_read(const struct reader *reader, struct span wanted)
{
    size_t share = budget_share(READER_PART_MIN, SLICE_SIZE, BUDGET_ALL);
    if (share == SLICE_SIZE || reader->object->facts.length == LENGTH_UNKNOWN)
        return (struct span){0};
    struct span slice = slice_around(reader, wanted.start);
    uint64_t start = wanted.start - slice.start, size = slice.end - slice.start;
    return (struct span){start, start + share < size ? start + share : size};
}

static unsigned lookup_flags(struct reader *reader, uint64_t offset)
{
    const struct entry_facts *facts = &reader->object->facts;
    bool is_reuse = !reader->follower.is_background && !reader->is_continuation &&
                    !fill_has_fetched_for(&reader->follower, facts->version, offset);
    bool fits_memory = catalog_fits_memory(&reader->cache_loop->cache->catalog, facts->length);
    return (fits_memory ? LOOKUP_KEEP : 0) | (is_reuse ? 0 : LOOKUP_NO_REUSE);
}

static void replace_hold(struct reader *reader, struct hold *hold)
{
    if (reader->hold)
        hold_release(reader->hold);
    reader->hold = hold;
}

void reader_hold_in_store(struct reader *reader, struct span extent)
{
    uint64_t length = reader->object->facts.length;
    reader->extent = extent;
    if (length <= SLICE_SIZE || length == LENGTH_UNKNOWN)
        return;
    extent.end = extent.end < length ? extent.end : length;
    replace_hold(reader, hold_object(&reader->cache_loop->cache->catalog, reader->object, extent));
}

static bool is_worth_holding(struct reader *reader, uint64_t offset)
{
    struct key_space space;
    return fill_reach(&reader->follower, reader->object, offset) == offset &&
           !(budget_is_tight() && catalog_has_on_disk(&reader->cache_loop->cache->catalog,
                                                      slice_key(reader, offset, &space)));
}

enum progress reader_hold_slices(struct reader *reader, struct span wanted, struct span *gap)
{
    const struct entry *object = reader->object;
    if (object->facts.flags & ENTRY_RESUMABLE || entry_has_whole_body(object) ||
        object->facts.length > (uint64_t)READER_HELD_MAX * SLICE_SIZE ||
        reader->follower.is_background)
        return PROGRESS_DONE;
    for (uint64_t offset = slice_floor(wanted.start); offset < wanted.end; offset += SLICE_SIZE) {
        struct key_space space;
        struct entry **slot = &reader->held[offset / SLICE_SIZE];
        if (*slot || (lookup_is_idle(&reader->lookup) && !is_worth_holding(reader, offset)))
            continue;
        if (!lookup_find(&reader->lookup, &reader->cache_loop->cache->catalog,
                         slice_key(reader, offset, &space), lookup_flags(reader, offset),
                         reader->follower.task, slot))
            return PROGRESS_WAITING;
        if (!*slot) {
            *gap = gap_from(reader, offset, wanted.end);
            return PROGRESS_FAILED;
        }
    }
    return PROGRESS_DONE;
}

static bool take_held_slice(struct reader *reader, uint64_t offset)
{
    uint64_t index = offset / SLICE_SIZE;
    struct entry *slot = index < READER_HELD_MAX ? reader->held[index] : NULL;
    if (!slot)
        return false;
    reader->held[index] = NULL;
    return take_slice(reader, slot, slice_around(reader, offset));
}

static bool fetch_gap(struct reader *reader, struct span wanted)
{
    const struct query *query = reader->query;
    bool can_resume = reader->object->facts.flags & ENTRY_RESUMABLE;
    fill_leave(&reader->follower);
    timeout_stop(&reader->silence);
    if (++reader->vain_fetches > VAIN_FETCHES_MAX ||
        reader->object->facts.length == LENGTH_UNKNOWN || query->directives.only_if_cached)
        return false;

    struct fetch_plan plan = {
        .purpose = PLAN_RESUME,
        .stored = reader->object,
        .gap = gap_from(reader, wanted.start, wanted.end),
    };
    reader->has_skipped_disk |= reader->lookup.has_given_up;
    /* The second try stands alone: the index may list a slice that can't be read. */
    struct collapse_request collapse = {
        .url = query->url,
        .purge_stamp = query->purge_stamp,
        .key = reader->object->key,
        .object = reader->object,
        .gap = plan.gap,
        .may_follow = (reader->vain_fetches == 1 && !reader->lookup.has_given_up) || !can_resume,
        .may_lead = can_resume,
    };
    enum join_result result =
        fill_join(reader->cache_loop->cache->fills, &collapse, &reader->follower);
    if (result == JOIN_LEADING)
        filler_start(reader->cache_loop, reader->follower.fill, query, &plan, NULL);
    return result != JOIN_FAILED;
}

static enum read_result give(struct reader *reader, struct piece *piece, struct span wanted)
{
    piece->bytes = str_take(piece->bytes, wanted.end - wanted.start);
    reader->vain_fetches = 0;
    if (reader->silence.task)
        timeout_stop(&reader->silence);
    return READ_BYTES;
}

static enum read_result give_from(struct reader *reader, const struct entry *entry, uint64_t start,
                                  struct span wanted, struct piece *piece)
{
    *piece = piece_share(entry->body.blob, str_skip(entry->body.bytes, wanted.start - start));
    if (start + entry->body.bytes.len <= wanted.end)
        entry_assign(&reader->slice, NULL);
    return give(reader, piece, wanted);
}

/* Patience doubles with each silence, since a stream that has been quiet once will be so again. */
static enum read_result await_others(struct reader *reader, bool has_moved)
{
    bool is_silent = reader->silence.expired && !has_moved;
    reader->silences += is_silent && reader->silences < DOUBLINGS_MAX;
    if (has_moved || !timeout_is_running(&reader->silence))
        timeout_start(&reader->silence, reader->follower.task,
                      reader->cache_loop->upstream.config->cache.collapse_timeout
                          << reader->silences);
    return is_silent ? READ_SILENT : READ_WAIT;
}

/*
 * Returns true if the fill has settled what the reading is. What goes wrong with another's fetch
 * need not go wrong with one's own.
 */
static bool ask_fill(struct reader *reader, struct span wanted, struct piece *piece,
                     enum read_result *reading)
{
    struct follower *follower = &reader->follower;
    if (!follower->fill || !lookup_is_idle(&reader->lookup))
        return false;
    uint64_t fetched = follower->fetched;
    enum fill_read_result answer =
        fill_read(follower, reader->object->facts.version, wanted.start, piece);
    switch (answer) {
    case FILL_BYTES:
        *reading = give(reader, piece, wanted);
        return true;
    case FILL_WAIT:
    case FILL_HELD:
        *reading = follower->is_leader && answer == FILL_WAIT
                       ? READ_WAIT
                       : await_others(reader, follower->fetched != fetched);
        return true;
    case FILL_BODY_END:
        *reading = READ_END;
        return true;
    case FILL_BROKEN:
    case FILL_UNPROVEN:
        *reading = answer == FILL_BROKEN ? READ_FAILED : READ_LOST;
        fill_leave(follower);
        if (!reader->has_skipped_disk || reader->must_await_disk)
            return follower->is_leader;
        reader->must_await_disk = true;
        return false;
    case FILL_ELSEWHERE:
        fill_leave(follower);
        return false;
    default:
        return false;
    }
}

/* Returns false while it waits. Otherwise the first wanted byte is in hand, or not cached. */
static bool look_up(struct reader *reader, struct key key, struct span wanted)
{
    struct lookup *lookup = &reader->lookup;
    if (lookup_is_idle(lookup))
        lookup->part = part_to_read(reader, wanted);
    unsigned flags = lookup_flags(reader, wanted.start);
    if (reader->object->facts.flags & ENTRY_RESUMABLE && reader_may_skip_disk(reader))
        flags |= LOOKUP_MAY_GIVE_UP;
    if (lookup->part.start > 0)
        flags |= LOOKUP_NO_REUSE;
    struct entry *slice;
    if (!lookup_find(lookup, &reader->cache_loop->cache->catalog, key, flags, reader->follower.task,
                     &slice))
        return false;
    struct span place = slice_around(reader, wanted.start);
    if (lookup->from_disk && lookup->part.end > 0)
        place = (struct span){place.start + lookup->part.start, place.start + lookup->part.end};
    lookup->part = (struct span){0};
    take_slice(reader, slice, place);
    return true;
}

enum read_result reader_read(struct reader *reader, struct span wanted, struct piece *piece)
{
    struct catalog *catalog = &reader->cache_loop->cache->catalog;
    if (entry_has_whole_body(reader->object))
        return give_from(reader, reader->object, 0, wanted, piece);
    if (has_in_hand(reader, wanted.start) || take_held_slice(reader, wanted.start))
        return give_from(reader, reader->slice, reader->slice_start, wanted, piece);

    struct key_space space;
    struct key key = slice_key(reader, wanted.start, &space);
    do {
        enum read_result reading;
        if (ask_fill(reader, wanted, piece, &reading))
            return reading;
        if (reader->follower.is_background && catalog_has_on_disk(catalog, key)) {
            *piece = (struct piece){.bytes.len = SLICE_SIZE - wanted.start % SLICE_SIZE};
            return give(reader, piece, wanted);
        }
        if (!look_up(reader, key, wanted))
            return READ_WAIT;
        if (reader->slice)
            return give_from(reader, reader->slice, reader->slice_start, wanted, piece);
    } while (fetch_gap(reader, wanted));
    return READ_LOST;
}

void reader_open(struct reader *reader, struct entry *object)
{
    if (reader->hold && (!object || object->facts.version != reader->object->facts.version))
        replace_hold(reader, NULL);
    lookup_cancel(&reader->lookup);
    for (size_t i = 0; i < READER_HELD_MAX; i++)
        entry_assign(&reader->held[i], NULL);
    entry_assign(&reader->slice, NULL);
    entry_assign(&reader->object, entry_hold(object));
    reader->vain_fetches = 0;
}

void reader_take_over(struct reader *reader, struct reader *other)
{
    reader_reset(reader);
    reader_open(reader, other->object);
    reader->hold = other->hold;
    other->hold = NULL;
    fill_hand_over(&other->follower, &reader->follower);
}

void reader_reset(struct reader *reader)
{
    fill_leave(&reader->follower);
    if (reader->silence.task)
        timeout_stop(&reader->silence);
    reader->silences = 0;
    reader_open(reader, NULL);
}
