#include "proxy/http/stored_head.h"

#include "tests/unit/proxy/http/messages.h"

#define DATED "Date: " NOW_TEXT "\r\n"

TEST(a_stored_head_has_nothing_of_one_exchange)
{
    static const struct {
        int status;
        const char *lines, *stored;
    } rows[] = {
        {404,
         "A: 1\r\nAge: 2\r\nContent-Length: 3\r\nSet-Cookie: 4\r\nSet-Cookie2: 5\r\n"
         "Connection: b\r\nB: 6\r\nA: 7",
         "HTTP/1.1 404 Reason\r\nA: 1\r\nA: 7\r\n" DATED},
        {206, "Content-Range: bytes 0-0/2\r\nDate: " HOUR_AGO,
         "HTTP/1.1 200 OK\r\nDate: " HOUR_AGO "\r\n"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf out = {0};
        stored_head_write(&out, reply_with(rows[i].status, rows[i].lines), NOW);
        check_written(rows[i].lines, &out, rows[i].stored);
    }
}

TEST(an_update_replaces_fields_by_name)
{
    static const struct {
        const char *stored;
        int status;
        const char *update, *merged;
    } rows[] = {
        {"A: 1\r\nB: 2\r\nA: 3", 304, "a: 4\r\nC: 5", "B: 2\r\na: 4\r\nC: 5\r\n" DATED},
        {"Date: " HOUR_AGO, 304, "Age: 5", "Age: 5\r\n" DATED},
        {"Date: " HOUR_AGO, 304, "Date: " SECOND_AGO, "Date: " SECOND_AGO "\r\n"},
        {"A: 1", 304, "Connection: a\r\nA: 2\r\nSet-Cookie: 3\r\nContent-Length: 4",
         "A: 1\r\n" DATED},
        {"ETag: \"a\"", 304, "ETag: W/\"a\"\r\nContent-Encoding: gzip", "ETag: \"a\"\r\n" DATED},
        {"Content-Type: a", 206, "Content-Type: b\r\nContent-Range: bytes 0-0/2",
         "Content-Type: b\r\n" DATED},
        {"Content-Type: a", 206, "Content-Type: multipart/byteranges", "Content-Type: a\r\n" DATED},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buf out = {0};
        stored_head_merge(&out, reply_with(200, rows[i].stored),
                          reply_with(rows[i].status, rows[i].update), NOW);
        struct str fields = buf_str(&out);
        check_text(rows[i].update, str_cut(&fields, '\n'), "HTTP/1.1 200 Reason\r");
        check_text(rows[i].update, fields, rows[i].merged);
        buf_free(&out);
    }
}

TEST(a_304_carries_what_a_cache_needs)
{
#define NEEDED "ETag: \"a\"\r\nCache-Control: b\r\nExpires: c\r\nVary: d\r\n" DATED
    struct buf out = {0};
    stored_head_write_not_modified(&out, reply_with(200, NEEDED "Content-Type: e\r\nOther: f"));
    check_written("304", &out, "HTTP/1.1 304 Not Modified\r\n" NEEDED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_stored_head_has_nothing_of_one_exchange),
        cmocka_unit_test(an_update_replaces_fields_by_name),
        cmocka_unit_test(a_304_carries_what_a_cache_needs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
