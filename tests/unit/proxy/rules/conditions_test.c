#include <stdlib.h>

#include "tests/unit/proxy/config/fixture.h"

#define LOGINS "[proxy]\nauth_file = /dev/null\n"
#define MINUTE_MS INT64_C(60000)
#define MONDAY_MS INT64_C(1704067200000) /* 2024-01-01, at midnight in UTC */
#define AT(day, hour, minute) (MONDAY_MS + (((day)*24 + (hour)) * 60 + (minute)) * MINUTE_MS)

static const char *judge(const struct config *config, const char *client, const char *user,
                         const char *method, const char *text)
{
    struct address address;
    struct url url;
    assert_true(!client || address_parse(&address, str_of(client), 0));
    assert_null(url_parse(&url, str_of(text)));
    struct requester requester = {client ? &address : NULL, str_of(user), str_of(method), 0};
    const char *name =
        rules_judge(config->rules, &requester, &url, strcmp(method, "CONNECT") == 0).name;
    return name ? name : "none";
}

static void every_key_must_fit_and_no_exception(void **state)
{
    (void)state;
    const struct config *config = config_fixture_load(
        LOGINS "[rule pupils]\nclient = 10.5.0.0/16, fd00::/8\nexcept_client = 10.5.0.1\n"
               "except_user = head\nhost = games.test\naction = deny\n"
               "[rule testers]\nuser = ada bob\nexcept_method = HEAD\naction = bypass\n"
               "[rule uploads]\nmethod = PUT, POST, CONNECT\npath = ^/up/\naction = deny\n",
        NULL);
    static const struct {
        const char *client, *user, *method, *url, *rule;
    } rows[] = {
        {"10.5.0.2", "", "GET", "http://games.test/", "pupils"},
        {"fd00::2", "", "CONNECT", "https://GAMES.test./", "pupils"},
        {"10.5.0.2", "ada", "GET", "http://games.test/", "pupils"},
        {"10.5.0.2", "head", "GET", "http://games.test/", "none"},
        {"10.5.0.1", "", "GET", "http://games.test/", "none"},
        {"10.6.0.2", "", "GET", "http://games.test/", "none"},
        {NULL, "", "GET", "http://games.test/", "none"},
        {"10.5.0.2", "", "GET", "http://maths.test/", "none"},
        {NULL, "bob", "GET", "http://a.test/", "testers"},
        {NULL, "bob", "HEAD", "http://a.test/", "none"},
        {NULL, "Bob", "GET", "http://a.test/", "none"},
        {NULL, "bo", "GET", "http://a.test/", "none"},
        {NULL, "bob", "post", "http://a.test/x/../%75p/", "uploads"},
        {NULL, "", "POST", "http://a.test/down/", "none"},
        {NULL, "", "CONNECT", "https://a.test/up/", "none"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *rule = judge(config, rows[i].client, rows[i].user, rows[i].method, rows[i].url);
        if (strcmp(rule, rows[i].rule) != 0)
            fail_msg("row %zu matched %s, not %s", i, rule, rows[i].rule);
    }
}

static void a_rule_with_conditions_hides_no_other(void **state)
{
    (void)state;
    const struct config *config =
        config_fixture_load("[rule some]\nclient = 10.0.0.1\naction = bypass\n"
                            "[rule night]\ntime = 00:00-24:00\naction = deny\n"
                            "[rule all]\nmirror = a.test\nttl = 1h\n",
                            NULL);
    const char *key;
    assert_string_equal(config_fixture_apply("http://a.test/x", &key).name, "all");
    assert_string_equal(key, "mirror://all/x");
    assert_null(rules_deny_host(config->rules, STR("a.test")));
}

static bool is_denied_at(const struct config *config, int64_t wall_ms)
{
    struct url url;
    assert_null(url_parse(&url, STR("http://a.test/")));
    struct requester requester = {.method = STR("GET"), .wall_ms = wall_ms};
    return rules_judge(config->rules, &requester, &url, false).action == RULE_DENY;
}

static void times_are_local_and_may_pass_midnight(void **state)
{
    (void)state;
    assert_int_equal(setenv("TZ", "EAST-2", 1), 0);
    const struct config *config =
        config_fixture_load("[rule r]\ntime = Mon-Fri 8:00-16:00\ntime = Sun 22:00-01:00\n"
                            "except_time = 12:00-12:30\naction = deny\n",
                            NULL);
    static const struct {
        int64_t local_ms;
        bool is_denied;
    } rows[] = {
        {AT(0, 7, 59), false}, {AT(0, 8, 0), true},    {AT(4, 15, 59), true}, {AT(4, 16, 0), false},
        {AT(5, 9, 0), false},  {AT(2, 12, 29), false}, {AT(2, 12, 30), true}, {AT(6, 22, 0), true},
        {AT(7, 0, 59), true},  {AT(7, 1, 0), false},   {AT(6, 0, 30), false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        if (is_denied_at(config, rows[i].local_ms - 120 * MINUTE_MS) != rows[i].is_denied)
            fail_msg("row %zu", i);
    }
}

static void times_are_read_as_people_write_them(void **state)
{
    (void)state;
    static const char *const rows[][2] = {
        {"saturday,SUN", "Sat-Sun 00:00-24:00\n"},
        {"Fri-Mon Wed", "Mon Wed Fri-Sun 00:00-24:00\n"},
        {"9:05-17:00", "09:05-17:00\n"},
        {"Tues 08:00-12:00, 13:00-00:00, Thu",
         "Tue 08:00-12:00\nTue 13:00-00:00\nThu 00:00-24:00\n"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct schedule schedule = {0};
        struct buf text = {0};
        assert_null(schedule_add(&schedule, str_of(rows[i][0])));
        schedule_write(&text, &schedule);
        assert_string_equal(buf_terminated(&text), rows[i][1]);
        buf_free(&text);
    }
    static const char *const wrong[] = {",",          "Mo",         "Mon-",          "8-16",
                                        "08:00",      "8:0-9:0",    "08:60-09:00",   "24:00-01:00",
                                        "9:00-24:01", "9:00-09:00", "9:00-10:00 Mon"};
    for (size_t i = 0; i < COUNT_OF(wrong); i++) {
        if (!schedule_add(&(struct schedule){0}, str_of(wrong[i])))
            fail_msg("%s was accepted", wrong[i]);
    }
}

static void a_condition_can_change_nothing_that_clients_share(void **state)
{
    (void)state;
    static const char *const rows[][2] = {
        {"[rule r]\nclient = 10.0.0.1\nttl = 1h\n",
         ":3: [rule r]: ttl holds for all clients alike, so it can't depend on client"},
        {"[rule r]\nexcept_time = Sun\naction = bypass\nhttps = yes\n", "https holds for all"},
        {"[rule r]\nmethod = GET\nhost = a.test\ndecrypt = no\n", "decrypt holds for all"},
        {"[rule r]\nmethod = PUT\n", ":2: [rule r]: method needs action = deny or action = bypass"},
        {"[rule r]\nuser = ada\naction = deny\n", ":2: [rule r]: user needs proxy.auth_file"},
        {"[rule r]\nuser = ada:sesame\n", "expected a name"},
        {"[rule r]\nmethod = !GET\n", "expected a method"},
        {"[rule r]\ntime = MTWHF\n", "such as Mon-Fri 08:00-16:00"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        config_fixture_assert_has(config_fixture_refuse(rows[i][0], NULL), rows[i][1]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_key_must_fit_and_no_exception),
        cmocka_unit_test(a_rule_with_conditions_hides_no_other),
        cmocka_unit_test(times_are_local_and_may_pass_midnight),
        cmocka_unit_test(times_are_read_as_people_write_them),
        cmocka_unit_test(a_condition_can_change_nothing_that_clients_share),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
