#include "proxy/cache/objects/pins.h"

#include "proxy/log/counters.h"

static struct store_family in_store(struct family family)
{
    return (struct store_family){bytes_of_key(family.key), family.version, 0,
                                 slice_count(family.length)};
}

static bool persist(struct catalog *catalog, struct family family)
{
    bool is_written = catalog_persist(catalog, family.key, family.parent).on_disk;
    uint64_t slices = catalog_fits_memory(catalog, family.length) ? slice_count(family.length) : 0;
    for (uint64_t i = 0; is_written && i < slices; i++) {
        struct key_space space;
        struct placement slice =
            catalog_persist(catalog, key_of_slice(&space, family.version, i), family.key);
        is_written = slice.on_disk || !slice.in_memory;
    }
    return is_written;
}

/* Without the hold, writing what is missing could evict what is there. */
enum store_pin_result pins_add(struct catalog *catalog, struct family family)
{
    struct store_hold *hold = store_hold(catalog->store, in_store(family));
    enum store_pin_result result =
        persist(catalog, family) ? store_pin(catalog->store, in_store(family)) : STORE_PIN_ABSENT;
    store_release(hold);
    return result;
}

bool pins_remove(struct catalog *catalog, struct family family)
{
    return store_unpin(catalog->store, in_store(family));
}

/* Only by way of their list can variants be unpinned, so it is pinned first. */
static bool pin_list(struct catalog *catalog, const struct entry *variants)
{
    return !variants || catalog_is_pinned(catalog, variants->key) ||
           pins_add(catalog, (struct family){.key = variants->key,
                                             .version = variants->facts.version}) == STORE_PINNED;
}

bool pins_begin(struct catalog *catalog, const struct entry *variants, uint64_t length)
{
    if (!catalog->store)
        return false;
    bool has_room = store_has_pin_room(catalog->store, length);
    counter_add(COUNTER_PINS_REFUSED, !has_room);
    return has_room && pin_list(catalog, variants);
}

void pins_make_up(struct catalog *catalog, const struct entry *variants, const struct entry *object)
{
    const struct entry_facts *facts = &object->facts;
    struct family family = {.key = object->key, .version = facts->version, .length = facts->length};
    if (variants)
        family.parent = variants->key;
    if (catalog->store && facts->copy_stamp == 0 && !catalog_is_pinned(catalog, object->key) &&
        store_has_pin_room(catalog->store, facts->length) && pin_list(catalog, variants))
        pins_add(catalog, family);
}
