#include "proxy/event/gate.h"

void gate_init(struct gate *gate)
{
    pthread_mutex_init(&gate->lock, NULL);
    list_init(&gate->waiters);
}

void gate_destroy(struct gate *gate)
{
    pthread_mutex_destroy(&gate->lock);
}

void gate_wait(struct gate *gate, struct gate_waiter *waiter, struct task *task)
{
    pthread_mutex_lock(&gate->lock);
    waiter->task = task;
    if (!list_is_linked(&waiter->link))
        list_push_back(&gate->waiters, &waiter->link);
    pthread_mutex_unlock(&gate->lock);
}

void gate_leave(struct gate *gate, struct gate_waiter *waiter)
{
    if (!waiter->task)
        return;
    pthread_mutex_lock(&gate->lock);
    list_unlink(&waiter->link);
    pthread_mutex_unlock(&gate->lock);
}

void gate_open(struct gate *gate)
{
    pthread_mutex_lock(&gate->lock);
    for (struct list *link; (link = list_pop_front(&gate->waiters));)
        task_post(CONTAINER_OF(link, struct gate_waiter, link)->task);
    pthread_mutex_unlock(&gate->lock);
}
