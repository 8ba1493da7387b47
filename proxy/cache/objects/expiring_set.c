#include "proxy/cache/objects/expiring_set.h"

/* A slot holds the upper half of a hash, and below it the second at which it expires. */
static const uint64_t TIME_MASK = UINT32_MAX;

static atomic_uint_fast64_t *slot_of(struct expiring_set *set, struct key key)
{
    return &set->slots[key.hash % EXPIRING_SET_SLOTS];
}

static bool holds(uint64_t slot, struct key key)
{
    return ((slot ^ key.hash) & ~TIME_MASK) == 0;
}

void expiring_set_add(struct expiring_set *set, struct key key, uint64_t until_ms)
{
    uint64_t slot = (key.hash & ~TIME_MASK) | (until_ms / 1000 & TIME_MASK);
    atomic_store_explicit(slot_of(set, key), slot, memory_order_relaxed);
}

void expiring_set_remove(struct expiring_set *set, struct key key)
{
    if (holds(atomic_load_explicit(slot_of(set, key), memory_order_relaxed), key))
        atomic_store_explicit(slot_of(set, key), 0, memory_order_relaxed);
}

void expiring_set_prefetch(struct expiring_set *set, struct key key)
{
    __builtin_prefetch(slot_of(set, key));
}

bool expiring_set_has(struct expiring_set *set, struct key key, uint64_t now_ms)
{
    uint64_t slot = atomic_load_explicit(slot_of(set, key), memory_order_relaxed);
    return holds(slot, key) && (now_ms / 1000 & TIME_MASK) < (slot & TIME_MASK);
}
