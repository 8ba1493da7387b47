#include "proxy/cache/pinning.h"

#include "proxy/cache/objects/pins.h"
#include "proxy/cache/objects/variants.h"
#include "proxy/log/counters.h"

enum {
    TRIES_MAX = 4
};

static size_t count_records(const struct pinning *pinning)
{
    const struct entry *entry = pinning->entry;
    size_t variants = entry && entry->facts.kind == ENTRY_VARIANTS ? variants_count(entry) : 0;
    return 1 + (variants < CONFIG_VARIANTS_MAX ? variants : CONFIG_VARIANTS_MAX);
}

static struct key key_at(const struct pinning *pinning, size_t index, struct key_space *space)
{
    return index == 0 ? pinning->url : variants_key_at(pinning->entry, index - 1, space);
}

static struct family family_at(const struct pinning *pinning, size_t index, struct key_space *space)
{
    const struct pinning_record *record = &pinning->found[index];
    struct family family = {
        .key = key_at(pinning, index, space), .version = record->version, .length = record->length};
    if (index > 0)
        family.parent = pinning->url;
    return family;
}

/* Only their heads tell which slices the objects have. */
static bool find_records(struct pinning *pinning)
{
    while (pinning->found_count < count_records(pinning)) {
        struct key_space space;
        struct key key = key_at(pinning, pinning->found_count, &space);
        struct entry *entry;
        if (!lookup_find(&pinning->lookup, pinning->catalog, key, LOOKUP_QUIET, pinning->task,
                         &entry))
            return false;
        pinning->found[pinning->found_count] = (struct pinning_record){
            .version = entry ? entry->facts.version : 0,
            .length = entry ? entry->facts.length : 0,
            .changes = pinning->lookup.changes,
            .is_cached = entry && entry->facts.copy_stamp == 0,
            .was_pinned = catalog_is_pinned(pinning->catalog, key),
        };
        if (pinning->found_count++ == 0)
            entry_assign(&pinning->entry, entry);
        else
            entry_release(entry);
    }
    return true;
}

static enum pinning_result unpin(struct pinning *pinning)
{
    struct key_space space;
    for (size_t i = 0; i < pinning->found_count; i++)
        pinning->has_changed |= pins_remove(pinning->catalog, family_at(pinning, i, &space));
    return pinning->has_changed ? PINNING_CHANGED : PINNING_UNCHANGED;
}

/* An object counts whole, since the slices that it lacks are pinned as they come. */
static bool has_room(struct pinning *pinning)
{
    pinning->needed_bytes = 0;
    for (size_t i = 0; i < pinning->found_count; i++) {
        uint64_t length = pinning->found[i].was_pinned ? 0 : pinning->found[i].length;
        if (__builtin_add_overflow(pinning->needed_bytes, length, &pinning->needed_bytes))
            pinning->needed_bytes = UINT64_MAX;
    }
    return pinning->needed_bytes == 0 ||
           store_has_pin_room(pinning->catalog->store, pinning->needed_bytes);
}

static void undo_pins(struct pinning *pinning)
{
    struct key_space space;
    for (size_t i = 0; i < pinning->found_count; i++) {
        if (!pinning->found[i].was_pinned)
            pins_remove(pinning->catalog, family_at(pinning, i, &space));
    }
}

static enum pinning_result pin(struct pinning *pinning)
{
    if (!pinning->found[0].is_cached)
        return PINNING_NOT_CACHED;
    if (!has_room(pinning)) {
        counter_add(COUNTER_PINS_REFUSED, 1);
        return PINNING_NO_ROOM;
    }
    for (size_t i = 0; i < pinning->found_count; i++) {
        struct key_space space;
        if (!pinning->found[i].is_cached)
            continue;
        enum store_pin_result result = pins_add(pinning->catalog, family_at(pinning, i, &space));
        if (result != STORE_PINNED) {
            undo_pins(pinning);
            return result == STORE_PIN_NO_ROOM ? PINNING_NO_ROOM : PINNING_FAILED;
        }
        pinning->has_changed |= !pinning->found[i].was_pinned;
    }
    return pinning->has_changed ? PINNING_CHANGED : PINNING_UNCHANGED;
}

/* If not, a new version may have come, whose slices were left out. */
static bool is_undisturbed(struct pinning *pinning)
{
    for (size_t i = 0; i < pinning->found_count; i++) {
        struct key_space space;
        if (!catalog_is_unchanged(pinning->catalog, key_at(pinning, i, &space),
                                  pinning->found[i].changes))
            return false;
    }
    return true;
}

bool pinning_advance(struct pinning *pinning)
{
    while (pinning->result == PINNING_RUNNING && find_records(pinning)) {
        enum pinning_result result = pinning->unpins ? unpin(pinning) : pin(pinning);
        if (is_undisturbed(pinning))
            pinning->result = result;
        else if (++pinning->tries == TRIES_MAX)
            pinning->result = PINNING_FAILED;
        entry_assign(&pinning->entry, NULL);
        pinning->found_count = 0;
    }
    return pinning->result != PINNING_RUNNING;
}

void pinning_free(struct pinning *pinning)
{
    lookup_cancel(&pinning->lookup);
    entry_assign(&pinning->entry, NULL);
}
