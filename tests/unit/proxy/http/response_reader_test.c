#include "proxy/http/response_reader.h"

#include "tests/unit/base/check.h"

#define OK "HTTP/1.1 200 OK\r\n"
#define LENGTH "Content-Length: 3\r\n"
#define ABC LENGTH "\r\nabc"
#define CHUNKED "Transfer-Encoding: chunked\r\n"
#define GZIP "Transfer-Encoding: gzip\r\n"
#define CHUNKS "\r\n3\r\nabc\r\n0\r\n\r\n"

struct outcome {
    enum response_step step;
    struct problem problem;
    struct buf text; /* the heads as they are passed on, each followed by '|', and the content */
    repair_set repairs;
    bool is_sure, keeps_alive;
};

/* The text arrives `step` bytes at a time, and then the connection closes. */
static struct outcome read_in_steps(struct str text, size_t step)
{
    struct response_reader reader;
    response_reader_init(&reader, false);
    struct outcome out = {.step = RESPONSE_MORE};
    struct str input, data;
    bool has_closed = false;
    while (out.step != RESPONSE_END && out.step != RESPONSE_FAILED) {
        if (out.step == RESPONSE_MORE) {
            assert_false(has_closed);
            has_closed = text.len == 0;
            input = str_take(text, step);
            text = str_skip(text, step);
        }
        out.step = response_read(&reader, &input, has_closed, &data, &out.problem);
        if (out.step == RESPONSE_HEAD) {
            status_line_write(&out.text, reader.response.status, reader.response.reason);
            fields_write(&out.text, &reader.response.fields, 0);
            buf_add_char(&out.text, '|');
        } else if (out.step == RESPONSE_BODY) {
            buf_add(&out.text, data);
        }
    }
    out.repairs = reader.repairs;
    out.is_sure = response_reader_is_sure(&reader);
    out.keeps_alive = out.step == RESPONSE_END && response_reader_keeps_alive(&reader);
    response_reader_free(&reader);
    return out;
}

struct row {
    const char *text, *passed_on;
    repair_set repairs;
};

static void check_rows(const struct row *rows, size_t count, bool is_sure)
{
    for (const struct row *row = rows; row < rows + count; row++) {
        for (size_t step = 1; step <= strlen(row->text); step++) {
            struct outcome out = read_in_steps(str_of(row->text), step);
            check_number(row->text, out.step, RESPONSE_END);
            check_written(row->text, &out.text, row->passed_on);
            check_number(row->text, out.repairs, row->repairs);
            check_number(row->text, out.is_sure, is_sure);
            check_number(row->text, out.keeps_alive, is_sure);
        }
    }
}

TEST(plain_repairs_leave_no_doubt)
{
    static const struct row rows[] = {
        {OK ABC, OK LENGTH "|abc", 0},
        {OK CHUNKED CHUNKS, OK "|abc", 0},
        {"HTTP/1.1 103 \r\n\r\n" OK ABC, "HTTP/1.1 103 \r\n|" OK LENGTH "|abc", 0},
        {"HTTP/1.1 304 \r\n" LENGTH "\r\n", "HTTP/1.1 304 \r\n" LENGTH "|", 0},
        {"http/1.1  200\tOK \r\n" ABC, OK LENGTH "|abc", REPAIR_BIT(FIRST_LINE)},
        {"HTTP/2 404 \x01\r\n" ABC, "HTTP/1.1 404 \r\n" LENGTH "|abc", REPAIR_BIT(FIRST_LINE)},
        {"HTTP/1.1 200 OK\nContent-Length: 3\n\nabc", OK LENGTH "|abc", REPAIR_BIT(LINE_END)},
        {OK "Content-Length: 3\r\r\n\r\r\nabc", OK LENGTH "|abc", REPAIR_BIT(LINE_END)},
        {OK "Vary \t: a\r\n" ABC, OK "Vary: a\r\n" LENGTH "|abc", REPAIR_BIT(FIELD_NAME)},
        {OK "Vary: a, \r\n  b\r\n\t\r\n" ABC, OK "Vary: a, b\r\n" LENGTH "|abc", REPAIR_BIT(FOLD)},
        {OK "A: b\rc\177d\r\n" ABC, OK "A: b c d\r\n" LENGTH "|abc", REPAIR_BIT(CONTROL_BYTE)},
        {OK " a\r\nB c: d\r\n e\r\n: f\r\nG\r\n" ABC, OK LENGTH "|abc", REPAIR_BIT(DROPPED_LINE)},
        {OK "Content-Length: 3, 03\r\n" ABC, OK LENGTH "|abc", REPAIR_BIT(LENGTH)},
    };
    check_rows(rows, COUNT_OF(rows), true);
}

TEST(guesses_at_framing_or_caching_leave_doubt)
{
    static const struct row rows[] = {
        {"\r\n\r\n" OK ABC, OK LENGTH "|abc", REPAIR_BIT(STRAY_BYTES)},
        {"x\n\nH" OK ABC, OK LENGTH "|abc", REPAIR_BIT(STRAY_BYTES)},
        {"ICY 200 OK\r\n\r\nabc", OK "|abc", REPAIR_BIT(FIRST_LINE)},
        {"HTTP/1.1 Fine\r\n" ABC, "HTTP/1.1 200 \r\n" LENGTH "|abc", REPAIR_BIT(FIRST_LINE)},
        {"HTTP/1.1 99 A\r\n" ABC, "HTTP/1.1 500 \r\n" LENGTH "|abc", REPAIR_BIT(FIRST_LINE)},
        {OK "A: b\r\n", OK "A: b\r\n|", REPAIR_BIT(CUT_HEAD)},
        {OK "A: b", OK "A: b\r\n|", REPAIR_BIT(CUT_HEAD) | REPAIR_BIT(LINE_END)},
        {OK "Cache Control: private\r\n" ABC, OK LENGTH "|abc", REPAIR_BIT(DROPPED_LINE)},
        {OK "Vary *\r\n" ABC, OK LENGTH "|abc", REPAIR_BIT(DROPPED_LINE)},
        {OK "Vary: \001a\r\n" ABC, OK "Vary: a\r\n" LENGTH "|abc", REPAIR_BIT(CONTROL_BYTE)},
        {OK "A: b\rAge: 1\r\n" ABC, OK "A: b Age: 1\r\n" LENGTH "|abc", REPAIR_BIT(CONTROL_BYTE)},
        {OK "A: b\r\n Age: 1\r\n" ABC, OK "A: b Age: 1\r\n" LENGTH "|abc", REPAIR_BIT(FOLD)},
        {OK "Content-Length : 3\r\n\r\nabc", OK LENGTH "|abc", REPAIR_BIT(FIELD_NAME)},
        {OK "Content-Length: +3; a\r\n\r\nabc", OK LENGTH "|abc", REPAIR_BIT(LENGTH)},
        {OK "Content-Length: 3 Bytes\r\n\r\nabc", OK LENGTH "|abc", REPAIR_BIT(LENGTH)},
        {OK "Content-Length: 1 024\r\n\r\nabc", OK "|abc", REPAIR_BIT(LENGTH)},
        {OK "Content-Length: 1x\r\n\r\nabc", OK "|abc", REPAIR_BIT(LENGTH)},
        {"HTTP/1.1 204 \r\n" LENGTH "\r\n", "HTTP/1.1 204 \r\n|", REPAIR_BIT(LENGTH)},
        {OK "Content-Length: 1, 2\r\n" CHUNKED CHUNKS, OK "|abc",
         REPAIR_BIT(LENGTH) | REPAIR_BIT(CODING)},
        {"HTTP/1.0 200 OK\r\n" CHUNKED CHUNKS, OK "|abc", REPAIR_BIT(CODING)},
        {OK GZIP CHUNKED CHUNKS, OK GZIP "|abc", REPAIR_BIT(CODING)},
        {"HTTP/1.1 304 \r\n" GZIP "\r\n", "HTTP/1.1 304 \r\n|", REPAIR_BIT(CODING)},
        {OK "Transfer-Encoding: identity\r\n\r\nabc", OK "|abc", REPAIR_BIT(CODING)},
        {OK "Transfer-Encoding: identity\r\n" ABC, OK LENGTH "|abc", REPAIR_BIT(CODING)},
        {OK GZIP ABC "d", OK GZIP "|abcd", REPAIR_BIT(LENGTH) | REPAIR_BIT(CODING)},
        {OK CHUNKED "\r\n3\nabc\n0\n\n", OK "|abc", REPAIR_BIT(CHUNK)},
        {OK CHUNKED "\r\n3 x\r\nabc\r\n0;\"\r\n\r\n", OK "|abc", REPAIR_BIT(CHUNK)},
        {OK CHUNKED "\r\n0 x\r\n\r\n", OK "|", REPAIR_BIT(CHUNK)},
        {OK CHUNKED "\r\n0\r\na b\r\n" LENGTH "\r\n", OK "|", REPAIR_BIT(CHUNK)},
        {OK CHUNKED "\r\n3\r\nabc\r\n0\r\n", OK "|abc", REPAIR_BIT(CHUNK)},
    };
    check_rows(rows, COUNT_OF(rows), false);
}

TEST(bytes_beyond_a_length_cost_only_the_connection)
{
    struct outcome out = read_in_steps(STR(OK ABC "d"), SIZE_MAX);
    check_written("excess", &out.text, OK LENGTH "|abc");
    assert_int_equal(out.repairs, REPAIR_BIT(STRAY_BYTES));
    assert_true(out.is_sure);
    assert_false(out.keeps_alive);
}

TEST(bytes_after_the_last_chunk_leave_doubt)
{
    struct outcome out = read_in_steps(STR(OK CHUNKED "\r\n3\r\nabc\r\n0\r\n\r\nd"), SIZE_MAX);
    check_written("excess", &out.text, OK "|abc");
    assert_int_equal(out.repairs, REPAIR_BIT(STRAY_BYTES));
    assert_false(out.is_sure || out.keeps_alive);
}

TEST(what_is_cut_short_or_beyond_repair_fails)
{
    static const struct {
        const char *text, *cause;
    } rows[] = {
        {"\r\n", "closed"},
        {"HTTP/1.1 20", "closed"},
        {"HTTP/1.1 100 Continue\r\n", "closed"},
        {OK LENGTH, "closed"},
        {OK LENGTH "\r\nab", "closed"},
        {OK CHUNKED "\r\n3\r\nabc\r\n", "closed"},
        {OK CHUNKED "\r\n3\r\nabc\r\n0", "closed"},
        {"12345" OK ABC, "status line"},
        {OK "Content-Length: 2\r\n" ABC, "disagree"},
        {OK "Content-Length : 2\r\n" ABC, "disagree"},
        {OK "Content-Length: x\r\n" ABC, "disagree"},
        {OK CHUNKED "\r\n2\r\nabc\r\n0\r\n\r\n", "chunked"},
        {OK CHUNKED "\r\n0x3\r\nabc\r\n0\r\n\r\n", "chunked"},
        {OK CHUNKED "\r\n\n", "chunked"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        for (size_t step = 1; step <= strlen(rows[i].text); step++) {
            struct outcome out = read_in_steps(str_of(rows[i].text), step);
            check_number(rows[i].text, out.step, RESPONSE_FAILED);
            check_number(rows[i].text, out.problem.status, 502);
            check_mentions(rows[i].text, out.problem.cause, rows[i].cause);
            buf_free(&out.text);
        }
    }
}

TEST(limits_are_exact)
{
    static const struct {
        const char *before, *repeated;
        size_t most;
    } rows[] = {
        {OK "A:", "b", RESPONSE_HEAD_MAX - (sizeof OK "A:\r\n\r\n" - 1)},
        {"HTTP/1.1 200", "\r\nA: b", RESPONSE_FIELDS_MAX},
        {OK CHUNKED "\r\n0;", "a", LENIENT_FRAMING_MAX - 4},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        for (size_t extra = 0; extra <= 1; extra++) {
            struct buf text = {0};
            buf_add(&text, str_of(rows[i].before));
            add_repeated(&text, rows[i].repeated, rows[i].most + extra);
            buf_add(&text, STR("\r\n\r\n"));
            struct outcome out = read_in_steps(buf_str(&text), 1000);
            check_number(rows[i].repeated, out.step, extra ? RESPONSE_FAILED : RESPONSE_END);
            buf_free(&out.text);
            buf_free(&text);
        }
    }
}

TEST(many_clean_fields_are_passed_on_unchanged)
{
    struct buf text = {0};
    buf_add(&text, STR(OK LENGTH));
    add_repeated(&text, "A: bc d\r\n", FIELDS_MAX);
    size_t head_length = text.len;
    buf_add(&text, STR("\r\nabc"));
    struct outcome out = read_in_steps(buf_str(&text), 1000);
    assert_true(out.is_sure && out.keeps_alive && out.repairs == 0);
    assert_true(str_starts_with(buf_str(&out.text), str_take(buf_str(&text), head_length)));
    assert_true(str_equal(str_skip(buf_str(&out.text), head_length), STR("|abc")));
    buf_free(&out.text);
    buf_free(&text);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(plain_repairs_leave_no_doubt),
        cmocka_unit_test(guesses_at_framing_or_caching_leave_doubt),
        cmocka_unit_test(bytes_beyond_a_length_cost_only_the_connection),
        cmocka_unit_test(bytes_after_the_last_chunk_leave_doubt),
        cmocka_unit_test(what_is_cut_short_or_beyond_repair_fails),
        cmocka_unit_test(limits_are_exact),
        cmocka_unit_test(many_clean_fields_are_passed_on_unchanged),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
