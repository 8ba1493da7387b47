#include "proxy/http/response.h"

#include "tests/unit/base/check.h"

#define OK "HTTP/1.1 200 OK\r\n"

static struct response response;
static struct problem problem;

TEST(status_and_framing_are_read)
{
    static const struct {
        const char *head;
        bool answers_head;
        int status;
        const char *reason;
        struct framing framing;
    } rows[] = {
        {OK "Content-Length: 012 \r\n\r\n", false, 200, "OK", {FRAMING_LENGTH, 12}},
        {OK "Content-Length:0\r\n", false, 200, "OK", {FRAMING_LENGTH, 0}},
        {OK "Content-Length: 12\r\n", true, 200, "OK", {FRAMING_NONE, 0}},
        {OK "transfer-encoding: CHUNKED\r\n", false, 200, "OK", {FRAMING_CHUNKED, 0}},
        {"HTTP/1.0 404 Not  here\r\n\r\n", false, 404, "Not  here", {FRAMING_UNTIL_CLOSE, 0}},
        {"HTTP/1.1 999\r\n", false, 999, "", {FRAMING_UNTIL_CLOSE, 0}},
        {"HTTP/1.1 103 \r\n", false, 103, "", {FRAMING_NONE, 0}},
        {"HTTP/1.1 204 \xe9\r\nContent-Length: 0\r\n", false, 204, "\xe9", {FRAMING_NONE, 0}},
        {"HTTP/1.1 304 \r\nTransfer-Encoding: chunked\r\n", false, 304, "", {FRAMING_NONE, 0}},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *head = rows[i].head;
        check_number(head, response_parse(&response, str_of(head), rows[i].answers_head, &problem),
                     true);
        check_number(head, response.status, rows[i].status);
        check_text(head, response.reason, rows[i].reason);
        check_number(head, response.is_http10, head[7] == '0');
        check_number(head, response.framing.kind, rows[i].framing.kind);
        check_number(head, response.framing.length, rows[i].framing.length);
    }
}

TEST(bad_heads_give_502)
{
    static const struct {
        const char *head, *cause;
    } rows[] = {
        {"", "cut short"},
        {OK "Content-Length: 1", "cut short"},
        {OK "A: b\r\n\r", "cut short"},
        {"HTTP/1.1 200 OK\n\n", "CR LF"},
        {OK "A: b\nC: d\r\n", "CR LF"},
        {OK "\n", "cut short"},
        {OK "A: b\rC: d\r\n", "control character"},
        {OK "A: \x7f\r\n", "control character"},
        {"HTTP/1.1 200 \x1b\r\n", "control character"},
        {"HTTP/2 200\r\n", "HTTP/1.1"},
        {"ICY 200 OK\r\n", "HTTP/1.1"},
        {"HTTP/1.1  200 OK\r\n", "status"},
        {"HTTP/1.1 099 Low\r\n", "status"},
        {"HTTP/1.1 2000 OK\r\n", "status"},
        {"HTTP/1.1 20x OK\r\n", "status"},
        {OK "A: b\r\n c\r\n", "name"},
        {OK ": b\r\n", "name"},
        {OK "A : b\r\n", "name"},
        {OK "A\r\n", "name"},
        {OK "\r\n" OK, "follows"},
        {OK "Content-Length: 3x\r\n", "Content-Length"},
        {OK "Content-Length: -1\r\n", "Content-Length"},
        {OK "Content-Length:\r\n", "Content-Length"},
        {OK "Content-Length: 1\r\nContent-Length: 2\r\n", "Content-Length"},
        {OK "Content-Length: 1\r\nTransfer-Encoding: chunked\r\n", "both"},
        {OK "Transfer-Encoding: gzip, chunked\r\n", "chunked"},
        {OK "Transfer-Encoding:\r\n", "chunked"},
        {OK "Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked\r\n", "chunked"},
        {"HTTP/1.0 200 OK\r\nTransfer-Encoding: chunked\r\n", "HTTP/1.0"},
        {"HTTP/1.1 204 \r\nContent-Length: 5\r\n", "body"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        const char *head = rows[i].head;
        check_number(head, response_parse(&response, str_of(head), false, &problem), false);
        check_number(head, problem.status, 502);
        check_mentions(head, problem.cause, rows[i].cause);
    }
    assert_false(response_parse(&response, STR(OK "A: \0\r\n"), false, &problem));
}

TEST(limits_are_exact)
{
    static const struct {
        const char *before, *repeated;
        size_t most;
    } rows[] = {
        {OK, "A: b\r\n", FIELDS_MAX},
        {OK "Connection:", "a,", CONNECTION_OPTIONS_MAX},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        for (size_t extra = 0; extra <= 1; extra++) {
            struct buf head = {0};
            buf_add(&head, str_of(rows[i].before));
            add_repeated(&head, rows[i].repeated, rows[i].most + extra);
            buf_add(&head, STR("\r\n"));
            check_number(rows[i].repeated,
                         response_parse(&response, buf_str(&head), false, &problem), !extra);
            buf_free(&head);
        }
    }
}

TEST(status_lines_are_written)
{
    struct buf out = {0};
    status_line_write(&out, 502, str_of(status_reason(502)));
    status_line_write(&out, 299, STR(""));
    check_written("lines", &out, "HTTP/1.1 502 Bad Gateway\r\nHTTP/1.1 299 \r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(status_and_framing_are_read),
        cmocka_unit_test(bad_heads_give_502),
        cmocka_unit_test(limits_are_exact),
        cmocka_unit_test(status_lines_are_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
