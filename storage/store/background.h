/* Background work on a thread of its own, which sleeps until the work is due. */
#pragma once

#include "storage/platform.h"
#include "storage/store.h"

struct background_thread {
    const struct platform *platform;
    uint64_t (*step)(struct store *store); /* returns when it is next due, or TIME_NEVER */
    struct store *store;

    pthread_mutex_t lock;
    pthread_cond_t wake;
    uint64_t due_ms;
    pthread_t thread;
    bool has_thread, stopping;
};

void background_thread_init(struct background_thread *background, const struct platform *platform,
                            uint64_t (*step)(struct store *store), struct store *store);

/* Starts the thread, if the platform has threads. */
bool background_thread_start(struct background_thread *background, const char *name);

/* Waits for the current step. background_thread_schedule may still be called, until
 * background_thread_destroy. */
void background_thread_stop(struct background_thread *background);
void background_thread_destroy(struct background_thread *background);

/* Has the next step taken no later than `due_ms`; 0 is at once. */
void background_thread_schedule(struct background_thread *background, uint64_t due_ms);

/* Takes one step on the calling thread, if one is due. */
bool background_thread_step(struct background_thread *background);
