/*
 * What the store takes from its surroundings. store_open uses the real ones. A simulation supplies
 * its own members, clock and random numbers, turns the threads off, and gets the same run each
 * time.
 */
#pragma once

#include <pthread.h>

#include "storage/member/member.h"
#include "storage/store.h"

#define TIME_NEVER UINT64_MAX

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

/* Starts a thread that has a small stack and takes no signals. */
bool platform_thread_start(pthread_t *thread, const char *name, void *(*run)(void *),
                           void *argument);

void platform_condition_init(pthread_cond_t *condition);

/* Waits until signalled or until `deadline_ms`, which may be TIME_NEVER. */
void platform_condition_wait(pthread_cond_t *condition, pthread_mutex_t *lock,
                             uint64_t deadline_ms);

/* As store_open. `platform` must outlive the store. */
struct store *store_open_on(const struct platform *platform, const struct store_options *options,
                            char error[STORE_ERROR_MAX]);

/* Without threads: does one piece of the work that is due. Returns false if there was none. */
bool store_step(struct store *store);
