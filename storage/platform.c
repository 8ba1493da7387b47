#include "storage/platform.h"

#include <signal.h>
#include <sodium.h>
#include <time.h>

#include "storage/member/nbd_url.h"

enum {
    THREAD_STACK_BYTES = 256 * 1024
};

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

bool platform_thread_start(pthread_t *thread, const char *name, void *(*run)(void *),
                           void *argument)
{
    pthread_attr_t attributes;
    if (pthread_attr_init(&attributes) != 0)
        return false;
    pthread_attr_setstacksize(&attributes, THREAD_STACK_BYTES);

    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    bool started = pthread_create(thread, &attributes, run, argument) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
    if (started)
        pthread_setname_np(*thread, name);
    return started;
}

void platform_condition_init(pthread_cond_t *condition)
{
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(condition, &attributes);
    pthread_condattr_destroy(&attributes);
}

void platform_condition_wait(pthread_cond_t *condition, pthread_mutex_t *lock, uint64_t deadline_ms)
{
    struct timespec deadline = {(time_t)(deadline_ms / 1000), (long)(deadline_ms % 1000) * 1000000};
    if (deadline_ms == TIME_NEVER)
        pthread_cond_wait(condition,
                          lock); /* NOLINT(*-spuriously-wake-up-*,cert-con*): callers loop */
    else
        pthread_cond_timedwait(condition, lock, &deadline);
}
