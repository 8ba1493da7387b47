#include "proxy/origin/known_poll.h"

#include <curl/curlver.h>
#include <dlfcn.h>

#include "tests/unit/proxy/origin/parked.h"

enum {
    UNCLEAN = LIBCURL_VERSION_MAJOR < 8 ? POLLNVAL : POLLIN
};

static bool is_sending;
static int reported;

static int set_up(void **state)
{
    is_sending = false;
    set_up_parked(state);
    sockets_survey(&sockets);
    assert_true(sockets_want(&sockets, ours, WATCH_READ));
    return 0;
}

static void send_byte(void)
{
    assert_int_equal(write(theirs, "x", 1), 1);
}

static void park_and_survey(void)
{
    sockets_park(&sockets, ours);
    sockets_survey(&sockets);
}

/* With the function that a shared library gets. */
static int ask(short events)
{
    int (*bound)(struct pollfd *, nfds_t, int) = dlsym(RTLD_DEFAULT, "poll");
    struct pollfd asked = {.fd = ours, .events = events};
    known_poll_begin(&sockets);
    known_poll_set_sending(is_sending);
    assert_in_range(bound(&asked, 1, 0), 0, 1);
    known_poll_end();
    return asked.revents;
}

TEST(a_quiet_socket_is_taken_for_quiet_until_the_loop_turns)
{
    park_and_survey();
    send_byte();
    assert_int_equal(ask(POLLIN), 0);
    uv_run(&loop.uv, UV_RUN_NOWAIT);
    assert_int_equal(ask(POLLIN), UNCLEAN);
}

TEST(bytes_that_a_reply_left_behind_are_seen_before_and_after_the_survey)
{
    send_byte();
    sockets_park(&sockets, ours);
    assert_int_equal(ask(POLLIN), UNCLEAN);
    sockets_survey(&sockets);
    assert_int_equal(ask(POLLIN), UNCLEAN);
}

TEST(a_socket_that_nobody_watches_is_never_quiet)
{
    sockets_want(&sockets, ours, 0);
    park_and_survey();
    send_byte();
    assert_int_equal(ask(POLLIN), UNCLEAN);
}

TEST(a_socket_that_is_in_use_again_is_not_quiet)
{
    park_and_survey();
    sockets_want(&sockets, ours, WATCH_READ);
    send_byte();
    assert_int_equal(ask(POLLIN), POLLIN);
}

TEST(a_prompt_reply_is_left_for_the_loop_to_report)
{
    sockets_park(&sockets, ours);
    is_sending = true;
    send_byte();
    assert_int_equal(ask(POLLIN), 0);
}

TEST(so_is_one_on_a_new_connection)
{
    sockets_forget(&sockets, ours);
    assert_true(sockets_adopt(&sockets, ours));
    send_byte();
    assert_int_equal(ask(POLLIN), POLLIN);
    is_sending = true;
    assert_int_equal(ask(POLLIN), 0);
}

static void note_ready(struct sockets *watched, int fd, int events)
{
    (void)watched, (void)fd;
    reported = events;
}

TEST(a_socket_that_takes_the_place_of_a_wanted_one_is_watched)
{
    int pair[2];
    uv_run(&loop.uv, UV_RUN_NOWAIT);
    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), 0);
    assert_true(dup2(pair[0], ours) == ours && dup2(pair[1], theirs) == theirs);
    close(pair[0]), close(pair[1]);
    assert_true(sockets_adopt(&sockets, ours));
    sockets.on_ready = note_ready;
    send_byte();
    uv_run(&loop.uv, UV_RUN_NOWAIT);
    assert_int_equal(reported, WATCH_READ);
}

TEST(a_question_about_writing_goes_to_the_kernel_and_so_does_the_next)
{
    park_and_survey();
    send_byte();
    assert_int_equal(ask(POLLIN | POLLOUT), POLLIN | POLLOUT);
    assert_int_equal(ask(POLLIN), UNCLEAN);
}

TEST(a_full_list_is_surveyed_and_may_name_forgotten_sockets)
{
    for (size_t i = 0; i <= SOCKETS_SURVEY_MAX; i++)
        sockets_park(&sockets, ours);
    assert_true(sockets_know_quiet(&sockets, ours));
    sockets_forget(&sockets, ours);
    sockets_survey(&sockets);
    assert_false(sockets_know_quiet(&sockets, ours));
}

#define WITH_SOCKET(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        WITH_SOCKET(a_quiet_socket_is_taken_for_quiet_until_the_loop_turns),
        WITH_SOCKET(bytes_that_a_reply_left_behind_are_seen_before_and_after_the_survey),
        WITH_SOCKET(a_socket_that_nobody_watches_is_never_quiet),
        WITH_SOCKET(a_socket_that_is_in_use_again_is_not_quiet),
        WITH_SOCKET(a_prompt_reply_is_left_for_the_loop_to_report),
        WITH_SOCKET(so_is_one_on_a_new_connection),
        WITH_SOCKET(a_socket_that_takes_the_place_of_a_wanted_one_is_watched),
        WITH_SOCKET(a_question_about_writing_goes_to_the_kernel_and_so_does_the_next),
        WITH_SOCKET(a_full_list_is_surveyed_and_may_name_forgotten_sockets),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
