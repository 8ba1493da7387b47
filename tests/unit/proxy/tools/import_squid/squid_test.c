#include "proxy/tools/import_squid/squid.h"

#include <stdio.h>

#include "proxy/rules/rule.h"
#include "tests/unit/proxy/config/fixture.h"

#define OPEN "http_port 127.0.0.1:8080\nacl lan src 192.168.0.0/16\n"
#define ALLOW "http_access allow lan\n"

static struct translation result;

static const char *translate(const char *text)
{
    struct buf errors = {0};
    translation_free(&result);
    config_fixture_write("squid.conf", str_of(text));
    if (!squid_translate("squid.conf", &result, &errors))
        fail_msg("%s", buf_terminated(&errors));
    buf_terminated(&result.notes);
    return buf_terminated(&result.settings);
}

static const struct rules *rules;

static void load(const char *text)
{
    rules = config_fixture_load(translate(text), NULL)->rules;
}

/* For a client of `lan`. */
static enum rule_action action_for(const char *method, const char *host, const char *path)
{
    char text[128];
    struct url url;
    struct address client;
    snprintf(text, sizeof text, "http://%s%s", host, path);
    assert_null(url_parse(&url, str_of(text)));
    assert_true(address_parse(&client, STR("192.168.1.1"), 0));
    struct requester requester = {&client, .method = str_of(method)};
    return rules_deny_host(rules, url.host)
               ? RULE_DENY
               : rules_judge(rules, &requester, &url, strcmp(method, "CONNECT") == 0).action;
}

static void assert_has_all(const char *text, const char *const *parts)
{
    for (; *parts; parts++)
        config_fixture_assert_has(text, *parts);
}

static void an_ordinary_file_loses_nothing(void **state)
{
    (void)state;
    const char *settings = translate(
        OPEN "http_port 127.0.0.1:3129 intercept\nacl web port 80 \\\n# within\n 443 # after\n"
             "acl tls port 443\nacl home dstdomain .home.example\nhttp_access deny !web\n"
             "http_access deny CONNECT !tls\nhttp_access deny manager\nhttp_access allow "
             "localhost\n" ALLOW
             "http_access deny all\ncache_mem 1 MB\ncache_mem 512 MB\nread_timeout 2 minutes\n"
             "maximum_object_size 200 MB\n"
             "cache_peer up.example parent 8000 0 no-query tls login=me:p%40ss\n"
             "always_direct allow home\nnever_direct allow all\ncache deny home\n"
             "refresh_pattern -i \\.iso$ 60 100% 60 override-expire ignore-reload\n"
             "refresh_pattern /index$ 0 0% 0\n");
    assert_string_equal(result.notes.ptr, "");
    assert_has_all(
        settings,
        STRINGS("\nlisten = 127.0.0.1:8080\nintercept = 127.0.0.1:3129\n",
                "\nallow = ::1/128\nallow = 127.0.0.1/32\nallow = 192.168.0.0/16\n",
                "\nconnect_ports = 443\nhttp_ports = 80 443\n", "\nmemory = \"512 MB\"\n",
                "\nmax_object_size = \"200 MB\"\n", "\nstall_timeout = \"2 minutes\"\n",
                "[admin]\nlisten = 127.0.0.1:3130\n",
                "\nparent = https://me:p%40ss@up.example:8000\nno_proxy = .home.example\n"));
    config_fixture_load(settings, NULL);
    assert_int_equal(config_fixture_apply("http://www.home.example/a.iso", NULL).action,
                     RULE_BYPASS);
    struct freshness_rule image = config_fixture_apply("http://a.example/a.ISO", NULL).freshness;
    assert_true(image.mode == LIFETIME_OVERRIDE && image.lifetime == 3600 && image.immutable);
    struct freshness_rule index = config_fixture_apply("http://a.example/index", NULL).freshness;
    assert_true(index.mode == LIFETIME_DEFAULT && index.lifetime == 0);
}

static void every_line_that_loses_something_is_listed_without_its_secrets(void **state)
{
    (void)state;
    const char *settings = translate(
        OPEN ALLOW
        "pinger_enable \x1b[on\ncache_mem lots\ncachemgr_passwd hunter2 all\n"
        "cache_dir ufs /srv/squid 1000 16 256\nrefresh_pattern ^ftp: 1 2% 3\nrefresh_pattern ( 1 "
        "2% 3\n"
        "refresh_pattern . 0 20% 120\ncache_peer a.example sibling 1 2 login=me:hunter2\n");
    assert_has_all(settings,
                   STRINGS("# squid.conf:4: pinger_enable %1B[on: it has no counterpart\n",
                           "# squid.conf:5: cache_mem lots: not translated",
                           "# squid.conf:6: cachemgr_passwd ...",
                           "\ndisk = /srv/squid/wisecache.disk 1000M\n", "# squid.conf:8:",
                           "# squid.conf:9:", "\nheuristic_max = 120min\n", "# squid.conf:11:"));
    assert_null(strstr(settings, "hunter2"));
    assert_false(result.is_closed);
}

static void includes_count_where_they_stand(void **state)
{
    (void)state;
    config_fixture_write("d/1.conf", STR("acl upper src 192.168.128.0/17\n"));
    config_fixture_write("d/2.conf", STR("http_access deny upper\n"));
    config_fixture_assert_has(translate(OPEN "include d/*.conf d/*.none\n" ALLOW),
                              "\nallow = 192.168.0.0/17\nconnect");
}

static void a_restriction_that_would_be_lost_lets_nobody_in(void **state)
{
    (void)state;
    static const char *const restrictions[] = {
        "include absent.conf",
        "include absent/*.conf",
        "include squid.conf",
        "acl ok dstdomain *.a.example\nhttp_access deny !ok",
        "acl ok dstdomain \"absent\"\nhttp_access deny !ok",
        "acl ok dstdomain \"/dev/null\"\nhttp_access deny !ok",
        "acl bad dstdomain \"absent\"\nhttp_access deny bad",
        "acl bad browser curl\nhttp_access deny bad",
        "acl bad url_regex (a)\\1\nhttp_access deny bad",
        "acl bad time 17:00-09:00\nhttp_access deny bad",
        "acl bad dst 192.0.2.1\nhttp_access deny bad",
        "acl own transaction_initiator client\nhttp_access deny own",
        "ssl_bump inspect all",
        "acl helper external check\nhttp_access allow helper localhost",
        "acl users proxy_auth REQUIRED\nhttp_access deny !users",
        "acl manager src 192.168.0.1\nhttp_access deny manager",
        "acl bad src 0.0.0.0/0\nhttp_access deny bad",
        "http_access deny undefined",
        "http_access deny",
        "http_access refuse lan",
        "if ${process_number} = 1\nhttp_access deny lan\nendif",
        "if true\nacl bad src 10.0.0.1\nendif\nhttp_access deny bad",
        "http_reply_access deny lan",
        "url_rewrite_program /bin/filter",
        "reply_body_max_size 1 MB",
        "never_direct allow all",
        "cache_peer up parent 1 0\ncache_peer_access up deny lan\nnever_direct allow all",
        "cache_peer up.example parent 1 0\nhttp_access deny to_localhost",
    };
    static const char *const harmless[] = {
        "acl own transaction_initiator certificate-fetching\nhttp_access deny own",
        "acl bad dstdom_regex ^ads\nhttp_access deny bad",
        "ssl_bump allow all",
        "http_reply_access allow all",
        "reply_body_max_size none",
        "http_access deny to_localhost",
        "acl empty urlpath_regex \"/dev/null\"\nhttp_access deny empty",
        "acl manager proto cache_object\nhttp_access deny manager",
        "acl purge method PURGE\nhttp_access deny purge",
    };
    struct buf text = {0};
    for (size_t i = 0; i < COUNT_OF(restrictions) + COUNT_OF(harmless); i++) {
        bool is_lost = i < COUNT_OF(restrictions);
        buf_clear(&text);
        buf_printf(&text, OPEN "%s\n" ALLOW,
                   is_lost ? restrictions[i] : harmless[i - COUNT_OF(restrictions)]);
        const struct config *config = config_fixture_load(translate(buf_terminated(&text)), NULL);
        if ((config->proxy.allow.count == 0) != is_lost || result.is_closed != is_lost)
            fail_msg("%s\nbecame\n%s", text.ptr, result.settings.ptr);
    }
    buf_free(&text);
}

static void lists_of_hosts_bind_the_clients_that_they_bound(void **state)
{
    (void)state;
    static const struct {
        const char *lines, *reachable; /* the first letters of the hosts */
    } cases[] = {
        {"http_access deny !ab\n" ALLOW, "ab"},
        {"http_access allow lan bc\n", "bc"},
        {"http_access allow localhost\nhttp_access allow lan ab\n", "ab"},
        {"http_access allow localhost\nhttp_access deny !ab\n" ALLOW, "ab"},
        {"http_access deny !ab\nhttp_access deny !bc\n" ALLOW, "b"},
        {"http_access allow lan ab\nhttp_access allow lan bc\n", "abc"},
        {"http_access allow ab\n" ALLOW, "abcd"},
        {"http_access deny localhost !ab\n" ALLOW, "abcd"},
        {"acl odd dstdomain a.example off\nhttp_access deny odd\n" ALLOW, "bcd"},
    };
    config_fixture_write("bc", STR("# a comment\n.b.example\nc.example\n"));
    struct buf text = {0};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        buf_clear(&text);
        buf_printf(&text, OPEN "acl ab dstdomain a.example b.example\nacl bc dstdomain \"bc\"\n%s",
                   cases[i].lines);
        load(buf_terminated(&text));
        assert_false(result.is_closed);
        for (char host[] = "a.example"; host[0] <= 'd'; host[0]++) {
            if ((action_for("CONNECT", host, "") != RULE_DENY) !=
                !!strchr(cases[i].reachable, host[0]))
                fail_msg("%s\nbecame\n%s\nwhich is wrong for %s", text.ptr, result.settings.ptr,
                         host);
        }
    }
    buf_free(&text);
}

static void a_port_that_would_allow_more_is_left_out(void **state)
{
    (void)state;
    translate("http_port 80 accel\nhttp_access allow all\n");
    assert_true(result.is_closed);

    config_fixture_write("passwords",
                         STR("ada:$2y$04$.....................................................\n"));
    const char *settings = translate(
        OPEN
        "http_port 81 intercept\nacl users proxy_auth REQUIRED\n"
        "auth_param basic program /lib/basic_ncsa_auth passwords\nhttp_access allow lan users\n");
    assert_has_all(settings, STRINGS("\nauth_file = passwords\n", "\nallow = 192.168.0.0/16\n"));
    assert_null(strstr(settings, "\nintercept ="));
}

static void a_denied_method_or_path_leaves_the_rest_allowed(void **state)
{
    (void)state;
    load(OPEN "acl g method POST\nacl exe urlpath_regex -i \\.exe$\nacl q urlpath_regex \\?\n"
              "cache deny q\nhttp_access deny g\nhttp_access deny exe\n" ALLOW);
    assert_string_equal(result.notes.ptr, "");
    assert_has_all(result.settings.ptr, STRINGS("\nhttp_ports = 1-65535\n", "\nmethod = POST\n"));
    assert_int_equal(action_for("GET", "a.example", "/"), RULE_CACHE);
    assert_int_equal(action_for("CONNECT", "a.exe", ""), RULE_CACHE);
    assert_int_equal(action_for("GET", "a.example", "/a.exe?b"), RULE_BYPASS);
    assert_int_equal(action_for("POST", "a.example", "/"), RULE_DENY);
    assert_int_equal(action_for("GET", "a.example", "/?get=a.%45XE"), RULE_DENY);
}

static void patterns_mean_what_they_mean_in_posix(void **state)
{
    (void)state;
    static const struct {
        const char *pattern, *denied, *allowed;
    } cases[] = {
        {"/\\d$", "/d", "/1"},        {"/[\\w]$", "/w", "/a"},
        {"/[]a]$", "/]", "/b"},       {"/[^[:digit:]]$", "/a", "/1"},
        {"\\<ad\\>", "/ad/", "/add"}, {"%41", "/%2541", "/%41"},
        {"%00", "/?%00", "/?%01"},    {"a%b", "/?a%%b", "/?a%%%%b"},
        {"-i /x +i /y", "/X", "/Y"},  {"^http://a\\.example/b", "/c/../b", "/c/b"},
    };
    char text[256];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        snprintf(text, sizeof text, OPEN "acl bad url_regex %s\nhttp_access deny bad\n" ALLOW,
                 cases[i].pattern);
        load(text);
        if (action_for("GET", "A.example.", cases[i].denied) != RULE_DENY ||
            action_for("GET", "A.example.", cases[i].allowed) != RULE_CACHE)
            fail_msg("%s\nbecame\n%s", text, result.settings.ptr);
    }
}

static void an_address_is_denied_where_its_name_might_be(void **state)
{
    (void)state;
    static const struct {
        const char *lines;
        bool has_rule, denies;
    } cases[] = {
        {"acl a dstdomain a.example\nhttp_access deny a\n" ALLOW, true, true},
        {"acl a dstdom_regex example$\nhttp_access deny a\n" ALLOW, true, true},
        {"acl a dstdomain -n a.example\nhttp_access deny a\n" ALLOW, false, false},
        {"acl a dstdomain a.example\nhttp_access deny a localhost\n" ALLOW, false, false},
        {"acl a dstdomain a.example\nhttp_access deny !a\n" ALLOW, false, true},
        {"acl a dst 192.0.2.1/32\nhttp_access allow lan a\n", false, true},
    };
    char text[256];
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        snprintf(text, sizeof text, OPEN "%s", cases[i].lines);
        load(text);
        assert_int_equal(!!strstr(result.notes.ptr, "deny-address"), cases[i].has_rule);
        assert_int_equal(action_for("GET", "192.0.2.7", "/") == RULE_DENY, cases[i].denies);
        assert_int_equal(action_for("CONNECT", "[2001:db8::1]", "") == RULE_DENY, cases[i].denies);
    }
    assert_int_equal(action_for("GET", "192.0.2.1", "/"), RULE_CACHE);
}

static void a_login_that_squid_could_not_find_is_denied(void **state)
{
    (void)state;
#define HASH ":$apr1$salt$......................\n"
#define LOGINS                                                                                     \
    OPEN "auth_param basic program basic_ncsa_auth passwords\nacl users proxy_auth REQUIRED\n"     \
         "http_access allow users\n"
#define KEEP_CASE "auth_param basic casesensitive on\n"
    config_fixture_write("passwords", STR("ada" HASH "Bob" HASH));
    config_fixture_assert_has(translate(LOGINS), "]\nuser = Bob\naction = deny\n");
    assert_null(strstr(translate(LOGINS KEEP_CASE), "deny-login"));
    config_fixture_assert_has(translate(LOGINS "if false\n" KEEP_CASE "endif\n"), "deny-login");

    translate("acl bad proxy_auth Ada\nacl bad proxy_auth -i eve\nhttp_access deny bad\n" LOGINS);
    assert_true(result.is_closed);

    config_fixture_write("passwords", STR("Ada L" HASH));
    translate(LOGINS);
    assert_true(result.is_closed);

    config_fixture_write("passwords", STR("ada:hunter2\n"));
    assert_null(strstr(translate(LOGINS), "hunter2"));
    config_fixture_assert_has(result.notes.ptr, "passwords:1: the password of ada is plain text");
}

static void a_long_file_of_patterns_fits_one_rule(void **state)
{
    (void)state;
    struct buf words = {0};
    for (unsigned i = 0; i < 2000; i++)
        buf_printf(&words, "word%u$ # a comment\n", i);
    config_fixture_write("words", buf_str(&words));
    buf_free(&words);
    load(OPEN "acl bad url_regex -i \"words\"\nhttp_access deny bad\n" ALLOW);
    assert_int_equal(action_for("GET", "a.example", "/WORD1999"), RULE_DENY);
    assert_int_equal(action_for("GET", "a.example", "/word2000"), RULE_CACHE);
}

static void allowing_much_less_is_said_first_and_last(void **state)
{
    (void)state;
    const char *settings = translate(OPEN "acl robot browser curl\nhttp_access allow localhost\n"
                                          "http_access deny robot\n" ALLOW);
    assert_true(strstr(settings, "# WARNING: squid.conf:5") < strstr(settings, "[proxy]"));
    assert_true(
        str_ends_with(buf_str(&result.notes), STR("refused everything: 192.168.0.0/16.\n")));

    translate(OPEN "acl robot browser curl\nacl a dstdomain a.example\nhttp_access allow lan a\n"
                   "http_access deny robot !CONNECT\n" ALLOW);
    assert_true(str_ends_with(buf_str(&result.notes), STR("few or none: 192.168.0.0/16.\n")));
    assert_null(strstr(result.notes.ptr, "HTTPS"));
}

static void access_that_needs_too_many_rules_lets_nobody_in(void **state)
{
    (void)state;
    struct buf text = {0};
    buf_add(&text, STR(OPEN));
    for (unsigned i = 0; i < 10; i++)
        buf_printf(&text,
                   "acl h%u dstdomain %u.example\nacl p%u urlpath_regex %u\n"
                   "http_access allow lan h%u p%u\n",
                   i, i, i, i, i, i);
    config_fixture_assert_has(translate(buf_terminated(&text)), "too many rules");
    assert_true(result.is_closed);
    buf_free(&text);
}

static void named_hosts_are_decrypted_and_no_bumped_tunnel_escapes_a_rule(void **state)
{
    (void)state;
#define BUMPING                                                                                    \
    "http_port 127.0.0.1:8080 ssl-bump\nacl lan src 192.168.0.0/16\n"                              \
    "acl first at_step SslBump1\nacl a ssl::server_name .a.example\n"                              \
    "acl bank dstdomain bank.a.example\nacl bad dstdomain bad.example\nssl_bump peek first\n"      \
    "ssl_bump splice bank\nssl_bump terminate bad\n"
    load(BUMPING "ssl_bump bump a\nssl_bump splice all\n" ALLOW);
    config_fixture_assert_has(result.settings.ptr, "[https]\nlisten = 127.0.0.1:8080\n");
    assert_true(rules_decrypt_host(rules, STR("www.a.example")));
    assert_false(rules_decrypt_host(rules, STR("bank.a.example")));
    assert_int_equal(action_for("CONNECT", "bad.example", ""), RULE_DENY);
    assert_int_equal(action_for("GET", "bad.example", "/"), RULE_CACHE);

    load(BUMPING "ssl_bump bump a lan\n" ALLOW);
    config_fixture_assert_has(result.settings.ptr, "[proxy]\nlisten = 127.0.0.1:8080\n");
    assert_null(strstr(result.settings.ptr, "[https]"));

    load(BUMPING "ssl_bump stare all\nssl_bump bump a\nssl_bump terminate all\n" ALLOW);
    assert_true(rules_decrypt_host(rules, STR("www.a.example")));
    assert_null(strstr(result.notes.ptr, "unopened"));

    load(BUMPING "ssl_bump bump all\n" ALLOW);
    config_fixture_assert_has(result.notes.ptr, "passed on unopened");
    assert_int_equal(action_for("CONNECT", "b.example", ""), RULE_CACHE);

    load(BUMPING "ssl_bump bump all\nacl g method POST\nhttp_access deny g\n" ALLOW);
    config_fixture_assert_has(result.notes.ptr, "bumped are refused");
    assert_int_equal(action_for("CONNECT", "b.example", ""), RULE_DENY);
    assert_int_equal(action_for("CONNECT", "bank.a.example", ""), RULE_CACHE);
}

static void a_limit_on_the_parent_has_a_whole_note(void **state)
{
    (void)state;
    translate(OPEN ALLOW "cache_peer p parent 1 0\ncache_peer_access p deny lan\n");
    assert_string_equal(
        result.notes.ptr,
        "squid.conf:5: cache_peer_access p deny lan: not translated: the parent gets "
        "every request but those for origin.no_proxy\n");
}

static void a_request_is_limited_by_its_first_pool_alone(void **state)
{
    (void)state;
    const char *settings = translate(
        OPEN ALLOW "acl boss src 192.168.0.0/17\nacl big urlpath_regex iso$\ndelay_pools 3\n"
                   "delay_class 1 1\ndelay_parameters 1 none\ndelay_access 1 allow boss\n"
                   "delay_class 3 1\ndelay_parameters 3 5000/5000\ndelay_access 3 allow lan\n"
                   "delay_class 2 3\ndelay_parameters 2 90000/90000 -1/-1 8000/64000\n"
                   "delay_access 2 allow lan big\ndelay_access 2 deny all\n");
    assert_string_equal(result.notes.ptr, "");
    assert_string_equal(strstr(settings, "[limit"),
                        "[limit pool-2-1]\nclient = 192.168.128.0/17\npath_and_query = iso$\n"
                        "rate = 8000B\ngroup_rate = 90000B\nexempt_hits = yes\n\n"
                        "[limit pool-3-2]\nclient = 192.168.128.0/17\n"
                        "except_path_and_query = iso$\ngroup_rate = 5000B\nexempt_hits = yes\n");
    const struct rule *limit = config_fixture_load(settings, NULL)->limits->items[0];
    struct url url;
    assert_null(url_parse(&url, STR("http://a.example/a.iso")));
    assert_true(rule_covers(limit, &url, false));
    url.path = STR("/a.txt");
    assert_false(rule_covers(limit, &url, false));

    translate(OPEN ALLOW "delay_class 1 2\ndelay_parameters 1 1/1\ndelay_class 99 1\n");
    assert_has_all(result.notes.ptr, STRINGS("the lowest rate", "does not fit", "from 1 to 64"));
}

static void a_size_limit_of_zero_is_not_lost(void **state)
{
    (void)state;
    config_fixture_assert_has(translate(OPEN ALLOW "maximum_object_size 0 KB\n"),
                              "\nmax_object_size = 1B\n");
}

static void a_file_that_is_missing_is_an_error(void **state)
{
    (void)state;
    struct buf errors = {0};
    translation_free(&result);
    assert_false(squid_translate("absent.conf", &result, &errors));
    assert_string_equal(buf_terminated(&errors), "absent.conf: No such file or directory\n");
    buf_free(&errors);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_ordinary_file_loses_nothing),
        cmocka_unit_test(every_line_that_loses_something_is_listed_without_its_secrets),
        cmocka_unit_test(includes_count_where_they_stand),
        cmocka_unit_test(a_restriction_that_would_be_lost_lets_nobody_in),
        cmocka_unit_test(lists_of_hosts_bind_the_clients_that_they_bound),
        cmocka_unit_test(a_port_that_would_allow_more_is_left_out),
        cmocka_unit_test(a_denied_method_or_path_leaves_the_rest_allowed),
        cmocka_unit_test(patterns_mean_what_they_mean_in_posix),
        cmocka_unit_test(an_address_is_denied_where_its_name_might_be),
        cmocka_unit_test(a_login_that_squid_could_not_find_is_denied),
        cmocka_unit_test(a_long_file_of_patterns_fits_one_rule),
        cmocka_unit_test(allowing_much_less_is_said_first_and_last),
        cmocka_unit_test(access_that_needs_too_many_rules_lets_nobody_in),
        cmocka_unit_test(named_hosts_are_decrypted_and_no_bumped_tunnel_escapes_a_rule),
        cmocka_unit_test(a_limit_on_the_parent_has_a_whole_note),
        cmocka_unit_test(a_request_is_limited_by_its_first_pool_alone),
        cmocka_unit_test(a_size_limit_of_zero_is_not_lost),
        cmocka_unit_test(a_file_that_is_missing_is_an_error),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
