#include "proxy/log/log.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <fcntl.h>
#include <fnmatch.h>

#include "proxy/log/counters.h"
#include "tests/unit/proxy/log/folder.h"

#define TIME "20[0-9][0-9]-[01][0-9]-[0-3][0-9]T[0-2][0-9]:[0-5][0-9]:[0-6][0-9]Z"

/* Takes over the descriptor, and returns the one that standard error was before. */
static int redirect_errors(int fd)
{
    int before = dup(STDERR_FILENO);
    dup2(fd, STDERR_FILENO);
    close(fd);
    return before;
}

static void lines_are_written_before_during_and_after_the_thread(void **state)
{
    (void)state;
    int usual = redirect_errors(creat("log", 0600));
    log_notice("one %d", 1);
    bool direct = strstr(folder_read("log"), "one 1") != NULL;
    bool started = log_start();
    log_warning("two %s", "a\nb\033[0m\xff");
    log_stop();
    log_error("three");
    close(redirect_errors(usual));

    assert_true(direct && started);
    const char *pattern =
        TIME " notice: one 1\n" TIME " warning: two a%0Ab%1B\\[0m%FF\n" TIME " error: three\n";
    assert_int_equal(fnmatch(pattern, folder_read("log"), 0), 0);
}

static void a_stalled_standard_error_stalls_nobody_even_after_the_stop(void **state)
{
    (void)state;
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    int usual = redirect_errors(ends[1]);
    bool started = log_start();
    for (int i = 0; i < 2000; i++)
        log_notice("%01000d", i);
    log_stop();
    int64_t dropped = counter_read(COUNTER_LOG_DROPPED);
    log_notice("%01000d", 0);
    close(redirect_errors(usual));

    assert_true(started && dropped > 0);
    assert_int_equal(counter_read(COUNTER_LOG_DROPPED), dropped + 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        test_in_folder(lines_are_written_before_during_and_after_the_thread),
        cmocka_unit_test(a_stalled_standard_error_stalls_nobody_even_after_the_stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
