#include "proxy/event/loop.h"

#include "proxy/event/timeout.h"
#include "tests/unit/base/check.h"

struct step {
    struct task task;
    struct timeout timeout;
    char name;
    struct step *cancels;
};

static struct buf trace;

/* The step called '.' stops the loop. */
static void run_step(struct task *task)
{
    struct step *step = CONTAINER_OF(task, struct step, task);
    buf_add_char(&trace, step->name);
    if (step->cancels)
        task_cancel(&step->cancels->task);
    if (step->name == '.')
        loop_stop(task->loop);
}

static void prepare(struct loop *loop, struct step *steps, const char *names)
{
    assert_true(loop_init(loop, NULL));
    for (size_t i = 0; names[i]; i++) {
        steps[i] = (struct step){.name = names[i]};
        task_init(&steps[i].task, loop, run_step);
    }
}

static void run_expecting(struct loop *loop, const char *expected)
{
    loop_run(loop);
    loop_destroy(loop);
    check_written("trace", &trace, expected);
}

TEST(tasks_run_once_and_in_order_unless_cancelled)
{
    struct loop loop;
    struct step steps[4];
    prepare(&loop, steps, "abc.");
    steps[0].cancels = &steps[1];
    for (size_t i = 0; i < 2 * COUNT_OF(steps); i++)
        task_post(&steps[i / 2].task);
    run_expecting(&loop, "ac.");
}

static void *post_two(void *steps)
{
    task_post(&((struct step *)steps)[1].task);
    task_post(&((struct step *)steps)[2].task);
    return NULL;
}

static void post_from_both_sides(struct task *task)
{
    struct step *steps = CONTAINER_OF(task, struct step, task);
    pthread_t thread;
    task_post(&steps[1].task);
    assert_int_equal(pthread_create(&thread, NULL, post_two, steps), 0);
    pthread_join(thread, NULL);
    task_cancel(&steps[2].task);
    task_post(&steps[3].task);
}

TEST(a_post_from_another_thread_is_merged_or_cancelled_like_any_other)
{
    struct loop loop;
    struct step steps[4];
    prepare(&loop, steps, "abc.");
    task_init(&steps[0].task, &loop, post_from_both_sides);
    task_post(&steps[0].task);
    run_expecting(&loop, "b.");
}

TEST(a_restarted_timeout_goes_last_and_a_stopped_one_never_expires)
{
    struct loop loop;
    struct step steps[4];
    prepare(&loop, steps, "abc.");
    for (size_t i = 0; i < 3; i++)
        timeout_start(&steps[i].timeout, &steps[i].task, 5);
    timeout_stop(&steps[1].timeout);
    timeout_start(&steps[0].timeout, &steps[0].task, 5);
    timeout_start(&steps[3].timeout, &steps[3].task, 10);
    run_expecting(&loop, "ca.");
    assert_true(steps[0].timeout.expired && !steps[1].timeout.expired);
}

enum {
    RALLY = 5000
};

struct player {
    struct loop loop;
    struct task task;
    struct player *other;
    int strokes;
};

static void return_ball(struct task *task)
{
    struct player *player = CONTAINER_OF(task, struct player, task);
    if (++player->strokes == RALLY)
        loop_stop(&player->loop);
    task_post(&player->other->task);
}

static void *play(void *player)
{
    loop_run(&((struct player *)player)->loop);
    return NULL;
}

/* A lost wake-up would hang this. */
TEST(no_post_from_another_thread_is_lost)
{
    struct player players[2] = {{.other = &players[1]}, {.other = &players[0]}};
    for (size_t i = 0; i < 2; i++) {
        assert_true(loop_init(&players[i].loop, NULL));
        task_init(&players[i].task, &players[i].loop, return_ball);
    }
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, play, &players[1]), 0);
    task_post(&players[0].task);
    play(&players[0]);
    pthread_join(thread, NULL);
    for (size_t i = 0; i < 2; i++) {
        task_cancel(&players[i].task);
        loop_destroy(&players[i].loop);
        assert_int_equal(players[i].strokes, RALLY);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(tasks_run_once_and_in_order_unless_cancelled),
        cmocka_unit_test(a_post_from_another_thread_is_merged_or_cancelled_like_any_other),
        cmocka_unit_test(a_restarted_timeout_goes_last_and_a_stopped_one_never_expires),
        cmocka_unit_test(no_post_from_another_thread_is_lost),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
