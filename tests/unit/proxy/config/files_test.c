/* The syntax of a config file, its errors, and includes. */
#include <stdio.h>

#include "tests/unit/proxy/config/fixture.h"

static void every_spelling_reads_the_same(void **state)
{
    (void)state;
    const struct str files[] = {
        STR("[cache]\npolicy = lru\nmemory = 64M\n"),
        STR("\xEF\xBB\xBF[cache]\r\npolicy = lru\r\nmemory = 64M"),
        STR("[cache]\rpolicy = lru\rmemory = 64M\r"),
        STR("  [ cache ]  \n\tpolicy=lru\n    memory\t=\t64M  \n"),
        STR("[CACHE]\nPolicy = LRU\nMEMORY = 64m\n"),
        STR("; a\n[cache] # b\npolicy = lru ; it's c\n  # d = e\nmemory = 64M\t#f\n"),
        STR("[cache]\npolicy: lru\nmemory = \"64 MiB\" # \"g\"\n"),
        STR("[cache]\npolicy\xC2\xA0= lru\nmemory = 64\xC2\xA0MB\n"),
        STR("# caf\xE9\n[cache]\npolicy = lru # caf\xE9\n[proxy]\n[cache]\nmemory = 64M\n"),
    };
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        config_fixture_write(FIXTURE_FILE, files[i]);
        const struct config *config = config_fixture_load_file(FIXTURE_FILE, NULL);
        assert_int_equal(config->cache.policy, POLICY_LRU);
        assert_int_equal(config->cache.memory, 64 << 20);
    }
}

static void write_wide(const uint16_t *units, size_t width, bool big_endian, size_t cut)
{
    struct buf bytes = {0};
    for (; *units; units++) {
        for (size_t i = 0; i < width; i++)
            buf_add_char(&bytes, (char)((uint32_t)*units >> 8 * (big_endian ? width - 1 - i : i)));
    }
    config_fixture_write(FIXTURE_FILE, str_take(buf_str(&bytes), bytes.len - cut));
    buf_free(&bytes);
}

static void wide_encodings_are_decoded(void **state)
{
    (void)state;
    static const uint16_t text[] = u"\uFEFF[storage]\r\nstate_dir = \u00E9tat\r\n";
    static const struct {
        size_t width;
        bool big_endian, unmarked;
    } encodings[] = {{2, false, false}, {2, true, false},  {2, false, true},
                     {2, true, true},   {4, false, false}, {4, true, false}};
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        write_wide(text + encodings[i].unmarked, encodings[i].width, encodings[i].big_endian, 0);
        assert_string_equal(config_fixture_load_file(FIXTURE_FILE, NULL)->storage.state_dir,
                            "\xC3\xA9tat");
    }
    write_wide(text, 2, false, 1);
    config_fixture_assert_has(config_fixture_refuse_file(FIXTURE_FILE, NULL), "save it as UTF-8");
}

static void what_is_not_utf8_text_is_refused(void **state)
{
    (void)state;
    assert_string_equal(
        config_fixture_refuse("[storage]\nstate_dir = \xE9tat\n", NULL),
        "test.conf:2: the value is in a legacy code page; save the file as UTF-8\n");
    config_fixture_write(FIXTURE_FILE, STR("[cache]\n\0memory = 1G\n"));
    config_fixture_assert_has(config_fixture_refuse_file(FIXTURE_FILE, NULL), "zero bytes");
    assert_string_equal(config_fixture_refuse_file("absent", NULL),
                        "absent: cannot read the file: No such file or directory\n");
    config_fixture_assert_has(config_fixture_refuse_file(".", NULL), "Is a directory");
    config_fixture_assert_has(config_fixture_refuse_file("/dev/zero", NULL), "too large");
}

static void long_lines_are_read_whole(void **state)
{
    (void)state;
    struct buf text = {0};
    buf_printf(&text, "#%5000s\n%5000s\nmemory%300s%300s\n[origin]\nno_proxy =", "x = y", "[cache]",
               "=", "1G");
    for (int i = 0; i < 5000; i++)
        buf_printf(&text, " host%d.example,", i);
    const struct config *config = config_fixture_load(buf_terminated(&text), NULL);
    assert_int_equal(config->cache.memory, 1 << 30);
    assert_true(domains_match(config->origin.no_proxy, STR("host4999.example")));
    buf_free(&text);
}

static void comment_marks_can_be_part_of_a_value(void **state)
{
    (void)state;
    const struct config *config = config_fixture_load(
        "[storage]\nstate_dir = \"a #1 ; b\" # c\ndisk = 'd ;' 1G ; e\n[log]\naccess = f#g;h\n",
        NULL);
    assert_string_equal(config->storage.state_dir, "a #1 ; b");
    assert_string_equal(config->storage.disks.items[0].path, "d ;");
    assert_string_equal(config->log.access, "f#g;h");
}

static void every_error_has_its_place_and_a_suggestion(void **state)
{
    (void)state;
    const char *file = "threads = 2\n"
                       "[proxy]\r\n"
                       "lisetn = :80\n"
                       "memory = 1G\n"
                       "listen 127.0.0.1:80\n"
                       "threads = 1\n"
                       "threads = 2\n"
                       "inclde = x\n"
                       "[strage]\n"
                       "disk = a 1G\n"
                       "[cache] memory = 1G\n"
                       "policy = lru\n"
                       "[cache]\n"
                       "cache_memory = 1G\n"
                       "policy = \x1B[2J\n"
                       "[clutser]\n"
                       "[rules a]\n"
                       "[rule]\n"
                       "[cache\n"
                       "[cache]]\n"
                       "[\n"
                       "= lru\n";
    assert_string_equal(
        config_fixture_refuse(file, STRINGS("storage.disks=a 1G")),
        "test.conf:1: \"threads\" is outside any section; the nearest key is \"threads\" in "
        "[proxy]\n"
        "test.conf:3: unknown key \"lisetn\" in [proxy]; the nearest is \"listen\"\n"
        "test.conf:4: unknown key \"memory\" in [proxy]; the nearest is \"memory\" in [cache]\n"
        "test.conf:5: expected KEY = VALUE, but found \"listen\" without an =\n"
        "test.conf:7: proxy.threads: set already at test.conf:6, and it can have only one value\n"
        "test.conf:8: unknown key \"inclde\"; the nearest is \"include\"\n"
        "test.conf:9: unknown section [strage]; the nearest is [storage]\n"
        "test.conf:11: expected [SECTION] on a line of its own\n"
        "test.conf:14: unknown key \"cache_memory\" in [cache]; the nearest is \"memory\"\n"
        "test.conf:15: the line has a control character\n"
        "test.conf:16: unknown section [clutser]; the nearest is [cluster]\n"
        "test.conf:17: unknown section [rules a]; the nearest is [rule NAME]\n"
        "test.conf:18: expected [rule NAME], with a name of up to 40 letters, digits, dots, - and "
        "_\n"
        "test.conf:19: expected [SECTION] on a line of its own\n"
        "test.conf:20: expected [SECTION] on a line of its own\n"
        "test.conf:21: expected [SECTION] on a line of its own\n"
        "test.conf:22: expected KEY = VALUE, but found \"lru\" without an =\n"
        "--set: unknown key \"disks\" in [storage]; the nearest is \"disk\"\n");
}

static void errors_stop_at_a_limit(void **state)
{
    (void)state;
    struct buf text = {0};
    for (int i = 0; i < 100; i++)
        buf_add(&text, STR("nonsense\n"));
    assert_true(str_ends_with(str_of(config_fixture_refuse(buf_terminated(&text), NULL)),
                              STR("\ntest.conf:21: too many errors; the rest was not checked\n")));
    buf_free(&text);
}

static void includes_are_relative_to_their_file_and_disks_are_not(void **state)
{
    (void)state;
    config_fixture_write("etc [1]/main.conf",
                         STR("[cache]\ninclude = conf.d/*.conf\nmemory = 1G\n"
                             "include = conf.d/a.conf\ninclude = conf.d/*.none\n"
                             "Include = \"c [2]\"\n"));
    config_fixture_write("etc [1]/conf.d/b.conf", STR("[storage]\ndisk = b 1G\n"));
    config_fixture_write("etc [1]/conf.d/a.conf", STR("[storage]\ndisk = a 1G\n[rule ads]\n"
                                                      "host_file = ads\naction = deny\n"));
    config_fixture_write("etc [1]/conf.d/ads", STR("ads.example\n"));
    config_fixture_write("etc [1]/c [2]", STR("[storage]\ndisk = c 1G\n"));
    const struct config *config = config_fixture_load_file("etc [1]/main.conf", NULL);
    assert_int_equal(config->cache.memory, 1 << 30);
    assert_string_equal(rules_deny_host(config->rules, STR("ads.example")), "ads");
    config_fixture_assert_has(config_fixture_settings(),
                              "[storage]\ndisk = a 1G\ndisk = b 1G\ndisk = c 1G\nspare");
}

static void an_included_file_overrides_a_single_value_but_two_of_them_clash(void **state)
{
    (void)state;
    config_fixture_write("drop.d/a.conf", STR("[cache]\nmemory = 2G\n"));
    const char *file = "[cache]\nmemory = 1G\ninclude = drop.d/*.conf\n";
    assert_int_equal(config_fixture_load(file, NULL)->cache.memory, (uint64_t)2 << 30);
    config_fixture_write("drop.d/b.conf", STR("[cache]\nmemory = 3G\n"));
    config_fixture_assert_has(config_fixture_refuse(file, NULL),
                              "drop.d/b.conf:2: cache.memory: set already at drop.d/a.conf:2");
}

static void bad_includes_are_errors(void **state)
{
    (void)state;
    assert_string_equal(config_fixture_refuse("\ninclude = absent\n", NULL),
                        "test.conf:2: cannot include absent: No such file or directory\n");
    config_fixture_assert_has(config_fixture_refuse("include = absent/*.conf", NULL), "missing");
    config_fixture_write("sub/loop", STR("\n\ninclude = ../" FIXTURE_FILE "\nmemory = 1G\n"));
    assert_string_equal(
        config_fixture_refuse("[cache]\ninclude = sub/loop\nmemory\n", NULL),
        "sub/loop:3: cannot include sub/../test.conf: it would include itself\n"
        "sub/loop:4: \"memory\" is outside any section; the nearest key is \"memory\" in [cache]\n"
        "test.conf:3: expected KEY = VALUE, but found \"memory\" without an =\n");
}

static void includes_have_limits(void **state)
{
    (void)state;
    char path[32];
    char text[32];
    for (int i = 1; i <= 256; i++) {
        snprintf(path, sizeof path, "many/%d", i);
        snprintf(text, sizeof text, i < 9 ? "include = %d" : "# %d", i + 1);
        config_fixture_write(path, str_of(text));
    }
    config_fixture_load("include = many/2", NULL);
    config_fixture_assert_has(config_fixture_refuse("include = many/1", NULL), "more than 8 deep");
    config_fixture_assert_has(config_fixture_refuse("include = many/2\ninclude = many/*", NULL),
                              "at most 256 config files");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_spelling_reads_the_same),
        cmocka_unit_test(wide_encodings_are_decoded),
        cmocka_unit_test(what_is_not_utf8_text_is_refused),
        cmocka_unit_test(long_lines_are_read_whole),
        cmocka_unit_test(comment_marks_can_be_part_of_a_value),
        cmocka_unit_test(every_error_has_its_place_and_a_suggestion),
        cmocka_unit_test(errors_stop_at_a_limit),
        cmocka_unit_test(includes_are_relative_to_their_file_and_disks_are_not),
        cmocka_unit_test(an_included_file_overrides_a_single_value_but_two_of_them_clash),
        cmocka_unit_test(bad_includes_are_errors),
        cmocka_unit_test(includes_have_limits),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
