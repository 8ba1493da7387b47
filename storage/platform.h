/*
 * What the store takes from its surroundings. store_open uses the real ones. A simulation supplies
 * its own members, clock and random numbers, turns the threads off, and gets the same run each
 * time.
 */
#pragma once

#include "base/thread.h"
#include "storage/member/member.h"

struct platform {
    void *context;
    /* As member_open_file or member_open_nbd. It opens the files in the state directory too. */
    int (*open_member)(void *context, const char *path, enum member_open_mode mode,
                       struct member **member);
    uint64_t (*now_ms)(void *context);      /* CLOCK_MONOTONIC, if there are threads */
    uint64_t (*calendar_ms)(void *context); /* since 1970 */
    uint64_t (*random)(void *context);
    bool threaded;
};

extern const struct platform platform_real;

static inline uint64_t platform_now(const struct platform *platform)
{
    return platform->now_ms(platform->context);
}
