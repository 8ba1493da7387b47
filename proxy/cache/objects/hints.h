/*
 * A set of keys, each of which stays in it for a while. A fixed table without locks, in which newer
 * keys displace older. Starts zeroed.
 */
#pragma once

#include <stdatomic.h>

#include "proxy/cache/objects/key.h"

enum {
    HINT_SLOTS = 1 << 16
};

struct hints {
    atomic_uint_fast64_t slots[HINT_SLOTS];
};

void hints_mark(struct hints *hints, struct key key, uint64_t until_ms);
void hints_clear(struct hints *hints, struct key key);
bool hints_are_marked(struct hints *hints, struct key key, uint64_t now_ms);

/* Has the processor fetch what hints_are_marked will read. */
void hints_prefetch(struct hints *hints, struct key key);
