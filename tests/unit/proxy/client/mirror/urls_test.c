/* URLs on their way into the mirror, and out of it. */
#include "tests/unit/base/check.h"
#include "tests/unit/proxy/config/fixture.h"

#include "proxy/client/mirror/token.h"

#define RULES                                                                                      \
    "[rule a]\nhost = *.any.test a.test b.test\nregistry = oci\n"                                  \
    "[rule c]\nhost = c.test\npath = ^/in/\nregistry = npm\n"

/* `expected` is NULL if it is refused. */
static void check_target(const struct config *config, const char *path, const char *expected)
{
    struct mirror_target target = {0};
    struct problem problem = {0};
    bool is_read = mirror_target_read(&target, config, str_of(path), &problem);
    check_number(path, problem.status, expected ? 0 : 403);
    if (is_read && expected)
        check_text(path, buf_str(&target.text), expected);
    mirror_target_free(&target);
}

TEST(a_path_names_its_origin)
{
    static const char *const rows[][2] = {
        {"/mirror/a.test", "https://a.test/"},
        {"/mirror/A.test:8443?x", "https://A.test:8443/?x"},
        {"/mirror/~c.test/in/%2f?ns=b.test", "https://c.test/in/%2f?ns=b.test"},
        {"/mirror/c.test/out/", NULL},
        {"/mirror/a.test:0/", NULL},
        {"/v2", "https://a.test/v2/"},
        {"/v2/x.y/z/tags/list?n=1", "https://a.test/v2/x.y/z/tags/list?n=1"},
        {"/v2/b.test__5000/z/tags/list", "https://b.test:5000/v2/z/tags/list"},
        {"/v2/b.test/z?n=1&ns=x.any.test&m", "https://x.any.test/v2/b.test/z?n=1&m"},
        {"/v2/_token?scope=repository%3Ab.test%2Fz%3Apull", "https://b.test/v2/"},
        {"/v2/z?ns=" HUB_NAME, NULL},
        {"/v2/z?ns=a.test%00.other.test", NULL},
        {"/v2/z?ns=a.test%2F", NULL},
        {"/v2/?ns=c.test", NULL},
    };
    const struct config *config = config_fixture_load(RULES, NULL);
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_target(config, rows[i][0], rows[i][1]);
}

TEST(the_hub_is_the_default_if_it_is_listed)
{
    const struct config *config = config_fixture_load(RULES "[rule a]\nhost = " HUB_HOST, NULL);
    check_target(config, "/v2/z", "https://" HUB_HOST "/v2/z");
    check_target(config, "/v2/z?ns=" HUB_NAME, "https://" HUB_HOST "/v2/z");
    check_target(config_fixture_load("", NULL), "/v2/", NULL);
    config_fixture_assert_has(
        config_fixture_refuse(RULES, STRINGS("mirror.default_registry=c.test")),
        "no rule with registry = oci lists c.test");
}

TEST(a_link_leads_to_the_same_file)
{
    static const char *const rows[][2] = {
        {"HTTPS://a.test:1/x#y", "http://m:2/mirror/a.test:1/x#y"},
        {"https:&#x2F;&#47;a.test\\u002Fx?a\\u0026b", "http://m:2/mirror/a.test/x?a\\u0026b"},
        {"https://a.test/\\\\/", "http://m:2/mirror/a.test/\\\\/"},
        {"http://a.test/x", "http://m:2/mirror/a.test/x"},
        {"/in/x", "http://m:2/mirror/c.test/in/x"},
        {"/out/x", "https://c.test/out/x"},
        {"//other.test/x", "https://other.test/x"},
        {"http://a.test:8080/x", NULL},
        {"https://user:password@a.test/x", NULL},
        {"https:\\/\\/a.test.other.test\\/x", NULL},
        {"x/https://a.test/", NULL},
        {"", NULL},
    };
    struct url page;
    assert_null(url_parse(&page, STR("https://c.test/in/page")));
    struct link_context context = {config_fixture_load(RULES, NULL)->rules, &page,
                                   .mirror = STR("m:2")};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf out = {0};
        link_write(&out, &context, str_of(rows[i][0]));
        check_written(rows[i][0], &out, rows[i][1] ? rows[i][1] : rows[i][0]);
    }
}

TEST(a_token_is_asked_for_in_the_registrys_words)
{
    struct buf out = {0};
    token_write_url(&out,
                    STR("Basic realm=\"no\", bearer service=\"a, b\" , Realm = \"https://t/?k=1\""),
                    STR("account=ann&ns=a.test&service=x&scope=repository:a.test/b:pull,push+"
                        "repository%3Aa.test%2Fc%3Apull&scope=registry:catalog:*"),
                    STR("a.test/"));
    check_written("", &out,
                  "https://t/?k=1&service=a%2C%20b&account=ann&scope=repository%3Ab%3Apull%2Cpush+"
                  "repository%3Ac%3Apull&scope=registry%3Acatalog%3A*");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_path_names_its_origin),
        cmocka_unit_test(the_hub_is_the_default_if_it_is_listed),
        cmocka_unit_test(a_link_leads_to_the_same_file),
        cmocka_unit_test(a_token_is_asked_for_in_the_registrys_words),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
