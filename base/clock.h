/* Time, in milliseconds. */
#pragma once

#include <stdint.h>
#include <time.h>

static inline int64_t clock_ms(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

/* Since 1970: for dates that are shown or sent. */
static inline int64_t clock_wall(void)
{
    return clock_ms(CLOCK_REALTIME);
}

/*
 * Since 1970: for the ages of replies. It is the wall clock until that steps back, and then runs on
 * ahead of it. Steps forward count, since they may correct a clock that stood still while the
 * machine was off. So does sleep. For any thread.
 */
int64_t clock_cache(void);

/* What the wall clock, as it is set now, calls that time: for dates that are compared or sent. */
int64_t clock_cache_to_wall(int64_t cache_ms);

/* Never jumps: for durations. */
static inline int64_t clock_steady(void)
{
    return clock_ms(CLOCK_MONOTONIC);
}

/*
 * As clock_steady, but it goes on while the machine sleeps: for promises to other machines. It is
 * not inline, so that a simulation can link its own.
 */
int64_t clock_lease(void);
