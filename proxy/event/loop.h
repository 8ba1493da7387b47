/*
 * An event loop, and the tasks that run on it.
 *
 * Everything asynchronous in the proxy ends the same way: it changes some state and posts the task
 * of whoever waits for it. That task then runs from the top of the loop and looks at what changed.
 * No callback runs inside another's, so nothing is freed under a caller's feet.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>
#include <uv.h>

#include "base/list.h"

struct loop {
    uv_loop_t uv;

    /* Private. */
    struct list ready; /* of tasks; for the loop's thread alone, so that its posts take no lock */
    pthread_mutex_t lock;
    struct list inbox; /* of tasks that other threads have posted, under `lock` */
    atomic_bool has_inbox;
    uv_async_t wakeup;
    uv_prepare_t before_poll;
    uv_idle_t keep_awake;
    struct list timeout_queues;
    void (*before_sleep)(struct loop *loop);
};

/* `before_sleep`, which may be NULL, ends every turn. */
bool loop_init(struct loop *loop, void (*before_sleep)(struct loop *loop));

/* Runs on the calling thread until loop_stop, which is for that thread alone. */
void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);

/* Runs the tasks and close callbacks that are left. Every handle must be closed or closing. */
void loop_destroy(struct loop *loop);

struct task {
    struct list link;
    struct loop *loop;
    void (*run)(struct task *task);
    struct list inbox_link;
};

void task_init(struct task *task, struct loop *loop, void (*run)(struct task *task));

/* From any thread. A task that is posted again before it has run, runs once. */
void task_post(struct task *task);

/* On the task's loop, once no other thread can post it any more. */
void task_cancel(struct task *task);
