#include "proxy/http/range.h"

#include "tests/unit/proxy/http/messages.h"

TEST(ranges_resolve_against_the_length)
{
    static const struct {
        const char *value;
        uint64_t length;
        const char *outcome; /* a status, or each span with its end left out of it */
    } rows[] = {
        {"bytes=0-0", 10, "0:1 "},
        {"BYTES=2-", 10, "2:10 "},
        {"bytes=-3", 10, "7:10 "},
        {"bytes=-30", 10, "0:10 "},
        {"bytes=9-99999999999999999999999", 10, "9:10 "},
        {"bytes=8-9 ,, 20-, 0-1,", 10, "8:10 0:2 "},
        {"bytes=0-4,3-7", 10, "0:5 3:8 "},
        {"bytes=53687091199-", 53687091200, "53687091199:53687091200 "},
        {"bytes=10-", 10, "416"},
        {"bytes=-0", 10, "416"},
        {"bytes=0-", 0, "416"},
        {"bytes=18446744073709551616-", 10, "416"},
        {"bytes=-1", 0, "200"},
        {"bytes=0-,0-", 10, "0:10 0:10 "},
        {"bytes=0-,0-,0-0", 10, "200"},
        {"bytes=0-,0-,0-", INT64_MAX, "200"},
        {"bytes=5-4", 10, "200"},
        {"bytes=", 10, "200"},
        {"bytes=-", 10, "200"},
        {"bytes=1", 10, "200"},
        {"bytes=--1", 10, "200"},
        {"bytes=0-1,x", 10, "200"},
        {"bytes=0 - 1", 10, "200"},
        {"items=0-1", 10, "200"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct span spans[RANGES_MAX];
        size_t count;
        enum range_result result =
            range_resolve(str_of(rows[i].value), rows[i].length, spans, &count);
        struct buf out = {0};
        if (result != RANGE_SATISFIABLE)
            buf_add_number(&out, result == RANGE_IGNORED ? 200 : 416);
        for (size_t n = 0; n < count; n++)
            buf_printf(&out, "%ju:%ju ", (uintmax_t)spans[n].start, (uintmax_t)spans[n].end);
        check_written(rows[i].value, &out, rows[i].outcome);
    }
}

TEST(the_first_range_is_written_as_it_was_read)
{
    static const struct {
        const char *value;
        size_t count;
        const char *line;
    } rows[] = {
        {"bytes=0-0", 1, "Range: bytes=0-0\r\n"},
        {"bytes=5-,1-2", 2, "Range: bytes=5-\r\n"},
        {"bytes=-7", 1, "Range: bytes=-7\r\n"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct range first;
        check_number(rows[i].value, range_first(str_of(rows[i].value), &first), rows[i].count);
        struct buf out = {0};
        range_write(&out, first);
        check_written(rows[i].value, &out, rows[i].line);
    }
}

TEST(the_number_of_ranges_is_limited)
{
    struct buf value = {0};
    struct range first;
    buf_add(&value, STR("bytes="));
    add_repeated(&value, "1-1,", RANGES_MAX);
    assert_int_equal(range_first(buf_str(&value), &first), RANGES_MAX);
    assert_false(range_has_too_many(buf_str(&value)));
    buf_add(&value, STR("1-1"));
    assert_true(range_has_too_many(buf_str(&value)));
    assert_int_equal(range_first(buf_str(&value), &first), 0);
    buf_free(&value);
}

TEST(content_ranges_are_read_and_written)
{
    struct span span;
    uint64_t length;
    assert_true(content_range_parse(STR("Bytes 5-9/10"), &span, &length));
    assert_int_equal(span.end - span.start, 5);
    struct buf out = {0};
    content_range_write(&out, span, length);
    content_range_write(&out, (struct span){0, 0}, length);
    check_written("both forms", &out,
                  "Content-Range: bytes 5-9/10\r\nContent-Range: bytes */10\r\n");

    static const char *const refused[] = {"",
                                          "bytes 0-9/*",
                                          "bytes */10",
                                          "bytes 0-10/10",
                                          "bytes 5-4/10",
                                          "bytes 0-9",
                                          "bytes -9/10",
                                          "bytes=0-9/10",
                                          "bytes 0-9/10x",
                                          "bytes 0-9/18446744073709551626"};
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        check_number(refused[i], content_range_parse(str_of(refused[i]), &span, &length), false);
}

TEST(a_reply_says_which_bytes_it_holds)
{
    static const struct {
        int status;
        const char *lines, *outcome;
    } rows[] = {
        {200, "Content-Length: 10\r\nContent-Range: bytes 2-4/20", "0:10/10"},
        {204, "", "0:0/0"},
        {206, "Content-Length: 3\r\nContent-Range: bytes 2-4/10", "2:5/10"},
        {206, "Transfer-Encoding: chunked\r\nContent-Range: bytes 2-4/10", "2:5/10"},
        {206, "Content-Length: 4\r\nContent-Range: bytes 2-4/10", "unknown"},
        {206, "Content-Length: 3", "unknown"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct span part;
        uint64_t length;
        struct buf out = {0};
        if (range_of_reply(reply_with(rows[i].status, rows[i].lines), &part, &length))
            buf_printf(&out, "%ju:%ju/%ju", (uintmax_t)part.start, (uintmax_t)part.end,
                       (uintmax_t)length);
        else
            buf_add(&out, STR("unknown"));
        check_written(rows[i].lines, &out, rows[i].outcome);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ranges_resolve_against_the_length),
        cmocka_unit_test(the_first_range_is_written_as_it_was_read),
        cmocka_unit_test(the_number_of_ranges_is_limited),
        cmocka_unit_test(content_ranges_are_read_and_written),
        cmocka_unit_test(a_reply_says_which_bytes_it_holds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
