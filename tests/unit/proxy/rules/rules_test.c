#include <pthread.h>

#include "tests/unit/proxy/config/fixture.h"

#define MIRRORS                                                                                    \
    "[rule repo]\n"                                                                                \
    "mirror = a.example/debian, b.example:8080/pub/~linux/debian, *.c.example, [::1]:81\n"         \
    "mirror = a.example/debian/old\n"                                                              \
    "ttl = 1d\n"

static void assert_rule(const char *url, const char *name)
{
    const char *found = config_fixture_apply(url, NULL).name;
    if (strcmp(found ? found : "none", name) != 0)
        fail_msg("%s matched %s, not %s", url, found ? found : "none", name);
}

static void assert_key(const char *url, const char *expected)
{
    const char *key;
    struct ruling ruling = config_fixture_apply(url, &key);
    assert_string_equal(key, expected);
    assert_int_equal(ruling.shared_key, str_starts_with(str_of(key), STR("mirror://")));
}

static void without_a_match_the_url_is_the_key(void **state)
{
    (void)state;
    config_fixture_load(MIRRORS, NULL);
    const char *key;
    struct ruling ruling = config_fixture_apply("HTTP://Example.COM:80/A/../%7e?B", &key);
    assert_string_equal(key, "http://example.com/A/../%7e?B");
    assert_null(ruling.name);
    assert_int_equal(ruling.action, RULE_CACHE);
    assert_int_equal(ruling.freshness.mode, LIFETIME_FROM_ORIGIN);
    assert_false(ruling.use_https || ruling.freshness.immutable || ruling.shared_key);
}

static void the_first_match_wins_unless_a_later_one_denies(void **state)
{
    (void)state;
    const struct config *config = config_fixture_load(
        "[rule both]\nhost = a.example\npath = ^/x\npath = y$\naction = bypass\n"
        "[Rule \"Host\"]\nhost = .example\n"
        "[rule secret]\nhost = a.example\npath = ^/x/secret\naction = deny\n"
        "[rule ads]\nhost = ads.example\naction = deny\n",
        NULL);
    assert_rule("http://a.example:81/x", "both");
    assert_rule("http://a.example/y?z", "both");
    assert_rule("http://a.example/z?y", "host");
    assert_rule("http://b.example/x", "host");
    assert_rule("http://a.test/x", "none");
    assert_rule("http://a.example/x/secret", "secret");
    assert_rule("https://ADS.example.:8443", "ads");
    assert_int_equal(config_fixture_apply("http://a.example/x", NULL).action, RULE_BYPASS);
    assert_int_equal(config_fixture_apply("http://ads.example/", NULL).action, RULE_DENY);
    assert_string_equal(rules_deny_host(config->rules, STR("Ads.Example.")), "ads");
    assert_null(rules_deny_host(config->rules, STR("a.example")));
}

static void a_deny_rule_with_only_exceptions_denies_all_the_rest(void **state)
{
    (void)state;
    config_fixture_write("allowed", STR(".b.example\n"));
    const struct config *config = config_fixture_load(
        "[rule only]\nexcept_host = a.example\nexcept_host_file = allowed\naction = deny\n", NULL);
    assert_rule("http://A.Example.:81/", "none");
    assert_rule("http://www.b.example/", "none");
    assert_rule("http://www.a.example/", "only");
    assert_rule("http://a.example.test/", "only");
    assert_rule("http://C.EXAMPLE./", "only");
    assert_rule("http://[::1]/", "only");
    assert_null(rules_deny_host(config->rules, STR("a.example")));
    assert_null(rules_deny_host(config->rules, STR("B.example.")));
    assert_string_equal(rules_deny_host(config->rules, STR("Bb.example.")), "only");

    config_fixture_load("[rule only]\nexcept_host_file = /dev/null\naction = deny\n", NULL);
    assert_rule("http://a.example/", "only");
}

static void an_exception_beats_hosts_mirrors_and_paths(void **state)
{
    (void)state;
    config_fixture_load(
        MIRRORS "except_host = old.c.example\n"
                "[rule no]\nhost = .test\nexcept_host = a.test\npath = ^/x\naction = deny\n",
        NULL);
    assert_rule("http://new.c.example/x", "repo");
    assert_key("http://old.c.example/x", "http://old.c.example/x");
    assert_rule("http://b.test/x", "no");
    assert_rule("http://b.test/y", "none");
    assert_rule("http://a.test/x", "none");
    assert_rule("http://d.example/x", "none");
}

static void actions_reach_the_ruling(void **state)
{
    (void)state;
    config_fixture_load("[rule a]\nhost = a\nttl = 30d\nimmutable = yes\nignore_query = yes\n"
                        "[rule b]\nhost = b\ndefault_ttl = 1h\nhttps = yes\n"
                        "[rule c]\nhost = c\nttl = 0\n",
                        NULL);
    struct freshness_rule a = config_fixture_apply("http://a/", NULL).freshness;
    struct freshness_rule b = config_fixture_apply("http://b/", NULL).freshness;
    struct freshness_rule c = config_fixture_apply("http://c/", NULL).freshness;
    assert_true(a.mode == LIFETIME_OVERRIDE && a.lifetime == 30 * 86400 && a.immutable);
    assert_true(b.mode == LIFETIME_DEFAULT && b.lifetime == 3600 && !b.immutable);
    assert_true(c.mode == LIFETIME_OVERRIDE && c.lifetime == 0);
    assert_key("http://a/x?y?z", "http://a/x");
    assert_key("http://a?y", "http://a/");
    assert_key("http://b/x?y", "http://b/x?y");
    assert_true(config_fixture_apply("http://b:80/", NULL).use_https);
    assert_false(config_fixture_apply("http://b:81/", NULL).use_https);
    assert_false(config_fixture_apply("https://b:80/", NULL).use_https);
    assert_false(config_fixture_apply("http://a/", NULL).use_https);
}

static void no_spelling_dodges_a_deny(void **state)
{
    (void)state;
    config_fixture_load("[rule no]\nhost = a.example\npath = ^/secret/.*\\.exe$\naction = deny\n",
                        NULL);
    static const char *const denied[] = {
        "http://A.EXAMPLE.:81/secret/a.exe?x",
        "http://a.example/%73ecret/a%2Eex%65",
        "http://a.example/x/../secret/./a.exe",
        "http://a.example/../../secret/a.exe",
        "http://a.example/x/%2e%2e/secret/a.exe",
        "http://a.example//secret/a.exe",
        "http://a.example/secret%2Fa.exe",
        "http://a.example/secret\\a.exe",
        "http://a.example/secret/%0A.exe",
        "http://a.example/x/..;/secret/a.exe",
        "http://a.example/x/../secret//../a.exe",
        "http://a.example/x/../secret/a%2F..%2F..%2Fb/../a.exe",
    };
    for (size_t i = 0; i < COUNT_OF(denied); i++)
        assert_rule(denied[i], "no");
    assert_rule("http://a.example/secret/a.txt?.exe", "none");
    assert_rule("http://a.example/x/../public//", "no"); /* origins disagree on such paths */
    assert_rule("http://a.example/x/../public/a.exe", "none");
    assert_rule("http://a.example/group%2Fproject//a.exe", "none");
    assert_rule("http://b.example/x/..%2Fsecret/a.exe", "none");
}

static void a_runaway_pattern_is_stopped(void **state)
{
    (void)state;
    const char *url =
        "http://a/aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa!";
    for (const char *const *path =
             STRINGS("rule.slow.path=^/(a|aa)+$", "rule.slow.path=(*NO_JIT)^/(a|aa)+$");
         *path; path++) {
        config_fixture_load("", STRINGS(*path, "rule.slow.action=deny"));
        assert_rule(url, "slow");
        assert_rule("http://a/aaaa!", "none");
        config_fixture_load("", STRINGS(*path, "rule.slow.ttl=1y"));
        assert_rule(url, "none");
        assert_rule("http://a/aaaa", "slow");
    }
}

static void mirrors_share_a_key(void **state)
{
    (void)state;
    config_fixture_load(MIRRORS, NULL);
    static const char *const urls[] = {
        "http://a.example/debian/p/g++~1%3a.deb",
        "http://A.Example:80/debian/p/g%2b%2B%7e1%3A.deb",
        "https://a.example/debian/p/g++%7E1%3a.deb",
        "http://a.example/debian/old/p/g++~1%3a.deb",
        "http://b.example:8080/pub/%7elinux/debian/p/g++~1%3a.deb",
        "http://x.y.c.example/p/g++~1%3a.deb",
        "http://[0::1]:81/p/g++~1%3a.deb",
    };
    for (size_t i = 0; i < COUNT_OF(urls); i++)
        assert_key(urls[i], "mirror://repo/p/g++~1%3A.deb");
    assert_key("http://a.example/debian/%61?b=%2b", "mirror://repo/%61?b=%2b");
    assert_key("http://x.c.example?q", "mirror://repo/?q");
    config_fixture_load(MIRRORS "ignore_query = yes\n", NULL);
    assert_key("http://a.example/debian/a?b", "mirror://repo/a");
}

static void nothing_else_can_fill_a_shared_key(void **state)
{
    (void)state;
    config_fixture_load(MIRRORS, NULL);
    static const char *const urls[] = {
        "http://evil.example/debian/x",
        "http://repo/x",
        "http://a.example.evil.test/debian/x",
        "http://x.a.example/debian/x",
        "http://a.example./debian/x",
        "http://c.example/x",
        "http://evilc.example/x",
        "http://a.example:8080/debian/x",
        "http://a.example:443/debian/x",
        "https://a.example:80/debian/x",
        "http://b.example/pub/~linux/debian/x",
        "http://b.example:8080/debian/x",
        "http://a.example/debian",
        "http://a.example/debian-evil/x",
        "http://a.example/Debian/x",
        "http://a.example/%64ebian/x",
        "http://a.example/upload/debian/x",
        "http://a.example/upload?/debian/x",
        "http://a.example/upload/../debian/x",
        "http://a.example/debian/../upload/x",
        "http://a.example/debian/%2e%2E/upload/x",
        "http://a.example/debian/..%2fupload/x",
        "http://a.example/debian/..\\upload/x",
        "http://a.example/debian/..;/upload/x",
        "http://a.example/debian/%252e%252e/upload/x",
        "http://a.example/debian%2Fx",
        "http://a.example/debian//x",
        "http://a.example/debian/./x",
        "http://a.example/debian/x%00",
    };
    for (size_t i = 0; i < COUNT_OF(urls); i++) {
        assert_key(urls[i], urls[i]);
        assert_rule(urls[i], "none");
    }
}

static void a_host_beside_mirrors_keeps_its_own_keys(void **state)
{
    (void)state;
    config_fixture_load(MIRRORS "host = own.example\n", NULL);
    assert_rule("http://own.example/debian/x", "repo");
    assert_key("http://own.example/debian/x", "http://own.example/debian/x");
}

static void naming_a_rule_again_extends_it(void **state)
{
    (void)state;
    config_fixture_load(MIRRORS "[rule all]\npath = ^/\n[rule REPO]\nmirror = mine.lan/d\n", NULL);
    assert_key("http://mine.lan/d/x", "mirror://repo/x");
    assert_key("http://a.example/debian/x", "mirror://repo/x");
    config_fixture_assert_has(config_fixture_refuse(MIRRORS "[rule repo]\nttl = 2d\n", NULL),
                              "test.conf:6: rule.ttl: set already at test.conf:4");
}

/* Returns NULL if any ruling was wrong. */
static void *consult(void *rules)
{
    struct buf key = {0};
    struct url urls[2];
    bool ok = !url_parse(&urls[0], STR("http://a.example/debian/g%2b.deb")) &&
              !url_parse(&urls[1], STR("http://a.example/debian/g%2b.txt"));
    for (size_t i = 0; ok && i < 20000; i++) {
        buf_clear(&key);
        ok = rules_apply(rules, &urls[i % 2], &key).shared_key == (i % 2 == 0);
    }
    buf_free(&key);
    return ok ? rules : NULL;
}

static void threads_consult_the_rules_at_once(void **state)
{
    (void)state;
    struct rules *rules = config_fixture_load(MIRRORS "path = (g\\+)\\.deb$\n", NULL)->rules;
    pthread_t threads[4];
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        assert_int_equal(pthread_create(&threads[i], NULL, consult, rules), 0);
    for (size_t i = 0; i < COUNT_OF(threads); i++) {
        void *result;
        assert_int_equal(pthread_join(threads[i], &result), 0);
        assert_non_null(result);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(without_a_match_the_url_is_the_key),
        cmocka_unit_test(the_first_match_wins_unless_a_later_one_denies),
        cmocka_unit_test(a_deny_rule_with_only_exceptions_denies_all_the_rest),
        cmocka_unit_test(an_exception_beats_hosts_mirrors_and_paths),
        cmocka_unit_test(actions_reach_the_ruling),
        cmocka_unit_test(no_spelling_dodges_a_deny),
        cmocka_unit_test(a_runaway_pattern_is_stopped),
        cmocka_unit_test(mirrors_share_a_key),
        cmocka_unit_test(nothing_else_can_fill_a_shared_key),
        cmocka_unit_test(a_host_beside_mirrors_keeps_its_own_keys),
        cmocka_unit_test(naming_a_rule_again_extends_it),
        cmocka_unit_test(threads_consult_the_rules_at_once),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
