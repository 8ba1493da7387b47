/* A moment in which other threads' loops stand between two turns, to change what they all read. */
#pragma once

#include <semaphore.h>

#include "proxy/event/loop.h"

enum {
    PAUSE_LOOPS_MAX = 512
};

/* Blocks until so many loops have said that they are done. */
void await_posts(sem_t *semaphore, size_t count);

/* The loops are running, and none is the caller's. `change` must not wait for anything. */
void pause_loops(struct loop *const *loops, size_t count, void (*change)(void *context),
                 void *context);
