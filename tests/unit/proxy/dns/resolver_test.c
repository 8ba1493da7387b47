#include "proxy/dns/resolver.h"

#include <sys/resource.h>
#include <unistd.h>

#include "proxy/event/watch.h"
#include "tests/unit/base/check.h"

enum {
    TYPE_A = 1,
    HEADER_SIZE = 12,
    PACKET_MAX = 512,
};

/* A loop, a resolver, and a name server that gives every name 192.0.2.1 and 2001:db8::1. */
static struct {
    struct loop loop;
    struct task waiter;
    struct resolver *resolver;
    int socket;
    struct watch *watch;
} rig;

static void answer_query(void *context, int events)
{
    (void)context, (void)events;
    const struct str a = STR("\xc0\x0c\0\x01\0\x01\0\0\1\0\0\x04\xc0\0\2\1");
    const struct str aaaa =
        STR("\xc0\x0c\0\x1c\0\x01\0\0\1\0\0\x10\x20\x01\x0d\xb8\0\0\0\0\0\0\0\0\0\0\0\1");
    char packet[2 * PACKET_MAX] = {0};
    struct address client;
    socklen_t client_size = sizeof client;
    assert_true(recvfrom(rig.socket, packet, PACKET_MAX, 0, &client.any, &client_size) > 0);
    char *end = packet + HEADER_SIZE + strlen(packet + HEADER_SIZE) + 5;
    bool wants_a = end[-3] == TYPE_A;
    str_place(&(char *){packet + 2}, STR("\x85\x80\0\1\0\1\0\0\0\0"));
    str_place(&end, wants_a ? a : aaaa);
    assert_true(sendto(rig.socket, packet, end - packet, 0, &client.any, client_size) > 0);
}

static void stop_loop(struct task *waiter)
{
    loop_stop(waiter->loop);
}

static int set_up(void **state)
{
    (void)state;
    struct address_list servers = {.count = 1};
    struct address *address = &servers.items[0];
    socklen_t size = sizeof *address;
    assert_true(address_parse(address, STR("127.0.0.1"), 0));
    rig.socket = socket(AF_INET, SOCK_DGRAM, 0);
    assert_int_equal(bind(rig.socket, &address->any, address_size(address)), 0);
    assert_int_equal(getsockname(rig.socket, &address->any, &size), 0);
    assert_true(loop_init(&rig.loop, NULL));
    task_init(&rig.waiter, &rig.loop, stop_loop);
    rig.watch = watch_open(&rig.loop, rig.socket, answer_query, NULL);
    watch_want(rig.watch, WATCH_READ);
    rig.resolver = resolver_new(&rig.loop, &servers);
    return rig.resolver ? 0 : -1;
}

static int tear_down(void **state)
{
    (void)state;
    resolver_free(rig.resolver);
    watch_close(rig.watch);
    loop_destroy(&rig.loop);
    return close(rig.socket);
}

static struct resolution resolve(void)
{
    struct resolution resolution;
    resolver_ask(rig.resolver, STR("files.test"), &resolution, &rig.waiter);
    if (resolution.progress == PROGRESS_WAITING)
        loop_run(&rig.loop);
    return resolution;
}

TEST(a_shortage_of_descriptors_is_reported_and_not_remembered)
{
    struct rlimit usual;
    assert_int_equal(getrlimit(RLIMIT_NOFILE, &usual), 0);
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){0, usual.rlim_max}), 0);
    struct resolution resolution = resolve();
    assert_int_equal(setrlimit(RLIMIT_NOFILE, &usual), 0);
    assert_int_equal(resolution.progress, PROGRESS_FAILED);
    assert_true(resolution.is_short_of_descriptors);

    resolution = resolve();
    assert_int_equal(resolution.progress, PROGRESS_DONE);
    assert_false(resolution.is_short_of_descriptors);
    assert_int_equal(resolution.addresses.count, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(a_shortage_of_descriptors_is_reported_and_not_remembered,
                                        set_up, tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
