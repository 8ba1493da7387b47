#include "proxy/log/line_queue.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>

enum {
    PUSHERS = 4,
    LINES_EACH = 5000,
    PADDING_MAX = 200,
};

static void a_full_queue_refuses_until_it_is_popped(void **state)
{
    (void)state;
    char out[256];
    struct line_queue *queue = line_queue_new(128);
    assert_true(line_queue_is_empty(queue));
    assert_true(line_queue_push(queue, STR("one\n")));
    assert_true(line_queue_push(queue, STR("two\n")));
    assert_false(line_queue_push(queue, STR("three\n")));

    assert_int_equal(line_queue_pop(queue, out, 7), 4); /* whole lines only */
    assert_true(line_queue_push(queue, STR("four\n")));
    assert_int_equal(line_queue_pop(queue, out, sizeof out), 9);
    assert_memory_equal(out, "two\nfour\n", 9);
    assert_true(line_queue_is_empty(queue));
    line_queue_free(queue);
}

struct pusher {
    pthread_t thread;
    struct line_queue *queue;
    int id;
};

static struct str make_line(char text[static 256], int id, int number)
{
    return (struct str){text,
                        (size_t)snprintf(text, 256, "%d %0*d\n", id, number % PADDING_MAX, number)};
}

static void *push_lines(void *argument)
{
    struct pusher *pusher = argument;
    char text[256];
    for (int number = 0; number < LINES_EACH; number++) {
        while (!line_queue_push(pusher->queue, make_line(text, pusher->id, number)))
            sched_yield();
    }
    return NULL;
}

static void lines_from_many_threads_arrive_whole_and_in_order(void **state)
{
    (void)state;
    struct line_queue *queue = line_queue_new(16384);
    struct pusher pushers[PUSHERS];
    for (int id = 0; id < PUSHERS; id++) {
        pushers[id] = (struct pusher){.queue = queue, .id = id};
        assert_int_equal(pthread_create(&pushers[id].thread, NULL, push_lines, &pushers[id]), 0);
    }
    int next[PUSHERS] = {0};
    for (int seen = 0; seen < PUSHERS * LINES_EACH;) {
        char batch[4096], text[256];
        struct str rest = {batch, line_queue_pop(queue, batch, sizeof batch)};
        if (rest.len == 0)
            sched_yield();
        for (; rest.len > 0; seen++) {
            int id = rest.ptr[0] - '0';
            assert_in_range(id, 0, PUSHERS - 1);
            struct str expected = make_line(text, id, next[id]++);
            assert_true(str_starts_with(rest, expected));
            rest = str_skip(rest, expected.len);
        }
    }
    for (int id = 0; id < PUSHERS; id++)
        pthread_join(pushers[id].thread, NULL);
    assert_true(line_queue_is_empty(queue));
    line_queue_free(queue);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_full_queue_refuses_until_it_is_popped),
        cmocka_unit_test(lines_from_many_threads_arrive_whole_and_in_order),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
