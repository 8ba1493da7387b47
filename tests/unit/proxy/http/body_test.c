#include "proxy/http/body.h"

#include "tests/unit/base/check.h"

static const struct framing chunked = {.kind = FRAMING_CHUNKED};

struct outcome {
    enum body_result result;
    bool is_complete;
    size_t used;
    struct buf content;
};

static struct outcome decode_in_steps(struct framing framing, struct str text, size_t step)
{
    struct body_decoder decoder;
    body_decoder_init(&decoder, framing);
    struct outcome out = {.result = BODY_MORE};
    do {
        struct str input = str_take(str_skip(text, out.used), step), data;
        size_t offered = input.len;
        out.result = body_decode(&decoder, &input, &data);
        out.used += offered - input.len;
        buf_add(&out.content, data);
    } while (out.result == BODY_MORE && out.used < text.len);
    out.is_complete = body_is_complete(&decoder);
    return out;
}

TEST(each_framing_ends_where_it_should)
{
    static const struct {
        struct framing framing;
        const char *text, *content, *unread;
        enum body_result result;
        bool is_complete;
    } rows[] = {
        {{FRAMING_NONE, 0}, "next", "", "next", BODY_END, true},
        {{FRAMING_LENGTH, 0}, "next", "", "next", BODY_END, true},
        {{FRAMING_LENGTH, 3}, "abcnext", "abc", "next", BODY_END, true},
        {{FRAMING_LENGTH, 0x100000001}, "abc", "abc", "", BODY_MORE, false},
        {{FRAMING_UNTIL_CLOSE, 0}, "abc", "abc", "", BODY_MORE, true},
        {{FRAMING_CHUNKED, 0}, "0\r\n\r\nnext", "", "next", BODY_END, true},
        {{FRAMING_CHUNKED, 0},
         "1\r\na\r\n00A\r\n\r\n0\r\n\r\nbcd\r\n0\r\n\r\n\r\n",
         "a\r\n0\r\n\r\nbcd",
         "\r\n",
         BODY_END,
         true},
        {{FRAMING_CHUNKED, 0}, "1;a;b=c;d=\"e; f\"\r\na\r\n0;g\r\n\r\n", "a", "", BODY_END, true},
        {{FRAMING_CHUNKED, 0},
         "0\r\nA: b\r\nConnection: close\r\nC:\r\n\r\nnext",
         "",
         "next",
         BODY_END,
         true},
        {{FRAMING_CHUNKED, 0},
         "0\r\nTransfer-Encoding-Of-Another-Kind: a\r\n\r\n",
         "",
         "",
         BODY_END,
         true},
        {{FRAMING_CHUNKED, 0}, "1  \r\na\r\n0 ;a=\"\\\"\"\r\n\r\n", "a", "", BODY_END, true},
        {{FRAMING_CHUNKED, 0}, "1\r\na\r\n", "a", "", BODY_MORE, false},
        {{FRAMING_CHUNKED, 0}, "1\r\na\r\n0\r\n\r", "a", "", BODY_MORE, false},
        {{FRAMING_CHUNKED, 0}, "100000001\r\nabc", "abc", "", BODY_MORE, false},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct str text = str_of(rows[i].text);
        for (size_t step = 1; step <= text.len; step++) {
            struct outcome out = decode_in_steps(rows[i].framing, text, step);
            check_number(rows[i].text, out.result, rows[i].result);
            check_number(rows[i].text, out.is_complete, rows[i].is_complete);
            check_text(rows[i].text, str_skip(text, out.used), rows[i].unread);
            check_written(rows[i].text, &out.content, rows[i].content);
        }
    }
}

TEST(bad_chunks_are_refused_at_once)
{
    static const char *const rows[] = {
        "\r\n",
        "x",
        "-1",
        "+1",
        " 1",
        "0x1",
        "1 1\r\n",
        ";a\r\n",
        "1\n",
        "1\ra",
        "1;a\n",
        "1;a=\"b\n",
        "1;a=\"b\r\n",
        "1;a=\"\x01",
        "8000000000000000\r\n",
        "10000000000000001\r\n",
        "1\r\nab",
        "1\r\na\n",
        "1\r\na\r\r",
        "1\r\na\r\n\r\n",
        "0\n",
        "0\r\n\n",
        "0\r\n\rx",
        "0\r\nA: b\n",
        "0\r\nA: b\rc",
        "0\r\nA: \x01",
        "0\r\nA: b\r\n ",
        "0\r\n:",
        "0\r\nA ",
        "0\r\nA\r",
        "0\r\nGET /",
        "0\r\nContent-Length:",
        "0\r\nA: b\r\ntransfer-encoding:",
        "0\r\nHOST:",
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        for (size_t step = 1; step <= strlen(rows[i]); step++) {
            struct outcome out = decode_in_steps(chunked, str_of(rows[i]), step);
            check_number(rows[i], out.result, BODY_MALFORMED);
            check_number(rows[i], out.is_complete, false);
            buf_free(&out.content);
        }
    }
}

TEST(a_broken_body_stays_broken)
{
    struct body_decoder decoder;
    body_decoder_init(&decoder, chunked);
    struct str bad = STR("0\r\n:"), good = STR(" a\r\n\r\n"), data;
    assert_int_equal(body_decode(&decoder, &bad, &data), BODY_MALFORMED);
    assert_int_equal(body_decode(&decoder, &good, &data), BODY_MALFORMED);
}

TEST(limits_are_exact)
{
    static const struct {
        const char *before, *repeated;
        size_t most;
    } rows[] = {
        {"0;", "a", CHUNK_LINE_MAX - 4},
        {"", "0", CHUNK_LINE_MAX - 2},
        {"0\r\nA:", "b", TRAILERS_MAX - 6},
        {"0\r\nA:", "\r\nA:", (TRAILERS_MAX - 6) / 4},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        for (size_t extra = 0; extra <= 1; extra++) {
            struct buf text = {0};
            buf_add(&text, str_of(rows[i].before));
            add_repeated(&text, rows[i].repeated, rows[i].most + extra);
            buf_add(&text, STR("\r\n\r\n"));
            check_number(rows[i].repeated, decode_in_steps(chunked, buf_str(&text), 100).result,
                         extra ? BODY_MALFORMED : BODY_END);
            buf_free(&text);
        }
    }
}

TEST(any_content_survives_any_chunking)
{
    uint64_t seed = 1;
    for (int round = 0; round < 200; round++) {
        struct buf content = {0}, text = {0};
        for (uint64_t chunks = random_below(&seed, 20); chunks > 0; chunks--) {
            size_t size = 1 + random_below(&seed, 300);
            for (size_t i = 0; i < size; i++)
                buf_add_char(&content, (char)random_below(&seed, 256));
            buf_printf(&text, "%zx\r\n", size);
            buf_add(&text, str_skip(buf_str(&content), content.len - size));
            buf_add(&text, STR("\r\n"));
        }
        buf_add(&text, STR("0\r\n\r\n"));
        struct outcome out = decode_in_steps(chunked, buf_str(&text), 1 + random_below(&seed, 500));
        assert_int_equal(out.result, BODY_END);
        assert_true(str_equal(buf_str(&out.content), buf_str(&content)));
        buf_free(&out.content);
        buf_free(&content);
        buf_free(&text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_framing_ends_where_it_should),
        cmocka_unit_test(bad_chunks_are_refused_at_once),
        cmocka_unit_test(a_broken_body_stays_broken),
        cmocka_unit_test(limits_are_exact),
        cmocka_unit_test(any_content_survives_any_chunking),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
