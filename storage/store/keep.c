/* What speaks for keeping a record: hits, holds and pins. */
#include "storage/store/internal.h"

#include "base/array.h"

enum {
    SHARE_DIVISOR = 2, /* of the capacity, for holds and for pins each */
};

/* Hits */

static bool is_condemned(struct store *store, struct index_entry entry)
{
    bool is_so = false;
    pthread_mutex_lock(&store->space.map.lock);
    for (struct segment *segment = NULL; (segment = space_next_of(&store->space, entry, segment));)
        is_so |= segment->state == SEGMENT_CONDEMNED;
    pthread_mutex_unlock(&store->space.map.lock);
    return is_so;
}

void store_note_hit(struct store *store, uint64_t hash)
{
    struct index_entry entry = index_find(&store->index, hash, true);
    if (entry.size == ENTRY_REMOVED || entry.hits > 0 || !is_condemned(store, entry))
        return;
    pthread_mutex_lock(&store->lock);
    bool has_changed = !store->is_failed && eviction_reprieve(&store->eviction, entry);
    pthread_mutex_unlock(&store->lock);
    if (has_changed)
        background_thread_schedule(&store->reclaim_thread, 0);
}

void store_touch(struct store *store, struct store_bytes key)
{
    store_note_hit(store, store_hash(store, key));
}

/* A family's records, by number: its parts, and then its own. */
static struct index_entry find_relative(struct store *store, const struct store_family *family,
                                        uint64_t number)
{
    return store_find(store, number < family->end ? store_part_hash(store, family->tag, number)
                                                  : store_hash(store, family->key));
}

static struct store_family bounded(const struct store *store, struct store_family family)
{
    family.end = store->options.part_key ? u64_max(family.end, family.first) : family.first;
    family.end = family.first + u64_min(family.end - family.first, store_parts_max(store));
    return family;
}

/* Holds */

struct store_hold {
    struct store *store;
    struct list link;
    uint64_t tag;
    struct held_segment {
        struct segment *segment;
        uint64_t first_address; /* tells whether it has been dropped since */
    } * segments;
    size_t count, room;
};

static void hold_segment(struct store_hold *hold, struct segment *segment)
{
    struct space *space = &hold->store->space;
    struct held_segment held = {segment, segment->layout.first_address};
    if ((hold->count > 0 && hold->segments[hold->count - 1].first_address == held.first_address) ||
        (segment->holds == 0 && space->held_bytes + space_segment_bytes(space, segment) >
                                    hold->store->capacity / SHARE_DIVISOR))
        return;
    struct held_segment *segments =
        array_make_room(hold->segments, hold->count, &hold->room, sizeof held);
    if (!segments)
        return;
    hold->segments = segments;
    hold->segments[hold->count++] = held;
    space_hold(space, segment);
}

static void hold_record(struct store_hold *hold, struct index_entry entry)
{
    for (struct segment *segment = NULL;
         (segment = space_next_of(&hold->store->space, entry, segment));)
        hold_segment(hold, segment);
}

struct store_hold *store_hold(struct store *store, struct store_family family)
{
    struct store_hold *hold = malloc(sizeof *hold);
    if (!hold)
        return NULL;
    *hold = (struct store_hold){.store = store, .tag = family.tag};
    family = bounded(store, family);
    pthread_mutex_lock(&store->lock);
    list_push_back(&store->holds[hold->tag % HOLD_BUCKETS], &hold->link);
    for (uint64_t number = family.first; number <= family.end && !store->is_failed; number++) {
        hold_record(hold, find_relative(store, &family, number));
        if (number % PARTS_PER_LOCK == PARTS_PER_LOCK - 1) {
            pthread_mutex_unlock(&store->lock);
            pthread_mutex_lock(&store->lock);
        }
    }
    bool is_due = eviction_is_due(&store->eviction);
    pthread_mutex_unlock(&store->lock);
    if (is_due)
        background_thread_schedule(&store->reclaim_thread, 0);
    return hold;
}

void store_release(struct store_hold *hold)
{
    if (!hold)
        return;
    struct store *store = hold->store;
    pthread_mutex_lock(&store->lock);
    list_unlink(&hold->link);
    for (size_t i = 0; i < hold->count; i++) {
        struct segment *segment = hold->segments[i].segment;
        if (segment->holds > 0 && segment->layout.first_address == hold->segments[i].first_address)
            space_release(&store->space, segment);
    }
    bool has_orphans = store->orphan_count > 0;
    pthread_mutex_unlock(&store->lock);
    if (has_orphans)
        background_thread_schedule(&store->reclaim_thread, 0);
    free(hold->segments);
    free(hold);
}

void holds_add_record(struct store *store, uint64_t tag, struct index_entry entry)
{
    LIST_EACH (node, &store->holds[tag % HOLD_BUCKETS]) {
        struct store_hold *hold = CONTAINER_OF(node, struct store_hold, link);
        if (hold->tag == tag)
            hold_record(hold, entry);
    }
}

bool holds_have(const struct store *store, uint64_t tag)
{
    LIST_EACH (node, &store->holds[tag % HOLD_BUCKETS])
        if (CONTAINER_OF(node, struct store_hold, link)->tag == tag)
            return true;
    return false;
}

void holds_forget_segments(struct store *store)
{
    for (size_t bucket = 0; bucket < HOLD_BUCKETS; bucket++)
        LIST_EACH (node, &store->holds[bucket])
            CONTAINER_OF(node, struct store_hold, link)->count = 0;
}

/* Pins */

uint64_t pins_limit(const struct store *store)
{
    return store->capacity / SHARE_DIVISOR;
}

bool pins_have_room(const struct store *store, uint64_t bytes)
{
    return bytes <= u64_excess(pins_limit(store), store->space.pinned_bytes);
}

bool store_has_pin_room(struct store *store, uint64_t bytes)
{
    pthread_mutex_lock(&store->lock);
    bool has_room = pins_have_room(store, bytes);
    pthread_mutex_unlock(&store->lock);
    return has_room;
}

bool store_is_pinned(struct store *store, struct store_bytes key)
{
    return store_find(store, store_hash(store, key)).is_pinned;
}

/* Returns whether any record has changed. */
static bool set_pins(struct store *store, const struct store_family *family, bool is_pinned)
{
    bool has_changed = false;
    for (uint64_t number = family->first; number <= family->end; number++) {
        struct index_entry entry = find_relative(store, family, number);
        if (entry.size == ENTRY_REMOVED || entry.is_pinned == is_pinned)
            continue;
        entry.is_pinned = is_pinned;
        store_amend(store, entry);
        for (struct segment *segment = NULL;
             (segment = space_next_of(&store->space, entry, segment));)
            if (segment->state == SEGMENT_CONDEMNED || segment->state == SEGMENT_EMPTIED)
                space_reprieve(&store->space, segment);
        has_changed = true;
    }
    background_thread_schedule(&store->reclaim_thread, 0);
    return has_changed;
}

enum store_pin_result store_pin(struct store *store, struct store_family family)
{
    family = bounded(store, family);
    pthread_mutex_lock(&store->lock);
    uint64_t bytes = 0;
    for (uint64_t number = family.first; number <= family.end; number++) {
        struct index_entry entry = find_relative(store, &family, number);
        bytes += entry.is_pinned ? 0 : entry.size;
    }
    enum store_pin_result result = STORE_PINNED;
    if (store->is_failed || find_relative(store, &family, family.end).size == ENTRY_REMOVED)
        result = STORE_PIN_ABSENT;
    else if (!pins_have_room(store, bytes))
        result = STORE_PIN_NO_ROOM;
    else
        set_pins(store, &family, true);
    store->refused_pins += result == STORE_PIN_NO_ROOM;
    pthread_mutex_unlock(&store->lock);
    return result;
}

bool store_unpin(struct store *store, struct store_family family)
{
    family = bounded(store, family);
    pthread_mutex_lock(&store->lock);
    bool had_pin = !store->is_failed && set_pins(store, &family, false);
    pthread_mutex_unlock(&store->lock);
    return had_pin;
}
