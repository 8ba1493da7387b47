#include "storage/platform.h"

#include <sodium.h>
#include <time.h>

#include "storage/member/nbd_url.h"

static uint64_t clock_ms(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

static uint64_t real_now(void *context)
{
    (void)context;
    return clock_ms(CLOCK_MONOTONIC);
}

static uint64_t real_calendar(void *context)
{
    (void)context;
    return clock_ms(CLOCK_REALTIME);
}

static uint64_t real_random(void *context)
{
    (void)context;
    uint64_t value;
    randombytes_buf(&value, sizeof value);
    return value;
}

static int real_open(void *context, const char *path, enum member_open_mode mode,
                     struct member **member)
{
    (void)context;
    if (nbd_url_is_meant(path))
        return member_open_nbd(path, member);
    return mode == MEMBER_CREATE_MAPPED ? member_open_mapped(path, member)
                                        : member_open_file(path, mode, member);
}

const struct platform platform_real = {
    .open_member = real_open,
    .now_ms = real_now,
    .calendar_ms = real_calendar,
    .random = real_random,
    .threaded = true,
};
