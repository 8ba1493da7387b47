#include "tests/unit/proxy/config/fixture.h"

#define DENY_LIST "[rule ads]\nhost_file = list\naction = deny\n"

static bool is_denied(const struct config *config, const char *host)
{
    return rules_deny_host(config->rules, str_of(host)) != NULL;
}

static void the_usual_formats_are_read(void **state)
{
    (void)state;
    config_fixture_write("list", STR("\xEF\xBB\xBF# caf\xE9\r\n"
                                     "[Adblock Plus 2.0]\r\n"
                                     "! Title: a list\r\n"
                                     "\r\n"
                                     "  Exact.Example.  ; note\r\n"
                                     "*.below.example, .both.example\r\n"
                                     "||adblock.example^\r\n"
                                     "127.0.0.1 localhost localhost.localdomain\r\n"
                                     "fe80::1%lo0 localhost\r\n"
                                     "0.0.0.0 0.0.0.0\r\n"
                                     "0.0.0.0\tone.example two.example # three.example\r\n"
                                     "192.0.2.1 192.0.2.2\r\n"
                                     "\xEF\xBB\xBF\"joined.example\""));
    const struct config *config = config_fixture_load(DENY_LIST, NULL);
    static const char *const listed[] = {"exact.example",    "a.below.example", "both.example",
                                         "a.b.both.example", "adblock.example", "a.adblock.example",
                                         "one.example",      "two.example",     "192.0.2.1",
                                         "192.0.2.2",        "joined.example"};
    static const char *const unlisted[] = {
        "a.exact.example", "below.example", "localhost", "127.0.0.1",
        "0.0.0.0",         "three.example", "note",      "list"};
    for (size_t i = 0; i < COUNT_OF(listed); i++)
        assert_true(is_denied(config, listed[i]));
    for (size_t i = 0; i < COUNT_OF(unlisted); i++)
        assert_false(is_denied(config, unlisted[i]));
}

static void an_empty_list_matches_nothing(void **state)
{
    (void)state;
    config_fixture_write("list", STR(""));
    assert_false(is_denied(config_fixture_load(DENY_LIST, NULL), "example.com"));
    assert_null(config_fixture_apply("http://example.com/", NULL).name);
}

static void errors_name_the_line_of_the_list(void **state)
{
    (void)state;
    config_fixture_write("list", STR("a.example\nhttp://b.example/\n<html>\n"));
    assert_string_equal(
        config_fixture_refuse(DENY_LIST "host_file = absent\n", NULL),
        "list:2: \"http://b.example/\": expected a host alone, without a scheme, a path or a "
        "prefix length\n"
        "list:3: \"<html>\": a host name has only letters, digits, dots, - and _\n"
        "test.conf:4: rule.host_file: cannot read absent: No such file or directory\n");
}

static void a_million_names_load(void **state)
{
    (void)state;
    struct buf text = {0};
    for (unsigned i = 0; i < 1000000; i++) {
        buf_add(&text, STR(".ads"));
        buf_add_number(&text, i);
        buf_add(&text, STR(".example\n"));
    }
    config_fixture_write("list", buf_str(&text));
    const struct config *config = config_fixture_load(DENY_LIST, NULL);
    for (unsigned i = 0; i < 2000000; i += 999) {
        buf_clear(&text);
        buf_printf(&text, "www.ads%u.example", i);
        assert_int_equal(is_denied(config, buf_terminated(&text)), i < 1000000);
    }
    buf_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_usual_formats_are_read),
        cmocka_unit_test(an_empty_list_matches_nothing),
        cmocka_unit_test(errors_name_the_line_of_the_list),
        cmocka_unit_test(a_million_names_load),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
