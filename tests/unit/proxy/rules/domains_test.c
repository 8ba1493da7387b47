#include "proxy/rules/domains.h"

#include "tests/unit/proxy/config/fixture.h"

static void a_name_and_a_set_match_alike(void **state)
{
    (void)state;
    static const struct {
        const char *pattern, *host;
        bool matches;
    } examples[] = {
        {"example.com", "example.com", true},
        {"Example.COM.", "eXample.com", true},
        {"example.com", "EXAMPLE.com.", true},
        {"example.com", "www.example.com", false},
        {"example.com", "", false},
        {"*.example.com", "example.com", false},
        {"*.example.com", "a.b.example.com.", true},
        {".example.com", "example.com", true},
        {".example.com", "a.example.com", true},
        {".good.example", "notgood.example", false},
        {".example.com", "example.com.evil.test", false},
        {".example.com", "com", false},
        {"[2001:DB8::1]", "2001:db8:0:0::0001", true},
        {"2001:db8::1", "2001:db8::2", false},
        {"192.0.2.1", "::ffff:c000:201", true},
    };
    for (size_t i = 0; i < COUNT_OF(examples); i++) {
        struct domain domain;
        struct domains *set = NULL;
        struct str host = str_of(examples[i].host);
        assert_null(domain_parse(&domain, str_of(examples[i].pattern)));
        assert_false(domains_match(set, host));
        assert_null(domains_add(&set, &domain));
        if (domain_matches(&domain, host) != examples[i].matches ||
            domains_match(set, host) != examples[i].matches)
            fail_msg("%s against %s", examples[i].pattern, examples[i].host);
        domains_free(set);
    }
}

static void what_is_not_a_host_is_refused(void **state)
{
    (void)state;
    struct domain domain;
    for (const char *const *text = STRINGS("", ".", "*", "*.", "..a", "a..b", "*a.b", "a.*", "a b",
                                           "a:80", "[a]", "[::1", "a/b", "u@a");
         *text; text++)
        assert_non_null(domain_parse(&domain, str_of(*text)));

    char name[DOMAIN_NAME_MAX + 1];
    memset(name, 'a', sizeof name);
    assert_non_null(domain_parse(&domain, (struct str){name, sizeof name}));
    assert_null(domain_parse(&domain, (struct str){name, DOMAIN_NAME_MAX}));
    assert_true(domain_matches(&domain, (struct str){name, DOMAIN_NAME_MAX}));
    assert_false(domain_matches(&domain, (struct str){name, sizeof name}));
}

static void a_name_is_held_once_with_all_its_scopes(void **state)
{
    (void)state;
    struct domain domain;
    struct domains *set = NULL;
    for (const char *const *text = STRINGS("b.test", "*.a.test", "*.B.test", "b.test."); *text;
         text++) {
        assert_null(domain_parse(&domain, str_of(*text)));
        assert_null(domains_add(&set, &domain));
    }
    struct buf listing = {0};
    for (size_t cursor = 0; domains_next(set, &cursor, &domain); buf_add_char(&listing, ' '))
        domain_write(&listing, &domain);
    assert_string_equal(buf_terminated(&listing), ".b.test *.a.test ");
    buf_free(&listing);
    domains_free(set);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_name_and_a_set_match_alike),
        cmocka_unit_test(what_is_not_a_host_is_refused),
        cmocka_unit_test(a_name_is_held_once_with_all_its_scopes),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
