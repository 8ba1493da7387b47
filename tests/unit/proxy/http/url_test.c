#include "proxy/http/url.h"

#include "tests/unit/base/check.h"

TEST(urls_have_one_normal_form)
{
    static const struct {
        const char *text, *authority, *normal;
    } rows[] = {
        {"HTTP://Example.ORG", "Example.ORG", "http://example.org/"},
        {"http://a:080/B/../%7e?Q=@", "a:080", "http://a/B/../%7e?Q=@"},
        {"http://a:?q/r", "a:", "http://a/?q/r"},
        {"https://a:443//", "a:443", "https://a//"},
        {"https://a:80/", "a:80", "https://a:80/"},
        {"http://[2001:DB8::1]:65535/", "[2001:DB8::1]:65535", "http://[2001:db8::1]:65535/"},
        {"http://192.0.2.1/", "192.0.2.1", "http://192.0.2.1/"},
        {"http://1.2.a_b-3./", "1.2.a_b-3.", "http://1.2.a_b-3./"},
        {"FTP://a:21/b", "a:21", "ftp://a/b"},
        {"http://u:p@q@a:81/@", "a:81", "http://a:81/@"},
        {"http://0xygen/", "0xygen", "http://0xygen/"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct url url;
        check_number(rows[i].text, url_parse(&url, str_of(rows[i].text)) == NULL, true);
        check_text(rows[i].text, url.authority, rows[i].authority);
        struct buf out = {0};
        url_write(&out, &url);
        check_written(rows[i].text, &out, rows[i].normal);
    }
}

TEST(bad_urls_say_what_is_wrong)
{
    static const struct {
        const char *text, *fault;
    } rows[] = {
        {"", "scheme"},
        {"gopher://a/", "scheme"},
        {"http:/a", "scheme"},
        {"http://", "missing"},
        {"http://:80/", "missing"},
        {"http://a@/", "missing"},
        {"http://a\\b/", "character"},
        {"http://a%2eb/", "character"},
        {"http://\xc3\xa9/", "character"},
        {"http://a#@b", "fragment"},
        {"http://a..b/", "empty label"},
        {"http://./", "empty label"},
        {"http://a/#", "fragment"},
        {"http://a/b c", "space"},
        {"http://a/\r\n", "control"},
        {"http://a:0/", "port"},
        {"http://a:65536/", "port"},
        {"http://a:+1/", "port"},
        {"http://a:1:2/", "port"},
        {"http://[::1/", "bracket"},
        {"http://[::1]80/", "port"},
        {"http://[]/", "IPv6"},
        {"http://[192.0.2.1]/", "IPv6"},
        {"http://[fe80::1%25lo]/", "zone"},
        {"http://::1/", "missing"},
        {"http://0x7f.1/", "IPv4"},
        {"http://017.0.0.1/", "IPv4"},
        {"http://2130706433/", "IPv4"},
        {"http://127.1/", "IPv4"},
        {"http://0X7F000001/", "IPv4"},
        {"http://127.0.0.1./", "IPv4"},
    };
    struct url url;
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_mentions(rows[i].text, url_parse(&url, str_of(rows[i].text)), rows[i].fault);
}

TEST(an_authority_has_a_bounded_host_and_a_port)
{
    struct url url;
    check_mentions("no default", url_parse_authority(&url, STR("a:"), 0), "port is missing");
    struct buf host = {0};
    add_repeated(&host, "a", URL_HOST_MAX);
    assert_null(url_parse_authority(&url, buf_str(&host), 8080));
    assert_int_equal(url.port, 8080);
    buf_add_char(&host, 'a');
    check_mentions("long", url_parse_authority(&url, buf_str(&host), 80), "too long");
    buf_free(&host);
}

TEST(references_resolve_only_within_the_origin)
{
    static const struct {
        const char *reference, *resolved; /* empty: refused */
    } rows[] = {
        {"", "http://a/b/c/d?q"},
        {"#f", "http://a/b/c/d?q"},
        {"?y", "http://a/b/c/d?y"},
        {"g", "http://a/b/c/g"},
        {"./g/?y/../z#f", "http://a/b/c/g/?y/../z"},
        {".", "http://a/b/c/"},
        {"..", "http://a/b/"},
        {"../../../g", "http://a/g"},
        {"g//../h", "http://a/b/c/g/h"},
        {"..g", "http://a/b/c/..g"},
        {"/", "http://a/"},
        {"/g:h/./i", "http://a/g:h/i"},
        {"//A/g", "http://a/g"},
        {"HTTP://A:80", "http://a/"},
        {"http://a?y", "http://a/?y"},
        {"http://a/g/../h", "http://a/h"},
        {"//b/g", ""},
        {"http://a:81/", ""},
        {"https://a:80/", ""},
        {"http://a@b/", ""},
        {"mailto:a", ""},
        {"/g h", ""},
    };
    struct url base;
    assert_null(url_parse(&base, STR("http://a/b/c/d?q")));
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf out = {0};
        bool is_written = url_write_reference(&out, &base, str_of(rows[i].reference));
        check_number(rows[i].reference, is_written, rows[i].resolved[0] != '\0');
        check_written(rows[i].reference, &out, rows[i].resolved);
    }
    struct buf out = {0};
    assert_null(url_parse(&base, STR("https://a?q/r")));
    assert_true(url_write_reference(&out, &base, STR("g")));
    check_written("empty base path", &out, "https://a/g");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(urls_have_one_normal_form),
        cmocka_unit_test(bad_urls_say_what_is_wrong),
        cmocka_unit_test(an_authority_has_a_bounded_host_and_a_port),
        cmocka_unit_test(references_resolve_only_within_the_origin),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
