#include "proxy/http/cache_control.h"

#include "tests/unit/proxy/http/messages.h"

static struct cache_control directives_in(const char *value)
{
    char line[512];
    snprintf(line, sizeof line, "Cache-Control: %s", value);
    struct cache_control directives;
    cache_control_of_response(&directives, fields_with(line));
    return directives;
}

TEST(doubtful_seconds_read_as_zero)
{
    static const struct {
        const char *value;
        int64_t max_age;
    } rows[] = {
        {"other, MAX-age=0060", 60},
        {"max-age=\"60\"", 60},
        {"max-age=60, max-age=5, max-age=9", 5},
        {"a\r\nCache-Control: max-age=7", 7},
        {"a=\"b, max-age=1\", max-age=9", 9},
        {"max-age=2147483647", SECONDS_MAX - 1},
        {"max-age=99999999999999999999999", SECONDS_MAX},
        {"max-age", 0},
        {"max-age=", 0},
        {"max-age=\"", 0},
        {"max-age=-1", 0},
        {"max-age='60'", 0},
        {"max-age=6.0", 0},
        {"max-age=60s", 0},
        {"max-age =60", 0},
        {"max-age= 60", 0},
        {"", DIRECTIVE_ABSENT},
        {"max-ages=60", DIRECTIVE_ABSENT},
        {"a=\"max-age=60\"", DIRECTIVE_ABSENT},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_number(rows[i].value, directives_in(rows[i].value).max_age, rows[i].max_age);
}

TEST(each_time_has_its_own_member)
{
    struct cache_control all = directives_in(
        "s-maxage=1, min-fresh=2, stale-while-revalidate=3, stale-if-error=4, max-stale=5");
    assert_int_equal(all.s_maxage, 1);
    assert_int_equal(all.min_fresh, 2);
    assert_int_equal(all.stale_while_revalidate, 3);
    assert_int_equal(all.stale_if_error, 4);
    assert_int_equal(all.max_stale, 5);
    assert_int_equal(directives_in("max-stale").max_stale, SECONDS_MAX);
    assert_int_equal(directives_in("max-stale=x").max_stale, 0);
}

TEST(restrictions_are_read_generously_and_permissions_strictly)
{
    assert_true(directives_in("No-Cache=\"a, b\"").no_cache);
    assert_true(directives_in("private=a").is_private);
    assert_true(directives_in("no-store; a").no_store);
    assert_true(directives_in("must-revalidate").must_revalidate);
    assert_true(directives_in("proxy-revalidate").proxy_revalidate);
    assert_true(directives_in("only-if-cached").only_if_cached);
    assert_true(directives_in("public").is_public);
    assert_true(directives_in("immutable").immutable);
    assert_true(directives_in("must-understand").must_understand);
    assert_false(directives_in("public=no").is_public);
    assert_false(directives_in("a=\"b, private\"").is_private);
}

TEST(a_restriction_is_not_lost_in_a_malformed_list)
{
    assert_true(directives_in("max-age=60; private").is_private);
    assert_true(directives_in("public no-store").no_store);
    assert_true(directives_in("max-age=60, a=\"b, private").is_private);
    assert_false(directives_in("a=private").is_private);
    assert_false(directives_in("a; public").is_public);
}

TEST(pragma_counts_only_in_a_request_without_cache_control)
{
    struct cache_control directives;
    cache_control_of_request(&directives, fields_with("Pragma: a, No-Cache"));
    assert_true(directives.no_cache);
    cache_control_of_request(&directives, fields_with("Pragma: no-cache\r\nCache-Control: a"));
    assert_false(directives.no_cache);
    cache_control_of_response(&directives, fields_with("Pragma: no-cache"));
    assert_false(directives.no_cache);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(doubtful_seconds_read_as_zero),
        cmocka_unit_test(each_time_has_its_own_member),
        cmocka_unit_test(restrictions_are_read_generously_and_permissions_strictly),
        cmocka_unit_test(a_restriction_is_not_lost_in_a_malformed_list),
        cmocka_unit_test(pragma_counts_only_in_a_request_without_cache_control),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
