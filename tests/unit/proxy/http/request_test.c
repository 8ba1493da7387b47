#include "proxy/http/request.h"

#include "tests/unit/proxy/http/messages.h"

#define GET "GET http://a/ HTTP/1.1\r\nHost: a\r\n"
#define POST "POST http://a/ HTTP/1.1\r\nHost: a\r\n"
#define REST " HTTP/1.1\r\nHost: a\r\n\r\n"

struct outcome {
    enum parse_result result;
    size_t used;
    struct request *request;
    struct problem problem;
};

/* The text arrives `step` bytes at a time. */
static struct outcome parse_in_steps(struct str text, size_t step)
{
    struct request_scan scan = {0};
    struct outcome out = {.result = PARSE_INCOMPLETE};
    for (size_t arrived = 0; out.result == PARSE_INCOMPLETE && arrived < text.len;) {
        arrived += step;
        out.result =
            request_parse(&scan, str_take(text, arrived), &out.used, &out.request, &out.problem);
    }
    return out;
}

static struct request *accepted(const char *text)
{
    struct outcome out = parse_in_steps(str_of(text), strlen(text));
    if (out.result != PARSE_DONE) {
        fail_msg("[%s]: %s", text, out.problem.cause);
        abort();
    }
    return out.request;
}

/* 0 if it is accepted, and -1 if more is awaited. */
static int status_for(struct str text, size_t step)
{
    struct outcome out = parse_in_steps(text, step);
    request_release(out.request);
    return out.result == PARSE_INCOMPLETE ? -1 : out.problem.status;
}

static const struct refusal {
    const char *text;
    int status;
    const char *cause;
} refusals[] = {
    /* These lack the head's end: they must fail without waiting for it. */
    {"GET http://a/ HTTP/1.1\rH", 400, "CR without LF"},
    {"GET http://a/ HTTP/1.1\r\n ", 400, "folded"},
    {GET ":", 400, "no name"},
    {"\x16", 400, "TLS"},
    {"\x05\x01", 400, "HTTP method"},
    {"\xff", 400, "HTTP method"},
    {" GET", 400, "HTTP method"},
    {"GET\t", 400, "HTTP method"},
    {"{\"json\"", 400, "HTTP method"},
    {"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA", 400, "HTTP method"},
    {"GET /\x01", 400, "control character"},
    {"GET /\r\n", 400, "request line"},
    {"GET / RTSP/1.0\r\n", 400, "request line"},
    {"GET / HTTP/2.0\r\n", 505, "HTTP/2.0"},

    {"GET\r\n\r\n", 400, "request line"},
    {"GET http://a/ http/1.1\r\nHost: a\r\n\r\n", 400, "request line"},
    {"GET http://a/ HTTP/1.10\r\nHost: a\r\n\r\n", 400, "request line"},
    {"SOURCE / ICE/1.0\r\nHost: a\r\n\r\n", 400, "request line"},
    {"GET http://a/ HTTP/0.9\r\n\r\n", 505, "HTTP/0.9"},
    {"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 505, "HTTP/2.0"},

    {"GET gopher://a/" REST, 400, "https:// or ftp://"},
    {"GET a:80" REST, 400, "scheme"},
    {"GET *" REST, 400, "OPTIONS"},
    {"CONNECT a" REST, 400, "port"},
    {"CONNECT a:443/" REST, 400, "port"},
    {"CONNECT http://a:443/" REST, 400, "port"},
    {"GET / HTTP/1.0\r\n\r\n", 400, "host is missing"},
    {"GET / HTTP/1.1\r\nHost:\r\n\r\n", 400, "host is missing"},
    {"GET / HTTP/1.1\r\nHost: a/b\r\n\r\n", 400, "not allowed"},
    {"GET / HTTP/1.1\r\nHost: a, b\r\n\r\n", 400, "not allowed"},
    {GET "host: b\r\n\r\n", 400, "more than one Host"},
    {GET "Host : b\r\n\r\n", 400, "Host"},
    {"GET http://a%40b/" REST, 400, "not allowed"},
    {"GET http://a%2fb/" REST, 400, "not allowed"},
    {"GET http://1.2.3.256/" REST, 400, "IPv4"},
    {"GET http://08.1/" REST, 400, "IPv4"},
    {"GET http://::1:80/" REST, 400, "host"},

    {GET "A: b\rC: d\r\n\r\n", 400, "field"},
    {GET "A:\rxTransfer-Encoding: chunked\r\n\r\n", 400, "field"},
    {GET "\rA: b\r\n\r\n", 400, "field"},
    {GET "Expect: a-miracle\r\n\r\n", 417, "100-continue"},

    {POST "Content-Length : 1\r\n\r\n", 400, "field"},
    {POST "Transfer-Encoding : chunked\r\n\r\n", 400, "field"},
    {POST "Content-Length: 1\r\nContent-Length: 2\r\n\r\n", 400, "disagree"},
    {POST "Content-Length: 1, 2\r\n\r\n", 400, "disagree"},
    {POST "Content-Length:\r\nContent-Length: 1\r\n\r\n", 400, "disagree"},
    {POST "Content-Length:\r\n 1\r\n\r\n", 400, "malformed"},
    {POST "Content Length: 1\r\n\r\n", 400, "malformed"},
    {POST "Content-Length 1\r\n\r\n", 400, "malformed"},
    {POST "\vContent-Length: 1\r\n\r\n", 400, "malformed"},
    {POST "Transfer-Encoding:\vchunked\r\n\r\n", 400, "malformed"},
    {POST "A: b\r\n Transfer-Encoding: chunked\r\n\r\n", 400, "malformed"},
    {POST "A: b\nContent-Length: 1\r\n\r\n", 400, "CR LF"},
    {POST "Content-Length: 1\r\n\n", 400, "CR LF"},
    {POST "Content-Length: 1 1\r\n\r\n", 400, "Content-Length"},
    {POST "Content-Length: +1\r\n\r\n", 400, "Content-Length"},
    {POST "Content-Length: 3x\r\n\r\n", 400, "Content-Length"},
    {POST "Content-Length:\r\n\r\n", 400, "Content-Length"},
    {POST "Content-Length: 9223372036854775808\r\n\r\n", 400, "Content-Length"},
    {POST "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n\r\n", 400, "Content-Length"},
    {POST "Transfer-Encoding: chunked\r\nContent-Length: 1\r\n\r\n", 400, "Content-Length"},
    {POST "Transfer-Encoding:\r\nContent-Length: 1\r\n\r\n", 400, "Transfer-Encoding"},
    {POST "Transfer-Encoding:\r\n\r\n", 400, "Transfer-Encoding"},
    {POST "Transfer-Encoding: identity\r\n\r\n", 400, "Transfer-Encoding"},
    {POST "Transfer-Encoding: gzip, chunked\r\n\r\n", 400, "Transfer-Encoding"},
    {POST "Transfer-Encoding: chunked, chunked\r\n\r\n", 400, "Transfer-Encoding"},
    {POST "Transfer-Encoding: chunked\r\nTransfer-Encoding:\r\n\r\n", 400, "Transfer-Encoding"},
    {"POST http://a/ HTTP/1.0\r\nTransfer-Encoding: chunked\r\n\r\n", 400, "HTTP/1.0"},
    {"CONNECT a:1 HTTP/1.1\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n", 400, "disagree"},
};

TEST(bad_heads_are_refused_however_they_are_split)
{
    for (const struct refusal *row = refusals; row < refusals + COUNT_OF(refusals); row++) {
        for (size_t step = 1; step <= strlen(row->text); step++) {
            struct outcome out = parse_in_steps(str_of(row->text), step);
            check_number(row->text, out.result, PARSE_FAILED);
            check_number(row->text, out.problem.status, row->status);
            check_mentions(row->text, out.problem.cause, row->cause);
        }
    }
    assert_int_equal(status_for(STR(GET "A: b\0c\r\n\r\n"), 1), 400);
    assert_int_equal(status_for(STR("GET /\0"), 1), 400);
}

TEST(a_head_is_read_the_same_however_it_is_split)
{
#define HEAD "\r\n\r\n" POST "Empty:\r\nPadded: \t b\xe9 c \t\r\nContent-Length: 4\r\n\r\n"
    struct str text = STR(HEAD "\x16\n\0\n" GET "\r\n");
    for (size_t step = 1; step <= text.len; step++) {
        struct outcome out = parse_in_steps(text, step);
        assert_int_equal(out.result, PARSE_DONE);
        assert_int_equal(out.used, strlen(HEAD));
        assert_int_equal(out.request->framing.length, 4);
        struct buf fields = {0};
        fields_write(&fields, &out.request->fields, 0);
        check_written("fields", &fields,
                      "Host: a\r\nEmpty: \r\nPadded: b\xe9 c\r\nContent-Length: 4\r\n");
        request_release(out.request);
    }
}

TEST(targets_are_kept_byte_for_byte)
{
    static const struct {
        const char *text;
        enum target_form form;
        const char *host;
        int port;
        const char *path;
    } rows[] = {
        {"GET http://B:81/%7e/../+?q" REST, TARGET_ABSOLUTE, "B", 81, "/%7e/../+?q"},
        {"GET https://[::1]" REST, TARGET_ABSOLUTE, "::1", 443, ""},
        {"GET http://b/\xc3\xa9?\xff" REST, TARGET_ABSOLUTE, "b", 80, "/\xc3\xa9?\xff"},
        {"GET //\xc3\xa9|{\"}" REST, TARGET_ORIGIN, "a", 80, "//\xc3\xa9|{\"}"},
        {"CONNECT my_host:443" REST, TARGET_AUTHORITY, "my_host", 443, ""},
        {"CONNECT [::1]:1 HTTP/1.0\r\nContent-Length: 0\r\n\r\n", TARGET_AUTHORITY, "::1", 1, ""},
        {"GET /a HTTP/1.1\r\nHost: 127.1:81\r\n\r\n", TARGET_ORIGIN, "127.0.0.1", 81, "/a"},
        {"OPTIONS *" REST, TARGET_ASTERISK, "", 0, ""},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct request *request = accepted(rows[i].text);
        check_number(rows[i].text, request->form, rows[i].form);
        check_text(rows[i].text, request->url.host, rows[i].host);
        check_number(rows[i].text, request->url.port, rows[i].port);
        check_text(rows[i].text, request->url.path, rows[i].path);
        request_release(request);
    }
}

TEST(userinfo_is_dropped_or_becomes_an_ftp_login)
{
    static const struct {
        const char *text, *target, *authorization;
    } rows[] = {
        {"GET http://u:p@a/@ HTTP/1.1\r\nHost: u:p@a\r\n\r\n", "http://a/@", ""},
        {"CONNECT u:p@a:1" REST, "a:1", ""},
        {"GET ftp://@a/" REST, "ftp://a/", ""},
        {"GET ftp://u@a/" REST, "ftp://a/", "Basic dTo="},
        {"GET ftp://u%40b:%2f%4@a/" REST, "ftp://a/", "Basic dUBiOi8lNA=="},
        {"GET ftp://u:p@a/ HTTP/1.1\r\nHost: a\r\nAuthorization: b\r\n\r\n", "ftp://a/", "b"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct request *request = accepted(rows[i].text);
        check_text(rows[i].text, request->target, rows[i].target);
        check_text(rows[i].text, request->url.host, "a");
        check_text(rows[i].text, fields_get(&request->fields, FIELD_HOST), "a");
        check_text(rows[i].text, fields_get_agreed(&request->fields, FIELD_AUTHORIZATION),
                   rows[i].authorization);
        request_release(request);
    }
}

TEST(sloppy_heads_are_repaired_however_they_are_split)
{
#define HOST "Host: a\r\n"
    static const struct {
        const char *text, *target, *fields;
        repair_set repairs;
        bool keep_alive;
    } rows[] = {
        {"\n" GET "\r\n", "http://a/", HOST, 0, true},
        {"GET  http://a/  HTTP/1.1 \r\n" HOST "\r\n", "http://a/", HOST, REPAIR_BIT(FIRST_LINE),
         true},
        {"GET http://a/b c?d e#f g" REST, "http://a/b%20c?d%20e", HOST, REPAIR_BIT(PATH), true},
        {"GET http://a#@b" REST, "http://a", HOST, REPAIR_BIT(PATH), true},
        {"GET /#b" REST, "/", HOST, REPAIR_BIT(PATH), true},
        {"GET http://u@a/" REST, "http://a/", HOST, REPAIR_BIT(USERINFO), true},
        {"GET http://127.1:81/" REST, "http://127.0.0.1:81/", HOST, REPAIR_BIT(HOST), true},
        {"GET http://0x7f.0.0.010./" REST, "http://127.0.0.8/", HOST, REPAIR_BIT(HOST), true},
        {"GET http://a%2Eb/" REST, "http://a.b/", HOST, REPAIR_BIT(HOST), true},
        {"CONNECT 2130706433:1" REST, "127.0.0.1:1", HOST, REPAIR_BIT(HOST), true},
        {"CONNECT ::1:22" REST, "[::1]:22", HOST, REPAIR_BIT(HOST), true},
        {"CONNECT a:1 HTTP/1.1\r\n\r\n", "a:1", "", REPAIR_BIT(HOST), true},
        {GET HOST "\r\n", "http://a/", HOST, REPAIR_BIT(HOST), true},
        {"CONNECT a:1 HTTP/1.0\n\n", "a:1", "", REPAIR_BIT(LINE_END), false},
        {"CONNECT a:1 HTTP/1.0\nA: b\r\n\r\n", "a:1", "A: b\r\n", REPAIR_BIT(LINE_END), false},
        {"CONNECT a:1 HTTP/1.1\r\n" HOST "Content-Length: 9\r\n\r\n", "a:1", HOST,
         REPAIR_BIT(LENGTH), false},
        {"PUT / HTTP/1.1\nHost: a\nContent-Length: 1\n\n", "/", HOST "Content-Length: 1\r\n",
         REPAIR_BIT(LINE_END), false},
        {GET "A: b \r\n\t c\r\n\r\n", "http://a/", HOST "A: b c\r\n", REPAIR_BIT(FOLD), false},
        {GET "A : b\r\n\r\n", "http://a/", HOST "A: b\r\n", REPAIR_BIT(FIELD_NAME), false},
        {GET "A: b\177c\r\n\r\n", "http://a/", HOST "A: b c\r\n", REPAIR_BIT(CONTROL_BYTE), false},
        {GET "A b: c\r\nD\r\n\r\n", "http://a/", HOST, REPAIR_BIT(DROPPED_LINE), false},
        {POST "Content-Length: 1, 01\r\nContent-Length: 1\r\n\r\n", "http://a/",
         HOST "Content-Length: 1\r\n", REPAIR_BIT(LENGTH), false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *text = rows[i].text;
        for (size_t step = 1; step <= strlen(text); step++) {
            struct outcome out = parse_in_steps(str_of(text), step);
            check_number(text, out.result, PARSE_DONE);
            check_number(text, out.used, strlen(text));
            check_text(text, out.request->target, rows[i].target);
            check_number(text, out.request->repairs, rows[i].repairs);
            check_number(text, out.request->keep_alive, rows[i].keep_alive);
            struct buf fields = {0};
            fields_write(&fields, &out.request->fields, 0);
            check_written(text, &fields, rows[i].fields);
            request_release(out.request);
        }
    }
}

TEST(methods_are_classed)
{
    static const struct {
        const char *name;
        enum method method;
        bool safe, idempotent;
    } rows[] = {
        {"GET", METHOD_GET, true, true},          {"HEAD", METHOD_HEAD, true, true},
        {"OPTIONS", METHOD_OPTIONS, true, true},  {"TRACE", METHOD_TRACE, true, true},
        {"PUT", METHOD_PUT, false, true},         {"DELETE", METHOD_DELETE, false, true},
        {"POST", METHOD_POST, false, false},      {"PATCH", METHOD_OTHER, false, false},
        {"M-SEARCH", METHOD_OTHER, false, false}, {"BITS_POST", METHOD_OTHER, false, false},
        {"GETS", METHOD_OTHER, false, false},     {"get", METHOD_OTHER, false, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct request *request = request_with(rows[i].name, "");
        check_text(rows[i].name, request->method_name, rows[i].name);
        check_number(rows[i].name, request->method, rows[i].method);
        check_number(rows[i].name, request_is_safe(request), rows[i].safe);
        check_number(rows[i].name, request_is_idempotent(request), rows[i].idempotent);
        request_release(request);
    }
}

TEST(options_follow_the_version_and_the_fields)
{
#define OLD "GET http://a/ HTTP/1.0\r\n"
    static const struct {
        const char *text;
        bool keep_alive, expects_continue, wants_upgrade, has_body;
    } rows[] = {
        {GET "\r\n", true, false, false, false},
        {GET "Connection: a, CLOSE\r\n\r\n", false, false, false, false},
        {GET "Proxy-Connection: close\r\n\r\n", false, false, false, false},
        {OLD "\r\n", false, false, false, false},
        {OLD "Proxy-Connection: Keep-Alive\r\n\r\n", true, false, false, false},
        {OLD "Connection: keep-alive, close\r\n\r\n", false, false, false, false},
        {POST "Expect: 100-Continue\r\nContent-Length: 1\r\n\r\n", true, true, false, true},
        {OLD "Expect: 100-continue\r\nContent-Length: 0\r\n\r\n", false, false, false, false},
        {POST "Transfer-Encoding: Chunked\r\n\r\n", true, false, false, true},
        {GET "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n", true, false, true, false},
        {GET "Upgrade: websocket\r\n\r\n", true, false, false, false},
        {GET "Connection: Upgrade\r\n\r\n", true, false, false, false},
        {OLD "Connection: Upgrade\r\nUpgrade: websocket\r\n\r\n", false, false, false, false},
        {POST "Connection: transfer-encoding\r\nTransfer-Encoding: chunked\r\n\r\n", true, false,
         false, true},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct request *request = accepted(rows[i].text);
        check_number(rows[i].text, request->keep_alive, rows[i].keep_alive);
        check_number(rows[i].text, request->expects_continue, rows[i].expects_continue);
        check_number(rows[i].text, request->wants_upgrade, rows[i].wants_upgrade);
        check_number(rows[i].text, request_has_body(request), rows[i].has_body);
        request_release(request);
    }
}

TEST(limits_are_exact)
{
    static const struct {
        const char *before, *repeated;
        size_t most;
        const char *after;
        int at_limit, beyond;
    } rows[] = {
        {"GET /", "a", REQUEST_TARGET_MAX - 1, REST, 0, 414},
        {"GET / ", "a", REQUEST_TARGET_MAX - 4, REST, 0, 414},
        {GET "A: ", "b", REQUEST_HEAD_MAX - (sizeof GET "A: \r\n\r\n" - 1), "\r\n\r\n", 0, 431},
        {GET "A: ", "b", REQUEST_HEAD_MAX - sizeof GET "A: ", "", -1, 431},
        {"", "\r\n", REQUEST_HEAD_MAX / 2 - 1, "", -1, 431},
        {GET, "A: b\r\n", FIELDS_MAX - 1, "\r\n", 0, 431},
        {GET "Connection: ", "a,", CONNECTION_OPTIONS_MAX, "\r\n\r\n", 0, 431},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        for (size_t extra = 0; extra <= 1; extra++) {
            struct buf text = {0};
            buf_add(&text, str_of(rows[i].before));
            add_repeated(&text, rows[i].repeated, rows[i].most + extra);
            buf_add(&text, str_of(rows[i].after));
            int expected = extra ? rows[i].beyond : rows[i].at_limit;
            check_number(rows[i].before, status_for(buf_str(&text), 1), expected);
            check_number(rows[i].before, status_for(buf_str(&text), text.len), expected);
            buf_free(&text);
        }
    }
}

TEST(an_endless_target_is_refused_before_its_line_ends)
{
    struct buf text = {0};
    buf_add(&text, STR("GET /"));
    add_repeated(&text, "a", REQUEST_TARGET_MAX + 100);
    assert_int_equal(status_for(buf_str(&text), 1000), 414);
    buf_free(&text);
}

TEST(a_request_owns_its_text_while_it_is_held)
{
    char text[] = GET "\r\n";
    struct request *request = request_hold(accepted(text));
    memset(text, 'x', sizeof text);
    request_release(request);
    check_text("target", request->target, "http://a/");
    request_release(request);

    struct problem problem;
    assert_null(request_from_text(STR(GET), &problem));
    check_mentions("cut short", problem.cause, "incomplete");
}

TEST(via_shows_a_loop)
{
    static const struct {
        const char *lines;
        bool visited;
    } rows[] = {
        {"", false},
        {"Via: 1.1 me", true},
        {"Via: 1.0 a, HTTP/1.1\t ME (wisecache), 1.1 b", true},
        {"Via: 1.1 a\r\nVia: 1.1 me", true},
        {"Via: 1.1 a (\"), 1.1 me", true},
        {"Via: 1.1 me2, 1.1 some, 1.1 a (me), me", false},
        {"X-Via: 1.1 me", false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct request *request = request_with("GET", rows[i].lines);
        check_number(rows[i].lines, request_has_visited(request, STR("me")), rows[i].visited);
        request_release(request);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(bad_heads_are_refused_however_they_are_split),
        cmocka_unit_test(a_head_is_read_the_same_however_it_is_split),
        cmocka_unit_test(targets_are_kept_byte_for_byte),
        cmocka_unit_test(userinfo_is_dropped_or_becomes_an_ftp_login),
        cmocka_unit_test(sloppy_heads_are_repaired_however_they_are_split),
        cmocka_unit_test(methods_are_classed),
        cmocka_unit_test(options_follow_the_version_and_the_fields),
        cmocka_unit_test(limits_are_exact),
        cmocka_unit_test(an_endless_target_is_refused_before_its_line_ends),
        cmocka_unit_test(a_request_owns_its_text_while_it_is_held),
        cmocka_unit_test(via_shows_a_loop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
