#include "proxy/event/pause.h"

struct pause {
    sem_t stopped, over, resumed;
    struct loop_stop {
        struct task task;
        struct pause *pause;
    } stops[PAUSE_LOOPS_MAX];
};

void await_posts(sem_t *semaphore, size_t count)
{
    while (count > 0)
        count -= sem_wait(semaphore) == 0;
}

static void stand_still(struct task *task)
{
    struct pause *pause = CONTAINER_OF(task, struct loop_stop, task)->pause;
    if (task->loop->before_sleep)
        task->loop->before_sleep(task->loop);
    sem_post(&pause->stopped);
    await_posts(&pause->over, 1);
    sem_post(&pause->resumed);
}

void pause_loops(struct loop *const *loops, size_t count, void (*change)(void *context),
                 void *context)
{
    struct pause pause;
    sem_init(&pause.stopped, 0, 0);
    sem_init(&pause.over, 0, 0);
    sem_init(&pause.resumed, 0, 0);
    for (size_t i = 0; i < count; i++) {
        pause.stops[i].pause = &pause;
        task_init(&pause.stops[i].task, loops[i], stand_still);
        task_post(&pause.stops[i].task);
    }
    await_posts(&pause.stopped, count);
    change(context);
    for (size_t i = 0; i < count; i++)
        sem_post(&pause.over);
    await_posts(&pause.resumed, count);
    sem_destroy(&pause.stopped);
    sem_destroy(&pause.over);
    sem_destroy(&pause.resumed);
}
