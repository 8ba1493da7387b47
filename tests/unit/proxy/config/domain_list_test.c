#include "tests/unit/proxy/config/fixture.h"

#include "proxy/config/text.h"

#define DENY_LIST "[rule ads]\nhost_file = list\naction = deny\n"

static bool is_denied(const struct config *config, const char *host)
{
    return rules_deny_host(config->rules, str_of(host)) != NULL;
}

/* Both are lists with blanks between the hosts. */
static void assert_denies(const struct config *config, const char *listed, const char *unlisted)
{
    struct str host;
    for (struct str rest = str_of(listed); text_next_word(&rest, " ", &host);)
        if (!rules_deny_host(config->rules, host))
            fail_msg("%.*s is allowed", STR_ARGS(host));
    for (struct str rest = str_of(unlisted); text_next_word(&rest, " ", &host);)
        if (rules_deny_host(config->rules, host))
            fail_msg("%.*s is denied", STR_ARGS(host));
}

static const struct config *load_list(const char *text)
{
    config_fixture_write("list", str_of(text));
    return config_fixture_load(DENY_LIST, NULL);
}

static void assert_warns(const struct config *config, const char *expected)
{
    assert_int_equal(config->warnings.len, strlen(expected));
    assert_true(str_equal(buf_str(&config->warnings), str_of(expected)));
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
    const struct config *config = config_fixture_load(DENY_LIST, NULL);
    assert_false(is_denied(config, "example.com"));
    assert_warns(config,
                 "list: the file is empty, so it lists nothing. Has its download failed?\n");
    assert_null(config_fixture_apply("http://example.com/", NULL).name);
}

static void filters_are_applied_where_a_proxy_can_and_the_rest_is_counted(void **state)
{
    (void)state;
    const struct config *config = load_list("[Adblock Plus 2.0]\n"
                                            "@@||early.ads.example^\n"
                                            "||ads.example^\n"
                                            "||third.example^$third-party\n"
                                            "||important.example^$important\n"
                                            "||adguard.example^|\n"
                                            "|exact.example^\n"
                                            "@@||ok.ads.example^|\n"
                                            "@@||script.ads.example^$script,domain=a.example\n"
                                            "||path.example^*/banner\n"
                                            "||path.example/banner^\n"
                                            "site.example##.banner\n"
                                            "site.example,other.example#@#.banner\n"
                                            "/^ad[0-9]+\\./\n"
                                            "||one.example^, ||two.example^\n"
                                            "noted.example#note\n");
    assert_denies(
        config,
        "ads.example a.ads.example script.ads.example a.important.example adguard.example "
        "exact.example one.example a.two.example noted.example",
        "ok.ads.example a.ok.ads.example early.ads.example third.example a.exact.example "
        "path.example site.example other.example");
    assert_warns(config, "list:4: skipped 7 of the file's lines, starting with "
                         "\"||third.example^$third-party\": its option depends on what only a "
                         "browser knows\n");
}

static void the_lines_of_dnsmasq_and_unbound_are_read(void **state)
{
    (void)state;
    const struct config *config = load_list("address=/a.example/b.example/0.0.0.0\n"
                                            "address=/c.example/#\n"
                                            "local=/d.example/\n"
                                            "server=/e.example/\n"
                                            "server=/ok.e.example/#\n"
                                            "server:\n"
                                            "  local-zone: \"f.example.\" always_nxdomain\n"
                                            "  local-zone: \"ok.f.example\" always_transparent\n"
                                            "  local-data: \"g.example. 60 IN A 0.0.0.0\"\n");
    assert_denies(config,
                  "a.example x.b.example c.example x.d.example e.example x.f.example g.example",
                  "ok.e.example x.ok.f.example x.g.example 0.0.0.0 server");
    assert_warns(config, "");
}

static void international_names_are_read_as_browsers_send_them(void **state)
{
    (void)state;
    const struct config *config =
        load_list("B\xC3\x9C"
                  "cher.example\n"
                  "||fa\xC3\x9F.example^\n"
                  "0.0.0.0 \xE2\x98\x83.example caf\xE9.example last.example\n");
    assert_denies(config, "xn--bcher-kva.example a.xn--fa-hia.example xn--n3h.example last.example",
                  "fass.example");
    assert_true(str_starts_with(buf_str(&config->warnings), STR("list:3: skipped 1 ")));
    assert_denies(config_fixture_load("[rule a]\nhost = *.b\xC3\xBC"
                                      "cher.example\naction = deny\n",
                                      NULL),
                  "a.xn--bcher-kva.example", "xn--bcher-kva.example");
}

static void squidguard_lists_are_of_whole_domains(void **state)
{
    (void)state;
    assert_denies(load_list("social.example\n"), "social.example", "www.social.example");
    assert_denies(config_fixture_load(DENY_LIST "whole_domains = yes\n", NULL),
                  "social.example www.social.example", "antisocial.example");

    config_fixture_write("social/domains", STR("social.example\n"));
    config_fixture_write("social/urls", STR("video.example/chat\nphoto.example\n"));
    const struct config *config =
        config_fixture_load("[rule a]\nhost_file = social\naction = deny\n", NULL);
    assert_denies(config, "www.social.example", "video.example photo.example");
    assert_warns(config, "social/urls:1: skipped 2 of the file's lines, starting with "
                         "\"video.example/chat\": it is for some URLs, and not for a whole host\n");
}

static void a_file_with_nothing_to_use_is_an_error(void **state)
{
    (void)state;
    config_fixture_write("list", STR("# URLs\nhttp://b.example/\nhttp://c.example/\n"));
    config_fixture_write("page", STR("\n<html>\nNot Found\n</html>\n"));
    config_fixture_write("folder/other", STR("a.example\n"));
    assert_string_equal(
        config_fixture_refuse(
            DENY_LIST "host_file = absent\nhost_file = page\nhost_file = folder\n", NULL),
        "list:2: \"http://b.example/\": expected a host alone, without a scheme, a path or a "
        "prefix length; no line of the file can be used\n"
        "test.conf:4: rule.host_file: cannot read absent: No such file or directory\n"
        "page: it is a web page, and not a list; download it again\n"
        "test.conf:6: rule.host_file: cannot read folder/domains: No such file or directory\n");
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
        cmocka_unit_test(filters_are_applied_where_a_proxy_can_and_the_rest_is_counted),
        cmocka_unit_test(the_lines_of_dnsmasq_and_unbound_are_read),
        cmocka_unit_test(international_names_are_read_as_browsers_send_them),
        cmocka_unit_test(squidguard_lists_are_of_whole_domains),
        cmocka_unit_test(a_file_with_nothing_to_use_is_an_error),
        cmocka_unit_test(a_million_names_load),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
