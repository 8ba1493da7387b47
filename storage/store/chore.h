/* Background work on a thread of its own, which sleeps until the work is due. */
#pragma once

#include "storage/platform.h"

struct chore {
    const struct platform *platform;
    uint64_t (*step)(struct store *store); /* returns when it is next due, or TIME_NEVER */
    struct store *store;

    pthread_mutex_t lock;
    pthread_cond_t wake;
    uint64_t due_ms;
    pthread_t thread;
    bool has_thread, stopping;
};

void chore_init(struct chore *chore, const struct platform *platform,
                uint64_t (*step)(struct store *store), struct store *store);

/* Starts the thread, if the platform has threads. */
bool chore_start(struct chore *chore, const char *name);

/* Waits for the current step. chore_schedule may still be called, until chore_destroy. */
void chore_stop(struct chore *chore);
void chore_destroy(struct chore *chore);

/* Has the next step taken no later than `due_ms`; 0 is at once. */
void chore_schedule(struct chore *chore, uint64_t due_ms);

/* Takes one step on the calling thread, if one is due. */
bool chore_step(struct chore *chore);
