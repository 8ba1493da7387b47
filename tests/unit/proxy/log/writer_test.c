#include "proxy/log/writer.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/stat.h>

#include "proxy/log/counters.h"
#include "tests/unit/proxy/log/folder.h"

#define AWAIT(condition)                                                                           \
    for (int waited = 0; !(condition); waited++) {                                                 \
        assert_true(waited < 10000);                                                               \
        poll(NULL, 0, 2);                                                                          \
    }

static atomic_int failures, last_error;

static void on_failure(const char *verb, int error)
{
    (void)verb;
    last_error = error;
    failures++;
}

static struct log_writer *open_writer(const char *path, int fd)
{
    failures = 0;
    return log_writer_open(&(struct log_writer_options){
        .path = path, .fd = fd, .queue_size = 4096, .on_failure = on_failure});
}

static int64_t dropped(void)
{
    return counter_read(COUNTER_LOG_DROPPED);
}

static bool holds(const char *name, const char *text)
{
    return strcmp(folder_read(name), text) == 0;
}

static void lines_are_appended_without_waiting_for_more(void **state)
{
    (void)state;
    folder_write("log", STR("old\n"));
    struct log_writer *writer = open_writer("log", -1);
    log_writer_add(writer, STR("one\n"));
    AWAIT(holds("log", "old\none\n"));
    log_writer_add(writer, STR("two\n"));
    assert_true(log_writer_close(writer));
    assert_string_equal(folder_read("log"), "old\none\ntwo\n");
}

static void reopening_follows_a_rotation(void **state)
{
    (void)state;
    struct log_writer *writer = open_writer("log", -1);
    log_writer_add(writer, STR("one\n"));
    AWAIT(holds("log", "one\n"));
    assert_int_equal(rename("log", "log.1"), 0);
    log_writer_reopen(writer);
    log_writer_add(writer, STR("two\n"));
    assert_true(log_writer_close(writer));
    assert_string_equal(folder_read("log.1"), "one\n");
    assert_string_equal(folder_read("log"), "two\n");
}

static void a_failed_reopening_keeps_the_old_file(void **state)
{
    (void)state;
    struct log_writer *writer = open_writer("log", -1);
    assert_int_equal(rename("log", "log.1") | mkdir("log", 0700), 0);
    log_writer_reopen(writer);
    log_writer_add(writer, STR("one\n"));
    assert_true(log_writer_close(writer));
    assert_string_equal(folder_read("log.1"), "one\n");
    assert_int_equal(last_error, EISDIR);
}

static void opening_fails_rather_than_waits(void **state)
{
    (void)state;
    assert_null(open_writer("missing/log", -1));
    assert_int_equal(errno, ENOENT);
    assert_int_equal(mkfifo("fifo", 0600), 0);
    assert_null(open_writer("fifo", -1));
    assert_int_equal(errno, ENXIO);
}

static void a_full_disk_is_reported_once_and_leaves_no_joined_lines(void **state)
{
    (void)state;
    int64_t before = dropped();
    struct rlimit usual, tight;
    getrlimit(RLIMIT_FSIZE, &usual);
    tight = (struct rlimit){6, usual.rlim_max};
    struct log_writer *writer = open_writer("log", -1);

    setrlimit(RLIMIT_FSIZE, &tight);
    log_writer_add(writer, STR("one\n"));
    log_writer_add(writer, STR("two\n"));
    AWAIT(dropped() == before + 1);
    log_writer_add(writer, STR("three\n"));
    AWAIT(dropped() == before + 2);
    setrlimit(RLIMIT_FSIZE, &usual);

    log_writer_add(writer, STR("four\n"));
    assert_true(log_writer_close(writer));
    assert_string_equal(folder_read("log"), "one\ntw\nfour\n");
    assert_int_equal(failures, 1);
}

static void a_closed_pipe_does_not_end_the_process(void **state)
{
    (void)state;
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    close(ends[0]);
    signal(SIGPIPE, SIG_DFL);
    struct log_writer *writer = open_writer(NULL, ends[1]);
    log_writer_add(writer, STR("one\n"));
    assert_true(log_writer_close(writer));
    assert_int_equal(last_error, EPIPE);
    close(ends[1]);
}

static void a_stalled_pipe_stalls_nobody_and_every_line_is_accounted_for(void **state)
{
    (void)state;
    enum {
        LINES = 1000
    };
    char bytes[4096] = "";
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    assert_int_equal(fcntl(ends[1], F_SETPIPE_SZ, sizeof bytes), sizeof bytes);
    assert_int_equal(write(ends[1], bytes, sizeof bytes), sizeof bytes);

    int64_t before = dropped();
    struct log_writer *writer = open_writer(NULL, ends[1]);
    for (int i = 0; i < LINES; i++)
        log_writer_add(writer, STR("\n"));
    assert_false(log_writer_close(writer));
    int64_t lost = dropped() - before;
    assert_in_range(lost, 1, LINES - 1);

    assert_int_equal(read(ends[0], bytes, sizeof bytes), sizeof bytes);
    int64_t arrived = 0;
    while (arrived + lost < LINES) {
        assert_int_equal(poll(&(struct pollfd){.fd = ends[0], .events = POLLIN}, 1, 20000), 1);
        arrived += read(ends[0], bytes, sizeof bytes);
    }
    assert_int_equal(arrived + lost, LINES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_in_folder(lines_are_appended_without_waiting_for_more),
        test_in_folder(reopening_follows_a_rotation),
        test_in_folder(a_failed_reopening_keeps_the_old_file),
        test_in_folder(opening_fails_rather_than_waits),
        test_in_folder(a_full_disk_is_reported_once_and_leaves_no_joined_lines),
        cmocka_unit_test(a_closed_pipe_does_not_end_the_process),
        cmocka_unit_test(a_stalled_pipe_stalls_nobody_and_every_line_is_accounted_for),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
