/* Tasks, of any loops, that wait for one event. Any thread may open the gate. */
#pragma once

#include "proxy/event/loop.h"

struct gate {
    pthread_mutex_t lock;
    struct list waiters;
};

/* Starts zeroed. */
struct gate_waiter {
    struct list link;
    struct task *task;
};

void gate_init(struct gate *gate);
void gate_destroy(struct gate *gate);

/* Check the awaited condition again after this call: the gate may have opened just before it. */
void gate_wait(struct gate *gate, struct gate_waiter *waiter, struct task *task);
void gate_leave(struct gate *gate, struct gate_waiter *waiter);

/* Posts each waiting task, once. */
void gate_open(struct gate *gate);
