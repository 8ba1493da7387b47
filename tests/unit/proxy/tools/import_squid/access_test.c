/* Random access lists, judged by a plain model of Squid and by the settings that they become. */
#include <stdio.h>
#include <stdlib.h>

#include "proxy/tools/import_squid/squid.h"
#include "tests/unit/proxy/config/fixture.h"

enum {
    ROUNDS = 150,
    LINES_MAX = 6,
    TERMS_MAX = 3,
    SAMPLED = 8, /* one request in so many is tried */
};

static const char *const clients[] = {"127.0.0.1", "::1",       "10.0.0.0",
                                      "10.1.2.3",  "10.1.2.10", "10.255.255.255",
                                      "11.0.0.0",  "fd00::1",   "2001:db8::1"};
static const char *const hosts[] = {"a.example", "www.a.example", "b.example",
                                    "c.example", "192.0.2.1",     "192.0.2.2"};
enum {
    NAMED_HOSTS = 4 /* then an address whose name is www.a.example, and one that has none */
};
static const uint16_t ports[] = {25, 80, 443, 1024, 1025, 65535};
static const char *const users[] = {"", "ada", "bob"};
static const struct {
    const char *method, *path;
} actions[] = {{"CONNECT", ""}, {"GET", "/"}, {"GET", "/a.EXE"}, {"POST", "/a.exe?b"}};

/* The model states by hand which of the above each ACL matches, a bit for each. */
enum aspect {
    CLIENT,
    HOST,
    PORT,
    ACTION,
    HOUR,
    COIN, /* whatever else Squid may know of a request */
    LOGIN,
    ASPECTS
};

static const size_t choices[ASPECTS] = {
    COUNT_OF(clients), COUNT_OF(hosts), COUNT_OF(ports), COUNT_OF(actions), 2, 2, COUNT_OF(users)};

static const struct model_acl {
    const char *name, *definition;
    enum aspect aspect;
    unsigned matches;
} acls[] = {
    {"all", NULL, CLIENT, 0x1FF},
    {"localhost", NULL, CLIENT, 0x003},
    {"lan", "src 10.0.0.0/255.0.0.0 fc00::/7", CLIENT, 0x0BC},
    {"few", "src 10.1.2.1-10.1.2.9", CLIENT, 0x008},
    {"listed", "src \"clients\"", CLIENT, 0x110},
    {"CONNECT", NULL, ACTION, 0x1},
    {"reads", "method GET HEAD", ACTION, 0x6},
    {"programs", "urlpath_regex -i \\.exe$", ACTION, 0x4},
    {"dynamic", "urlpath_regex cgi-bin \\?", ACTION, 0x8},
    {"plain", "url_regex ^http:", ACTION, 0xE},
    {"lunch", "time D 12:00-13:00", HOUR, 0x1},
    {"tls", "port 443", PORT, 0x04},
    {"safe", "port 80 443 1025-65535", PORT, 0x36},
    {"tree", "dstdomain .a.example", HOST, 0x13},
    {"leaves", "dstdomain www.a.example b.example", HOST, 0x16},
    {"webs", "dstdom_regex -i ^WWW\\. ^c.*e$", HOST, 0x1A},
    {"unasked", "dstdomain -n .a.example 192.0.2.2", HOST, 0x23},
#define EXACT_ACLS 17 /* with these alone, nothing need be lost */
    {"sites", "dstdomain \"hosts\"", HOST, 0x5},
    {"starred", "dstdomain *.a.example b.example. c.example", HOST, 0x8},
    {"patchy", "dstdomain b.example \"no-such-file\"", HOST, 0xC},
    {"named", "src 11.0.0.0 pc.example", CLIENT, 0x044},
    {"missing", "src \"no-such-file\"", CLIENT, 0x018},
    {"target", "dst 192.0.2.1/32 198.51.100.0/24", HOST, 0x16},
    {"robot", "browser curl", COIN, 0x2},
    {"users", "proxy_auth REQUIRED", LOGIN, 0x6},
    {"ada", "proxy_auth ada", LOGIN, 0x2},
};

struct list_of_lines {
    size_t count;
    struct line {
        bool allows;
        size_t count;
        struct {
            const struct model_acl *acl;
            bool is_negated;
        } terms[TERMS_MAX];
    } lines[LINES_MAX];
};

static unsigned short seed[3] = {1, 2, 3};

static size_t below(size_t limit)
{
    return (size_t)nrand48(seed) % limit;
}

static void invent(struct list_of_lines *list, size_t acl_count, struct buf *text)
{
    buf_add(text, STR("http_port 3128\n"));
    if (below(2))
        buf_add(text, STR("auth_param basic program /lib/basic_ncsa_auth passwords\n"));
    for (size_t i = 0; i < COUNT_OF(acls); i++) {
        if (acls[i].definition)
            buf_printf(text, "acl %s %s\n", acls[i].name, acls[i].definition);
    }
    list->count = below(LINES_MAX + 1);
    for (struct line *line = list->lines; line < list->lines + list->count; line++) {
        *line = (struct line){.allows = below(2), .count = 1 + below(TERMS_MAX)};
        buf_printf(text, "http_access %s", line->allows ? "allow" : "deny");
        for (size_t i = 0; i < line->count; i++) {
            line->terms[i].acl = &acls[below(acl_count)];
            line->terms[i].is_negated = below(3) == 0;
            buf_printf(text, " %s%s", line->terms[i].is_negated ? "!" : "",
                       line->terms[i].acl->name);
        }
        buf_add_char(text, '\n');
    }
}

static bool squid_allows(const struct list_of_lines *list, const size_t request[ASPECTS])
{
    for (const struct line *line = list->lines; line < list->lines + list->count; line++) {
        bool matches = true;
        for (size_t i = 0; matches && i < line->count; i++) {
            const struct model_acl *acl = line->terms[i].acl;
            if (acl->aspect == LOGIN && !request[LOGIN])
                return false; /* Squid asks for a password instead */
            matches = (acl->matches >> request[acl->aspect] & 1) != line->terms[i].is_negated;
        }
        if (matches)
            return line->allows;
    }
    return list->count > 0 && !list->lines[list->count - 1].allows;
}

static bool rules_allow(const struct rules *rules, const struct requester *requester,
                        const size_t request[ASPECTS])
{
    char text[64];
    struct url url;
    snprintf(text, sizeof text, "http://%s:%u%s", hosts[request[HOST]], ports[request[PORT]],
             actions[request[ACTION]].path);
    assert_null(url_parse(&url, str_of(text)));
    return !rules_deny_host(rules, url.host) &&
           rules_judge(rules, requester, &url, request[ACTION] == 0).action != RULE_DENY;
}

static bool result_allows(const struct config *config, const size_t request[ASPECTS])
{
    struct address client;
    assert_true(address_parse(&client, str_of(clients[request[CLIENT]]), 0));
    bool logs_in =
        config->proxy.auth_file && !network_list_contains(&config->proxy.auth_exempt, &client);
    int64_t minute = 13 * 60 + (int64_t)request[HOUR]; /* of a Thursday */
    struct requester requester = {&client, str_of(users[logs_in ? request[LOGIN] : 0]),
                                  str_of(actions[request[ACTION]].method), minute * 60 * 1000};
    return network_list_contains(&config->proxy.allow, &client) && (!logs_in || request[LOGIN]) &&
           port_set_has(request[ACTION] == 0 ? &config->proxy.connect_ports
                                             : &config->proxy.http_ports,
                        ports[request[PORT]]) &&
           rules_allow(config->rules, &requester, request);
}

static bool next_request(size_t request[ASPECTS])
{
    for (size_t i = 0; i < ASPECTS; i++) {
        if (++request[i] < choices[i])
            return true;
        request[i] = 0;
    }
    return false;
}

/* Returns whether the result allows anything. */
static bool try_one(size_t acl_count, size_t *limited)
{
    struct list_of_lines list;
    struct buf text = {0}, errors = {0};
    struct translation translation = {0};
    invent(&list, acl_count, &text);
    config_fixture_write("squid.conf", buf_str(&text));
    assert_true(squid_translate("squid.conf", &translation, &errors));
    const struct config *config = config_fixture_load(buf_terminated(&translation.settings), NULL);

    size_t request[ASPECTS] = {0};
    bool allows_any = false;
    do {
        if (below(SAMPLED) > 0)
            continue;
        bool before = squid_allows(&list, request), after = result_allows(config, request);
        bool is_exact = acl_count == EXACT_ACLS && request[HOST] < NAMED_HOSTS;
        if (after != before && (after || is_exact))
            fail_msg("%s\nbecame\n%s\nwhich %s %s to %s:%u", buf_terminated(&text),
                     translation.settings.ptr, after ? "allows" : "denies",
                     clients[request[CLIENT]], hosts[request[HOST]], ports[request[PORT]]);
        allows_any |= after;
    } while (next_request(request));
    *limited += allows_any && strstr(translation.settings.ptr, "\nexcept_host");
    translation_free(&translation);
    buf_free(&text);
    return allows_any;
}

/* Returns how many results serve somebody with a list of allowed hosts. */
static size_t try_many(size_t acl_count)
{
    config_fixture_write("clients", STR("# a comment\n10.1.2.10 # another\n2001:db8::/32\n"));
    config_fixture_write("hosts", STR("a.example\nb.example\n"));
    config_fixture_write("passwords",
                         STR("ada:$2y$04$.....................................................\n"));
    size_t open = 0, limited = 0;
    for (size_t round = 0; round < ROUNDS; round++)
        open += try_one(acl_count, &limited);
    assert_true(open > ROUNDS / 3); /* or allowing nothing would pass */
    return limited;
}

static void the_result_never_allows_more(void **state)
{
    (void)state;
    assert_true(try_many(COUNT_OF(acls)) >= 10);
}

static void what_rules_can_say_is_translated_exactly(void **state)
{
    (void)state;
    try_many(EXACT_ACLS);
}

int main(void)
{
    setenv("TZ", "UTC0", 1);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_result_never_allows_more),
        cmocka_unit_test(what_rules_can_say_is_translated_exactly),
    };
    return cmocka_run_group_tests(tests, config_fixture_enter, config_fixture_leave);
}
