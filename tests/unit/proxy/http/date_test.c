#include "proxy/http/date.h"

#include <time.h>

#include "tests/unit/base/check.h"

TEST(three_formats_are_read_in_any_case)
{
    static const struct {
        const char *text;
        int64_t seconds;
    } rows[] = {
        {"Sun, 06 Nov 1994 08:49:37 GMT", 784111777},
        {"sUN, 06 NOV 1994 08:49:37 gmt", 784111777},
        {"Sunday, 06-Nov-94 08:49:37 GMT", 784111777},
        {"Sun Nov  6 08:49:37 1994", 784111777},
        {"Wed Nov 16 08:49:37 1994", 784975777},
        {"Tuesday, 01-Jan-69 00:00:00 GMT", 3124224000},
        {"Thursday, 01-Jan-70 00:00:00 GMT", 0},
        {"Wed, 31 Dec 1969 23:59:59 GMT", -1},
        {"Tue, 29 Feb 2000 00:00:00 GMT", 951782400},
        {"Sat, 31 Dec 2016 23:59:60 GMT", 1483228800},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        int64_t seconds = 1;
        check_number(rows[i].text, date_parse(str_of(rows[i].text), &seconds), true);
        check_number(rows[i].text, seconds, rows[i].seconds);
    }
}

TEST(near_misses_are_refused)
{
    static const char *const rows[] = {
        "",
        "0",
        "-1",
        "Sun, 06 Nov 1994 08:49:37",
        "Sun, 06 Nov 1994 08:49:37 UTC",
        "Sun, 06 Nov 1994 08:49:37 GMT+1",
        "Sun 06 Nov 1994 08:49:37 GMT",
        "Sun,  06 Nov 1994 08:49:37 GMT",
        "Sun, 6 Nov 1994 08:49:37 GMT",
        "Sun, 06 Nov 94 08:49:37 GMT",
        "Sun, 06-Nov-1994 08:49:37 GMT",
        "Sun, 06 Nov 1994 8:49:37 GMT",
        "Sun, 06 Nov 1994 08.49.37 GMT",
        "Son, 06 Nov 1994 08:49:37 GMT",
        "Sun, 06 Now 1994 08:49:37 GMT",
        "Sun, 00 Nov 1994 08:49:37 GMT",
        "Sun, 31 Nov 1994 08:49:37 GMT",
        "Mon, 29 Feb 2100 00:00:00 GMT",
        "Sun, 06 Nov 1994 24:00:00 GMT",
        "Sun, 06 Nov 1994 08:60:00 GMT",
        "Sun, 06 Nov 1994 08:49:61 GMT",
        "Sun Nov 6 08:49:37 1994",
    };
    int64_t seconds;
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_number(rows[i], date_parse(str_of(rows[i]), &seconds), false);
}

TEST(dates_agree_with_the_c_library)
{
    uint64_t seed = 1;
    for (int round = 0; round < 20000; round++) {
        time_t moment = (time_t)random_below(&seed, sizeof moment < 8 ? INT32_MAX : 253402300800);
        struct tm parts;
        char expected[40];
        strftime(expected, sizeof expected, "%a, %d %b %Y %T GMT", gmtime_r(&moment, &parts));
        struct buf out = {0};
        date_write(&out, moment);
        check_written(expected, &out, expected);
        int64_t seconds = -1;
        assert_true(date_parse(str_of(expected), &seconds));
        check_number(expected, seconds, moment);
    }
}

TEST(times_out_of_range_are_clamped)
{
    struct buf out = {0};
    date_write(&out, INT64_MIN);
    check_written("early", &out, "Thu, 01 Jan 1970 00:00:00 GMT");
    date_write(&out, INT64_MAX);
    check_written("late", &out, "Fri, 31 Dec 9999 23:59:59 GMT");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(three_formats_are_read_in_any_case),
        cmocka_unit_test(near_misses_are_refused),
        cmocka_unit_test(dates_agree_with_the_c_library),
        cmocka_unit_test(times_out_of_range_are_clamped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
