#include "proxy/admin/human.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static void sizes(void **state)
{
    (void)state;
    assert_string_equal(human_bytes(1023).text, "1023 B");
    assert_string_equal(human_bytes(1536).text, "1.5 KiB");
    assert_string_equal(human_bytes(1024 * 1024 - 1).text, "1.0 MiB");
    assert_string_equal(human_bytes(UINT64_MAX).text, "16.0 EiB");
}

static void durations(void **state)
{
    (void)state;
    assert_string_equal(human_duration(0).text, "0 s");
    assert_string_equal(human_duration(61).text, "1 min 1 s");
    assert_string_equal(human_duration(3659).text, "1 h");
    assert_string_equal(human_duration(90000).text, "1 d 1 h");
}

static void percentages(void **state)
{
    (void)state;
    assert_string_equal(human_percent(0, 0).text, "0.0%");
    assert_string_equal(human_percent(99999, 100000).text, "99.9%");
    assert_string_equal(human_percent(3, 2).text, "100.0%");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes),
        cmocka_unit_test(durations),
        cmocka_unit_test(percentages),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
