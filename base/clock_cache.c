/* Apart from clock.c, which a simulation replaces. */
#include <stdatomic.h>

#include "base/clock.h"

enum {
    NS_PER_MS = 1000000
};

/* When the machine started, by the latest time that the wall clock has ever implied for that. */
static _Atomic int64_t boot_ns = INT64_MIN;

static int64_t clock_ns(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000 * NS_PER_MS + now.tv_nsec;
}

int64_t clock_cache(void)
{
    /* In this order, a pause between the two can't be taken for a step forward. */
    int64_t wall = clock_ns(CLOCK_REALTIME);
    int64_t uptime = clock_ns(CLOCK_BOOTTIME);
    int64_t boot = atomic_load(&boot_ns);
    while (wall - uptime > boot) {
        if (atomic_compare_exchange_weak(&boot_ns, &boot, wall - uptime))
            return wall / NS_PER_MS;
    }
    return (boot + uptime) / NS_PER_MS;
}

int64_t clock_cache_to_wall(int64_t cache_ms)
{
    int64_t now = clock_cache();
    int64_t lead = now - clock_wall();
    return lead > 0 ? cache_ms - lead : cache_ms;
}
