#include "proxy/event/transport.h"

#include <netinet/in.h>
#include <poll.h>
#include <unistd.h>

#include "tests/unit/base/check.h"

enum {
    PATIENCE_MS = 20000
};

/* A client's socket, and the transport that has accepted it. Its task stops the loop. */
struct rig {
    struct loop loop;
    struct task task;
    struct transport transport;
    int client;
};

static void stop_loop(struct task *task)
{
    loop_stop(task->loop);
}

static void rig_open(struct rig *rig)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    struct sockaddr *any = (struct sockaddr *)&address;
    socklen_t size = sizeof address;
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    rig->client = socket(AF_INET, SOCK_STREAM, 0);
    assert_true(listener >= 0 && bind(listener, any, size) == 0 && listen(listener, 1) == 0 &&
                getsockname(listener, any, &size) == 0 && rig->client >= 0 &&
                connect(rig->client, any, size) == 0);
    assert_true(loop_init(&rig->loop, NULL));
    task_init(&rig->task, &rig->loop, stop_loop);
    transport_open_accepted(&rig->transport, accept4(listener, NULL, NULL, SOCK_NONBLOCK),
                            &rig->task);
    close(listener);
}

static void rig_close(struct rig *rig)
{
    transport_close(&rig->transport);
    task_cancel(&rig->task);
    loop_destroy(&rig->loop);
    close(rig->client);
}

static enum io_result read_byte(struct rig *rig)
{
    return transport_read(&rig->transport, &(char){0}, 1, &(size_t){0});
}

TEST(an_accepted_socket_is_watched_from_its_first_wait)
{
    struct rig rig;
    rig_open(&rig);
    assert_int_equal(read_byte(&rig), IO_BLOCKED);
    assert_null(rig.transport.watch);
    transport_want(&rig.transport, WATCH_READ);
    assert_int_equal(write(rig.client, "x", 1), 1);
    loop_run(&rig.loop);
    assert_int_equal(read_byte(&rig), IO_DONE);
    rig_close(&rig);
}

TEST(one_that_cannot_be_watched_is_cut)
{
    struct rig rig;
    rig_open(&rig);
    struct watch *rival = watch_open(&rig.loop, rig.transport.fd, NULL, NULL);
    watch_want(rival, WATCH_READ);
    assert_int_equal(read_byte(&rig), IO_BLOCKED);
    transport_want(&rig.transport, WATCH_READ);
    watch_close(rival);
    loop_run(&rig.loop);
    assert_int_equal(read_byte(&rig), IO_CLOSED);
    rig_close(&rig);
}

TEST(the_last_write_leaves_although_input_is_unread_at_the_close)
{
    struct rig rig;
    char reply[8] = "";
    rig_open(&rig);
    assert_int_equal(write(rig.client, "\r\n", 2), 2);
    assert_int_equal(poll(&(struct pollfd){rig.transport.fd, POLLIN, 0}, 1, PATIENCE_MS), 1);
    rig.transport.is_ending = true;
    assert_int_equal(transport_write(&rig.transport, &(struct iovec){"last", 4}, 1, &(size_t){0}),
                     IO_DONE);
    transport_close(&rig.transport);
    assert_int_equal(read(rig.client, reply, sizeof reply), 4);
    assert_string_equal(reply, "last");
    rig_close(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_accepted_socket_is_watched_from_its_first_wait),
        cmocka_unit_test(one_that_cannot_be_watched_is_cut),
        cmocka_unit_test(the_last_write_leaves_although_input_is_unread_at_the_close),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
