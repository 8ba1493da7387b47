#include "proxy/event/timeout.h"

#include <stdlib.h>

struct timeout_queue {
    struct list link;
    uint64_t duration;
    struct list timeouts;
    uv_timer_t timer; /* due no later than the first timeout */
};

static void expire(struct timeout *timeout)
{
    list_unlink(&timeout->link);
    timeout->expired = true;
    task_post(timeout->task);
}

static void on_timer(uv_timer_t *timer)
{
    struct timeout_queue *queue = CONTAINER_OF(timer, struct timeout_queue, timer);
    uint64_t now = uv_now(timer->loop);
    while (!list_is_empty(&queue->timeouts)) {
        struct timeout *first = CONTAINER_OF(queue->timeouts.next, struct timeout, link);
        if (first->due > now) {
            uv_timer_start(timer, on_timer, first->due - now, 0);
            return;
        }
        expire(first);
    }
}

static struct timeout_queue *queue_for(struct loop *loop, uint64_t duration)
{
    LIST_EACH (link, &loop->timeout_queues) {
        struct timeout_queue *queue = CONTAINER_OF(link, struct timeout_queue, link);
        if (queue->duration == duration)
            return queue;
    }
    struct timeout_queue *queue = malloc(sizeof *queue);
    if (!queue)
        return NULL;
    queue->duration = duration;
    list_init(&queue->timeouts);
    uv_timer_init(&loop->uv, &queue->timer);
    list_push_back(&loop->timeout_queues, &queue->link);
    return queue;
}

void timeout_start(struct timeout *timeout, struct task *task, uint64_t milliseconds)
{
    timeout_stop(timeout);
    timeout->task = task;
    timeout->due = uv_now(&task->loop->uv) + milliseconds;
    struct timeout_queue *queue = queue_for(task->loop, milliseconds);
    if (!queue) {
        expire(timeout); /* better early than never */
        return;
    }
    list_push_back(&queue->timeouts, &timeout->link);
    if (!uv_is_active((uv_handle_t *)&queue->timer))
        uv_timer_start(&queue->timer, on_timer, milliseconds, 0);
}

void timeout_stop(struct timeout *timeout)
{
    list_unlink(&timeout->link);
    timeout->expired = false;
}

static void on_queue_closed(uv_handle_t *handle)
{
    free(CONTAINER_OF(handle, struct timeout_queue, timer));
}

void timeout_queues_close(struct loop *loop)
{
    for (struct list *link; (link = list_pop_front(&loop->timeout_queues));) {
        struct timeout_queue *queue = CONTAINER_OF(link, struct timeout_queue, link);
        uv_close((uv_handle_t *)&queue->timer, on_queue_closed);
    }
}
