#include "proxy/http/storable.h"

#include "tests/unit/proxy/http/messages.h"

#define FRESH "Cache-Control: max-age=60"
#define AUTHORIZED "Authorization: Basic eDp5"
#define COOKIE "\r\nSet-Cookie: a=b"

static const struct freshness_rule no_rule,
    forever = {LIFETIME_OVERRIDE, 1000000, .immutable = true};

static struct str verdict(const char *request_lines, int status, const char *lines,
                          const struct freshness_rule *rule)
{
    struct request *request = request_with("GET", request_lines);
    const struct response *response = reply_with(status, lines);
    struct freshness freshness =
        freshness_under_rule(freshness_of(response, NOW_MS, NOW_MS, 1000), status, rule);
    enum unstored reason = response_storability(request, response, &freshness, rule, NOW_MS);
    request_release(request);
    return str_of(unstored_token(reason));
}

TEST(only_plain_reads_involve_the_cache)
{
    static const struct {
        const char *method, *lines;
        enum unstored reason;
    } rows[] = {
        {"GET", "Content-Length: 0", STORABLE},
        {"HEAD", "If-None-Match: *", STORABLE},
        {"POST", "", UNSTORED_METHOD},
        {"GET", "Content-Length: 1", UNSTORED_REQUEST},
        {"GET", "If-Match: *", UNSTORED_REQUEST},
        {"GET", "If-Unmodified-Since: x", UNSTORED_REQUEST},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct request *request = request_with(rows[i].method, rows[i].lines);
        check_number(rows[i].lines, request_storability(request), rows[i].reason);
        request_release(request);
    }
}

TEST(each_refusal_has_its_reason)
{
    static const struct {
        const char *request;
        int status;
        const char *reply, *plain, *under_rule;
    } rows[] = {
        {"", 200, FRESH, "storable", "storable"},
        {"", 599, FRESH, "storable", "storable"},
        {"", 304, FRESH, "status", "status"},
        {"", 416, FRESH, "status", "status"},
        {"", 429, FRESH, "status", "status"},
        {"", 599, FRESH ", must-understand", "status", "status"},
        {"", 200, FRESH ", no-store, must-understand", "storable", "storable"},
        {"", 200, FRESH ", no-store", "no-store", "no-store"},
        {"Cache-Control: no-store", 200, FRESH ", must-understand", "no-store", "no-store"},
        {"", 200, FRESH ", public, private", "private", "private"},
        {AUTHORIZED, 200, FRESH, "authorization", "authorization"},
        {AUTHORIZED, 200, FRESH ", proxy-revalidate", "authorization", "authorization"},
        {AUTHORIZED, 200, FRESH ", public", "storable", "storable"},
        {AUTHORIZED, 200, FRESH ", must-revalidate", "storable", "storable"},
        {AUTHORIZED, 200, FRESH ", s-maxage=9", "storable", "storable"},
        {"", 200, FRESH COOKIE, "storable", "storable"},
        {"", 200, "Last-Modified: " HOUR_AGO COOKIE, "set-cookie", "storable"},
        {"", 404, "Last-Modified: " HOUR_AGO COOKIE, "set-cookie", "set-cookie"},
        {"", 200, "Expires: 0\r\nETag: \"a\"" COOKIE, "set-cookie", "storable"},
        {"", 200, "Cache-Control: public\r\nETag: \"a\"" COOKIE, "storable", "storable"},
        {"", 200, FRESH "\r\nVary: a, *", "vary", "vary"},
        {"", 200, "", "no-freshness", "storable"},
        {"", 200, "ETag: \"a\"", "storable", "storable"},
        {"", 200, FRESH ", no-cache", "no-freshness", "storable"},
        {"", 200, FRESH "\r\nAge: 60", "no-freshness", "storable"},
        {"", 200, FRESH ", stale-if-error=9\r\nAge: 60", "storable", "storable"},
        {"", 302, "ETag: \"a\"\r\nLast-Modified: " HOUR_AGO, "no-freshness", "no-freshness"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *request = rows[i].request, *reply = rows[i].reply;
        check_text(reply, verdict(request, rows[i].status, reply, &no_rule), rows[i].plain);
        check_text(reply, verdict(request, rows[i].status, reply, &forever), rows[i].under_rule);
    }
}

TEST(a_head_with_no_room_for_a_date_is_not_stored)
{
    struct buf lines = {0};
    add_repeated(&lines, "A: b\r\n", FIELDS_MAX - 1);
    buf_add(&lines, STR(FRESH));
    check_text("full", verdict("", 200, buf_terminated(&lines), &no_rule), "too-large");
    buf_free(&lines);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_plain_reads_involve_the_cache),
        cmocka_unit_test(each_refusal_has_its_reason),
        cmocka_unit_test(a_head_with_no_room_for_a_date_is_not_stored),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
