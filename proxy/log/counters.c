#include "proxy/log/counters.h"

#include <stdalign.h>
#include <stdatomic.h>

/* Threads beyond this number share copies, which is slower but still right. */
enum {
    COPIES = 64,
    CACHE_LINE = 64
};

static struct thread_counters {
    alignas(CACHE_LINE) atomic_int_fast64_t values[COUNTER_COUNT];
} copies[COPIES];

void counter_add(enum counter counter, int64_t amount)
{
    static atomic_uint threads_seen;
    static _Thread_local struct thread_counters *mine;
    if (!mine)
        mine = &copies[atomic_fetch_add(&threads_seen, 1) % COPIES];
    atomic_fetch_add_explicit(&mine->values[counter], amount, memory_order_relaxed);
}

int64_t counter_read(enum counter counter)
{
    int64_t sum = 0;
    for (size_t i = 0; i < COPIES; i++)
        sum += atomic_load_explicit(&copies[i].values[counter], memory_order_relaxed);
    return sum;
}

void counter_add_repairs(enum counter family, repair_set repairs)
{
    for (enum repair kind = 0; repairs >> kind != 0; kind++) {
        if (repairs >> kind & 1)
            counter_add(family + kind, 1);
    }
}
