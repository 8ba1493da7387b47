/*
 * Pins, which keep what is in the store from eviction. Any thread may call these, and none waits.
 */
#pragma once

#include "proxy/cache/objects/catalog.h"

/* An object with its slices, or a list of variants by itself, whose length is 0. */
struct family {
    struct key key;
    struct key parent; /* the URL, for a variant */
    uint64_t version, length;
};

/* Both need a store. What is in memory alone is written first; if it can't be, it is absent. */
enum store_pin_result pins_add(struct catalog *catalog, struct family family);
bool pins_remove(struct catalog *catalog, struct family family);

/*
 * For a rule that pins. Returns whether there is room for a new object of this length, and then
 * pins the list of variants that it is in, if it is in one.
 */
bool pins_begin(struct catalog *catalog, const struct entry *variants, uint64_t length);

/* For the same rule: pins an object that was stored without, if there is room for it now. */
void pins_make_up(struct catalog *catalog, const struct entry *variants,
                  const struct entry *object);
