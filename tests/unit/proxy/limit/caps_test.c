#include "proxy/limit/caps.h"

#include "tests/unit/proxy/config/fixture.h"

static void assert_caps(const struct config *config, struct traffic_kind kind, const char *client,
                        const char *text, const char *expected)
{
    struct address address;
    struct url url;
    assert_true(!client || address_parse(&address, str_of(client), 0));
    assert_null(url_parse(&url, str_of(text)));
    kind.url = &url;
    kind.requester.client = client ? &address : NULL;
    struct buf caps = {0}, names = {0};
    caps_find(&caps, config->limits, &kind);
    for (size_t at = 0; at < caps.len; at += sizeof(struct cap)) {
        const struct cap *cap = (const void *)(caps.ptr + at);
        buf_printf(&names, "%s=%uK;", cap->name, (unsigned)(cap->rate / 1024));
    }
    buf_add_char(&names, '.');
    assert_string_equal(buf_terminated(&names), expected);
    buf_free(&caps);
    buf_free(&names);
}

static void every_limit_that_matches_applies(void **state)
{
    (void)state;
    const struct config *config = config_fixture_load(
        "[proxy]\nauth_file = /dev/null\n"
        "[limit guests]\nclient = 10.9.0.0/16\nrate = 1K\ngroup_rate = 2K\nexempt_hits = yes\n"
        "[limit staff]\nuser = ada\nrate = 3K\n"
        "[limit images]\npath = \\.iso$\nrate = 4K\n"
        "[limit line]\nexcept_host = near.test\norigin_rate = 5K\n",
        STRINGS("limit.staff.rate=6K/s"));
    const struct traffic_kind miss = {0}, hit = {.is_hit = true}, fetch = {.is_from_origin = true},
                              tunnel = {.is_connect = true, .is_from_origin = true},
                              login = {.requester.user = STR("ada")};
    assert_caps(config, miss, "10.9.0.1", "http://a.test/",
                "guests client 10.9.0.1=1K;guests group =2K;.");
    assert_caps(config, miss, "10.8.0.1", "http://a.test/", ".");
    assert_caps(config, hit, "10.9.0.1", "http://a.test/a.iso", "images client 10.9.0.1=4K;.");
    assert_caps(config, login, "10.8.0.1", "http://a.test/", "staff user ada=6K;.");
    assert_caps(config, fetch, NULL, "http://a.test/a.iso", "line origin =5K;.");
    assert_caps(config, fetch, NULL, "http://near.test/", ".");
    assert_caps(config, tunnel, "10.9.0.1", "https://a.test/",
                "guests client 10.9.0.1=1K;guests group =2K;line origin =5K;.");
}

static void mistakes_are_named(void **state)
{
    (void)state;
    static const char *const rows[][2] = {
        {"[limit]\nrate = 1M\n", ":1: expected [limit NAME]"},
        {"[limit a]\nclient = 10.0.0.1\n", ":1: [limit a] needs a rate"},
        {"[limit a]\nrate = 0\n", "1K"},
        {"[limit a]\norigin_rate = 1M\nclient = 10.0.0.1\n",
         ":3: [limit a]: clients share fetches"},
        {"[limit a]\nrate = 1M\nuser = ada\n", ":3: [limit a]: user needs proxy.auth_file"},
        {"[rule a]\nrate = 1M\n", "the nearest is \"rate\" in [limit NAME]"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        config_fixture_assert_has(config_fixture_refuse(rows[i][0], NULL), rows[i][1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_limit_that_matches_applies),
        cmocka_unit_test(mistakes_are_named),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
