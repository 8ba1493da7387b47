#include "proxy/event/loop.h"

#include "proxy/event/timeout.h"

/* Tasks post further tasks. After this many generations, sockets get their turn. */
enum {
    ROUNDS_PER_TURN = 8
};

static _Thread_local struct loop *current_loop;

void task_init(struct task *task, struct loop *loop, void (*run)(struct task *task))
{
    *task = (struct task){.loop = loop, .run = run};
}

static void make_ready(struct task *task)
{
    if (!list_is_linked(&task->link))
        list_push_back(&task->loop->ready, &task->link);
}

void task_post(struct task *task)
{
    struct loop *loop = task->loop; /* once queued, the task may run and be freed at any moment */
    if (loop == current_loop) {
        make_ready(task);
        return;
    }
    pthread_mutex_lock(&loop->lock);
    if (!list_is_linked(&task->inbox_link))
        list_push_back(&loop->inbox, &task->inbox_link);
    bool was_empty = !atomic_exchange(&loop->has_inbox, true);
    pthread_mutex_unlock(&loop->lock);
    if (was_empty)
        uv_async_send(&loop->wakeup);
}

static void empty_inbox(struct loop *loop)
{
    if (!loop->has_inbox)
        return;
    pthread_mutex_lock(&loop->lock);
    loop->has_inbox = false;
    for (struct list *link; (link = list_pop_front(&loop->inbox));)
        make_ready(CONTAINER_OF(link, struct task, inbox_link));
    pthread_mutex_unlock(&loop->lock);
}

void task_cancel(struct task *task)
{
    empty_inbox(task->loop);
    list_unlink(&task->link);
}

/* Runs the tasks that are posted now. Returns whether more have been posted meanwhile. */
static bool run_round(struct loop *loop)
{
    struct list end_of_round, *link;
    empty_inbox(loop);
    list_push_back(&loop->ready, &end_of_round);
    while ((link = list_pop_front(&loop->ready)) != &end_of_round) {
        struct task *task = CONTAINER_OF(link, struct task, link);
        task->run(task);
        empty_inbox(loop); /* so that a task that is posted from both sides runs once */
    }
    return !list_is_empty(&loop->ready);
}

static void do_nothing(uv_idle_t *idle)
{
    (void)idle;
}

static void on_before_poll(uv_prepare_t *prepare)
{
    struct loop *loop = CONTAINER_OF(prepare, struct loop, before_poll);
    bool more = true;
    for (int round = 0; more && round < ROUNDS_PER_TURN; round++)
        more = run_round(loop);
    if (more)
        uv_idle_start(&loop->keep_awake, do_nothing);
    else
        uv_idle_stop(&loop->keep_awake);
    if (loop->before_sleep)
        loop->before_sleep(loop);
}

bool loop_init(struct loop *loop, void (*before_sleep)(struct loop *loop))
{
    if (uv_loop_init(&loop->uv) != 0)
        return false;
    /* Ringing is enough: the turn that it starts runs the tasks. */
    if (uv_async_init(&loop->uv, &loop->wakeup, NULL) != 0) {
        uv_loop_close(&loop->uv);
        return false;
    }
    pthread_mutex_init(&loop->lock, NULL);
    list_init(&loop->ready);
    list_init(&loop->inbox);
    atomic_init(&loop->has_inbox, false);
    list_init(&loop->timeout_queues);
    loop->before_sleep = before_sleep;
    uv_idle_init(&loop->uv, &loop->keep_awake);
    uv_prepare_init(&loop->uv, &loop->before_poll);
    uv_prepare_start(&loop->before_poll, on_before_poll);
    return true;
}

void loop_run(struct loop *loop)
{
    current_loop = loop;
    uv_run(&loop->uv, UV_RUN_DEFAULT);
    current_loop = NULL;
}

void loop_stop(struct loop *loop)
{
    uv_stop(&loop->uv);
}

void loop_destroy(struct loop *loop)
{
    while (run_round(loop))
        continue;
    timeout_queues_close(loop);
    uv_close((uv_handle_t *)&loop->before_poll, NULL);
    uv_close((uv_handle_t *)&loop->keep_awake, NULL);
    uv_close((uv_handle_t *)&loop->wakeup, NULL);
    uv_run(&loop->uv, UV_RUN_DEFAULT);
    uv_loop_close(&loop->uv);
    pthread_mutex_destroy(&loop->lock);
}
