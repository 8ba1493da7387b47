/*
 * Timeouts that are cheap to restart for every request. Those of one duration share a queue, in
 * which they expire in order, so use few distinct durations. For the task's own loop only.
 */
#pragma once

#include "proxy/event/loop.h"

/* A zeroed timeout is stopped. */
struct timeout {
    struct list link;
    uint64_t due;
    struct task *task;
    bool expired;
};

/* Starts or restarts it. When the time is up, `expired` is set and the task is posted. */
void timeout_start(struct timeout *timeout, struct task *task, uint64_t milliseconds);
void timeout_stop(struct timeout *timeout);

static inline bool timeout_is_running(const struct timeout *timeout)
{
    return list_is_linked(&timeout->link);
}

/* For loop_destroy. */
void timeout_queues_close(struct loop *loop);
