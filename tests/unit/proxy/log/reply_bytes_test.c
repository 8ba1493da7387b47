#include "proxy/log/reply_bytes.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

static const int64_t SECOND = 1000000;

static void what_a_hit_has_had_to_fetch_is_not_saved(void **state)
{
    (void)state;
    struct reply_bytes bytes = {0};
    reply_bytes_queue(&bytes, true, 1000, true);
    reply_bytes_advance(&bytes, true, 1100);
    assert_int_equal(bytes.saved, 1100);
    reply_bytes_queue(&bytes, true, 500, false);
    reply_bytes_advance(&bytes, true, 1200);
    assert_int_equal(bytes.saved, 1100);
    reply_bytes_queue(&bytes, true, 30, true);
    reply_bytes_advance(&bytes, true, 1630);
    assert_int_equal(bytes.saved, 1130);
}

static void the_rate_follows_the_last_seconds(void **state)
{
    (void)state;
    struct reply_bytes bytes = {0};
    int64_t start = 77 * SECOND, now = start;
    assert_int_equal(reply_bytes_rate(&bytes, start, now), 0);
    const uint64_t rates[] = {1000, 50, 0};
    for (size_t i = 0; i < sizeof rates / sizeof *rates; i++) {
        uint64_t rate = 0;
        for (int second = 0; second < 5; second++) {
            reply_bytes_advance(&bytes, false, bytes.sent + rates[i]);
            rate = reply_bytes_rate(&bytes, start, now += SECOND);
        }
        assert_int_equal(rate, rates[i]);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_a_hit_has_had_to_fetch_is_not_saved),
        cmocka_unit_test(the_rate_follows_the_last_seconds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
