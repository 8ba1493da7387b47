#include "tests/unit/storage/check.h"

#include "storage/member/nbd_url.h"

TEST(a_url_gives_host_port_and_export)
{
    static const struct {
        const char *text, *host;
        unsigned port;
        const char *name;
    } examples[] = {
        {"nbd://host", "host", 10809, ""},
        {"nbd://host/", "host", 10809, ""},
        {"NBD://Host.LAN:1/Disk", "host.lan", 1, "Disk"},
        {"nbd://10.0.0.1:65535//dev/sdb", "10.0.0.1", 65535, "/dev/sdb"},
        {"nbd://[2001:DB8:0::1]", "2001:db8::1", 10809, ""},
        {"nbd://[::1]:99/a%20b%2f:@", "::1", 99, "a b/:@"},
    };
    for (size_t i = 0; i < sizeof examples / sizeof *examples; i++) {
        struct nbd_url url;
        assert_true(nbd_url_is_meant(examples[i].text));
        assert_null(nbd_url_parse(examples[i].text, &url));
        assert_string_equal(url.host, examples[i].host);
        assert_int_equal(url.port, examples[i].port);
        assert_string_equal(url.name, examples[i].name);
    }
}

TEST(a_malformed_url_is_explained)
{
    char too_long[NBD_URL_MAX + 1] = "nbd://";
    memset(too_long + 6, 'a', NBD_URL_MAX - 6);
    const char *const examples[][2] = {
        {"nbd://", "expected a host"},
        {"nbd://:1/x", "expected a host"},
        {"nbd://h:/x", "port"},
        {"nbd://h:65536", "port"},
        {"nbd://h:1x", "port"},
        {"nbd://h:99999999999999999999999", "port"},
        {"nbd://[::1", "IPv6"},
        {"nbd://[host]/x", "IPv6"},
        {"nbd://fe80::1/x", "brackets"},
        {"nbd://[::1]x", "expected nbd://"},
        {"nbd://me:word@h", "user names"},
        {"nbd://h/x?tls=on", "takes no ?"},
        {"nbd://h/%", "hexadecimal"},
        {"nbd://h/%4", "hexadecimal"},
        {"nbd://h/%00", "hexadecimal"},
        {"nbd://h/a\nb", "control"},
        {"nbds://h/x", "only nbd://"},
        {"nbd+unix:///x", "only nbd://"},
        {too_long, "255 bytes"},
    };
    for (size_t i = 0; i < sizeof examples / sizeof *examples; i++) {
        const char *fault = nbd_url_parse(examples[i][0], &(struct nbd_url){0});
        assert_true(nbd_url_is_meant(examples[i][0]));
        assert_true(fault && strstr(fault, examples[i][1]));
    }
}

TEST(paths_stay_paths_and_spellings_are_compared)
{
    assert_false(nbd_url_is_meant("/dev/nbd0") || nbd_url_is_meant("nbd") ||
                 nbd_url_is_meant("nbd:/x") || nbd_url_is_meant("./nbd://x"));
    assert_true(nbd_url_same("nbd://[0::1]/a", "nbd://[::1]:10809/%61"));
    assert_false(nbd_url_same("nbd://h/a", "nbd://h/A") || nbd_url_same("nbd://h", "nbd://h:1") ||
                 nbd_url_same("nbd://h", "nbd://i") || nbd_url_same("a", "a"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_url_gives_host_port_and_export),
        cmocka_unit_test(a_malformed_url_is_explained),
        cmocka_unit_test(paths_stay_paths_and_spellings_are_compared),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
