#include "tests/unit/base/check.h"
#include "tests/unit/proxy/config/fixture.h"

#include "proxy/rules/games.h"

#define RULE "[rule games]\ncache_domains = lists\n"
#define CATALOGUE(services) "{\"cache_domains\": [\n" services "\n]}"
#define ARCADE "{\"name\": \"Arcade\", \"domain_files\": [\"a.txt\", \"more.txt\"]}"
#define BOARD "{\"name\": \"board\", \"mixed_content\": true, \"domain_files\": [\"b.txt\"]}"

static void write_repository(const char *catalogue)
{
    config_fixture_write("lists/cache_domains.json", str_of(catalogue));
    config_fixture_write("lists/a.txt", STR("# servers\r\n*.arcade.test\r\n"));
    config_fixture_write("lists/more.txt", STR("both.test"));
    config_fixture_write("lists/b.txt", STR("both.test\nboard.test\n"));
}

TEST(only_what_surely_names_one_file_shares_a_key)
{
    static const char *const rows[][2] = {
        {"http://a.b.arcade.test/x%7e%2c?token=1", "mirror://games:arcade/x~%2C"},
        {"http://BOTH.test:80", "mirror://games:arcade/"},
        {"http://board.test/x", "mirror://games:board/x"},
        {"http://board.test//x?token=1", "http://board.test//x"},
        {"http://board.test./x", "http://board.test./x"},
        {"http://board.test:8080/x?user=1", "http://board.test:8080/x?user=1"},
        {"https://board.test/x?user=1", "https://board.test/x?user=1"},
        {"http://arcade.test/x?1", "http://arcade.test/x?1"},
    };
    write_repository("\xEF\xBB\xBF" CATALOGUE(ARCADE "," BOARD));
    config_fixture_load(RULE, NULL);
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *key;
        struct ruling ruling = config_fixture_apply(rows[i][0], &key);
        check_text(rows[i][0], str_of(key), rows[i][1]);
        check_number(rows[i][0], ruling.freshness.lifetime, i < 5 ? GAME_LIFETIME : 0);
    }
    config_fixture_load(RULE "ttl = 1h\n", NULL);
    assert_int_equal(config_fixture_apply("http://board.test/x", NULL).freshness.lifetime, 3600);
}

TEST(lists_that_keep_their_names_are_never_cached)
{
    static const char *const urls[] = {
        "http://board.test/live/releaselisting_EUW",
        "http://board.test/a%2Eversion?1",
        "http://board.test/latest64/x",
        "http://board.test/en/AuthRootStl.cab",
        "http://board.test/en/pinrulesstl.cab",
        "http://board.test/server-status",
        "http://board.test/en/disallowedcertstl.cab",
    };
    write_repository(CATALOGUE(BOARD));
    config_fixture_load(RULE, NULL);
    for (size_t i = 0; i < COUNT_OF(urls); i++)
        check_number(urls[i], config_fixture_apply(urls[i], NULL).action, RULE_BYPASS);
    assert_int_equal(config_fixture_apply("http://board.test/a.version/latest64", NULL).action,
                     RULE_CACHE);
}

TEST(the_chosen_services_are_relayed_with_their_wildcards_own_domains)
{
    write_repository(CATALOGUE(ARCADE "," BOARD));
    const struct rules *rules =
        config_fixture_load(RULE "service = ARCADE\nexcept_host = shop.arcade.test\n", NULL)->rules;
    assert_true(rules_relay_host(rules, STR("a.arcade.test")));
    assert_true(rules_relay_host(rules, STR("arcade.test")));
    assert_false(rules_relay_host(rules, STR("shop.arcade.test")));
    assert_false(rules_relay_host(rules, STR("a.both.test")));
    assert_false(rules_relay_host(rules, STR("board.test")));

    config_fixture_load(RULE "except_service = arcade board\n", NULL);
    assert_null(config_fixture_apply("http://board.test/", NULL).name);
}

TEST(mistakes_are_named)
{
    static const char *const rows[][3] = {
        {CATALOGUE(BOARD ","), "", "cache_domains.json:3: this is not JSON"},
        {"[]", "", "expected \"cache_domains\""},
        {CATALOGUE(BOARD ", {\"name\": \"a/b\"}"), "", "service 2 needs a \"name\""},
        {CATALOGUE("{\"name\": \"a\", \"domain_files\": \"a.txt\"}"), "", "a list of file names"},
        {CATALOGUE("{\"name\": \"a\", \"domain_files\": [\"c.txt\"]}"), "", "c.txt: No such file"},
        {CATALOGUE(BOARD), "service = bored\n", "test.conf:3: [rule games]: there is no service"},
        {CATALOGUE(BOARD), "service = *.board\n", "expected the name of a service"},
        {CATALOGUE(BOARD), "registry = oci\n", "need a rule each"},
        {CATALOGUE(BOARD), "[rule b]\nhost = b\nservice = board\n", "needs cache_domains"},
        {CATALOGUE(BOARD), "[rule b]\ncache_domains = .\n", "cache_domains.json: No such file"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf text = {0};
        write_repository(rows[i][0]);
        buf_printf(&text, RULE "%s", rows[i][1]);
        check_mentions(rows[i][0], config_fixture_refuse(buf_terminated(&text), NULL), rows[i][2]);
        buf_free(&text);
    }
}

TEST(labels_are_bounded_and_keep_their_numbers)
{
    unsigned first = label_of("first"), last = 0;
    for (uint64_t i = 0; i < LABELS_MAX; i++) {
        char digits[STR_DIGITS_MAX + 1] = {0};
        last = label_of(str_from_number(digits, i).ptr);
    }
    assert_int_equal(last, LABELS_MAX);
    assert_string_equal(label_name(last), "other");
    assert_int_equal(label_of("first"), first);
    assert_string_equal(label_name(first), "first");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_what_surely_names_one_file_shares_a_key),
        cmocka_unit_test(lists_that_keep_their_names_are_never_cached),
        cmocka_unit_test(the_chosen_services_are_relayed_with_their_wildcards_own_domains),
        cmocka_unit_test(mistakes_are_named),
        cmocka_unit_test(labels_are_bounded_and_keep_their_numbers),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
