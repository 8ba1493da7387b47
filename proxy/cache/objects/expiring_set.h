/*
 * A set of keys, each of which stays in it for a while. A fixed table without locks, in which newer
 * keys displace older. Starts zeroed.
 */
#pragma once

#include <stdatomic.h>

#include "proxy/cache/objects/key.h"

enum {
    EXPIRING_SET_SLOTS = 1 << 16
};

struct expiring_set {
    atomic_uint_fast64_t slots[EXPIRING_SET_SLOTS];
};

void expiring_set_add(struct expiring_set *set, struct key key, uint64_t until_ms);
void expiring_set_remove(struct expiring_set *set, struct key key);
bool expiring_set_has(struct expiring_set *set, struct key key, uint64_t now_ms);

/* Has the processor fetch what expiring_set_has will read. */
void expiring_set_prefetch(struct expiring_set *set, struct key key);
