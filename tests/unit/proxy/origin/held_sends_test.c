#include "proxy/origin/held_sends.h"

#include <dlfcn.h>
#include <errno.h>

#include "tests/unit/proxy/origin/parked.h"

static struct held_sends held = {.sockets = &sockets};

/* With the function that a shared library gets. */
static void say(struct str text)
{
    ssize_t (*bound)(int, const void *, size_t, int) = dlsym(RTLD_DEFAULT, "send");
    assert_int_equal(bound(ours, text.ptr, text.len, MSG_NOSIGNAL), text.len);
}

static struct str heard(void)
{
    static char bytes[2 * sizeof held.bytes];
    ssize_t size = read(theirs, bytes, sizeof bytes);
    return (struct str){bytes, size > 0 ? (size_t)size : 0};
}

static struct str filler(size_t size)
{
    static char bytes[HELD_SEND_BYTES_MAX + 1];
    return (struct str){memset(bytes, '.', size), size};
}

TEST(small_sends_leave_in_their_order_at_the_end)
{
    held_sends_begin(&held);
    say(STR("head, "));
    say(STR("body"));
    assert_int_equal(heard().len, 0);
    held_sends_end();
    assert_true(str_equal(heard(), STR("head, body")));
    say(STR("later"));
    assert_true(str_equal(heard(), STR("later")));
}

TEST(a_large_send_leaves_at_once_but_overtakes_nothing)
{
    held_sends_begin(&held);
    say(STR("head"));
    say(filler(HELD_SEND_BYTES_MAX + 1));
    struct str all = heard();
    assert_true(str_equal(str_take(all, 4), STR("head")));
    assert_true(str_equal(str_skip(all, 4), filler(HELD_SEND_BYTES_MAX + 1)));
    held_sends_end();
    assert_int_equal(heard().len, 0);
}

TEST(nothing_is_held_for_a_socket_that_is_in_use)
{
    assert_true(sockets_want(&sockets, ours, WATCH_READ));
    held_sends_begin(&held);
    say(STR("more"));
    assert_true(str_equal(heard(), STR("more")));
    held_sends_end();
}

TEST(a_full_hold_is_released)
{
    assert_int_equal(setsockopt(ours, SOL_SOCKET, SO_SNDBUF, &(int){1 << 20}, sizeof(int)), 0);
    held_sends_begin(&held);
    for (size_t i = 0; i < HELD_SENDS_MAX; i++)
        say(filler(HELD_SEND_BYTES_MAX));
    assert_int_equal(heard().len, 0);
    say(STR("next"));
    assert_int_equal(heard().len, sizeof held.bytes);
    held_sends_end();
    assert_true(str_equal(heard(), STR("next")));
}

TEST(a_socket_that_does_not_take_its_bytes_looks_dead)
{
    char byte;
    while (write(ours, filler(HELD_SEND_BYTES_MAX).ptr, HELD_SEND_BYTES_MAX) > 0)
        continue;
    assert_true(read(ours, &byte, 1) < 0 && errno == EAGAIN);
    held_sends_begin(&held);
    say(STR("head"));
    held_sends_end();
    assert_int_equal(read(ours, &byte, 1), 0);
}

#define WITH_SOCKET(test) cmocka_unit_test_setup_teardown(test, set_up_parked, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_SOCKET(small_sends_leave_in_their_order_at_the_end),
        WITH_SOCKET(a_large_send_leaves_at_once_but_overtakes_nothing),
        WITH_SOCKET(nothing_is_held_for_a_socket_that_is_in_use),
        WITH_SOCKET(a_full_hold_is_released),
        WITH_SOCKET(a_socket_that_does_not_take_its_bytes_looks_dead),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
