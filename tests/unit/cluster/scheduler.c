/* Stands in for the clocks, the random numbers, and the event loops' tasks and timeouts. */
#include "base/clock.h"
#include "base/hash.h"
#include "tests/unit/cluster/world.h"

enum {
    WHEEL_SIZE = 4096,
    START = 1000000,
};

static struct list ready, wheel[WHEEL_SIZE];
static uint64_t random_state;

static uint64_t scramble(uint64_t bits)
{
    for (int fanout = 0; fanout < 3; fanout++)
        bits = (bits ^ bits >> 31) * 6364136223846793005U;
    return bits ^ bits >> 32;
}

uint64_t random_number(void)
{
    return scramble(++random_state);
}

uint64_t hash_text(struct str text)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < text.len; i++)
        hash = hash * 257 + (unsigned char)text.ptr[i];
    return scramble(hash);
}

uint64_t chance(uint64_t bound)
{
    return random_number() % bound;
}

void *allocate(size_t size)
{
    void *memory = calloc(1, size);
    if (!memory)
        abort();
    return memory;
}

int64_t clock_lease(void)
{
    return world.now;
}

int64_t clock_cache(void)
{
    return world.now;
}

int64_t clock_cache_to_wall(int64_t cache_ms)
{
    return cache_ms;
}

uint64_t uv_now(const uv_loop_t *loop)
{
    (void)loop;
    return (uint64_t)world.now;
}

/* A task without a loop is the world's, and is never paused. */
void task_init(struct task *task, struct loop *loop, void (*run)(struct task *task))
{
    *task = (struct task){.loop = loop, .run = run};
}

void task_post(struct task *task)
{
    if (!list_is_linked(&task->link))
        list_push_back(&ready, &task->link);
}

void task_cancel(struct task *task)
{
    list_unlink(&task->link);
}

void timeout_start(struct timeout *timeout, struct task *task, uint64_t milliseconds)
{
    if (milliseconds == 0)
        abort();
    timeout_stop(timeout);
    timeout->task = task;
    timeout->due = (uint64_t)world.now + milliseconds;
    list_push_back(&wheel[timeout->due % WHEEL_SIZE], &timeout->link);
}

void timeout_stop(struct timeout *timeout)
{
    list_unlink(&timeout->link);
    timeout->expired = false;
}

void scheduler_reset(uint64_t seed)
{
    random_state = scramble(seed);
    world.now = START;
    list_init(&ready);
    for (size_t i = 0; i < WHEEL_SIZE; i++)
        list_init(&wheel[i]);
}

void scheduler_tick(void)
{
    struct list *slot = &wheel[world.now % WHEEL_SIZE], *link;
    for (link = slot->next; link != slot;) {
        struct timeout *timeout = CONTAINER_OF(link, struct timeout, link);
        link = link->next;
        if (timeout->due > (uint64_t)world.now)
            continue; /* until a later turn of the wheel */
        list_unlink(&timeout->link);
        timeout->expired = true;
        task_post(timeout->task);
    }
    while ((link = list_pop_front(&ready))) {
        struct task *task = CONTAINER_OF(link, struct task, link);
        if (task->loop && host_of(task->loop)->is_paused)
            list_push_back(&host_of(task->loop)->parked, link);
        else
            task->run(task);
    }
    world.now++;
}

void scheduler_resume(struct host *host)
{
    host->is_paused = false;
    for (struct list *link; (link = list_pop_front(&host->parked));)
        list_push_back(&ready, link);
}
