#include "base/budget.h"

#include <stdalign.h>
#include <stdatomic.h>

enum {
    SHARES = 256, /* of what is left, so that a crowd that comes at once still finds some */
    CACHE_LINE = 64,
};

static atomic_int_fast64_t quarter = INT64_MAX / BUDGET_ALL;
static alignas(CACHE_LINE) atomic_int_fast64_t used[BUDGET_USE_COUNT];

void budget_set_limit(uint64_t limit)
{
    quarter = (int64_t)(limit / BUDGET_ALL);
}

void budget_add(enum budget_use use, int64_t bytes)
{
    if (use != BUDGET_NONE)
        atomic_fetch_add_explicit(&used[use], bytes, memory_order_relaxed);
}

/* While a blob changes its use, one thread may take away what another has yet to add. */
uint64_t budget_used(enum budget_use use)
{
    int64_t bytes = atomic_load_explicit(&used[use], memory_order_relaxed);
    return bytes > 0 ? (uint64_t)bytes : 0;
}

void budget_track(enum budget_use use, size_t *counted, size_t size)
{
    size = size < BUDGET_COUNTED_MIN ? 0 : size;
    if (size != *counted)
        budget_add(use, (int64_t)size - (int64_t)*counted);
    *counted = size;
}

/* Negative beyond the mark. */
static int64_t room_below(enum budget_mark mark)
{
    int64_t room = atomic_load_explicit(&quarter, memory_order_relaxed) * mark;
    for (size_t use = 0; use < BUDGET_USE_COUNT; use++)
        room -= (int64_t)budget_used(use);
    return room;
}

bool budget_has_room(uint64_t bytes, enum budget_mark mark)
{
    return room_below(mark) >= (int64_t)bytes;
}

size_t budget_share(size_t least, size_t most, enum budget_mark mark)
{
    if (!budget_is_tight())
        return most;
    int64_t share = room_below(mark) / SHARES;
    return share < (int64_t)least ? least : share < (int64_t)most ? (size_t)share : most;
}
