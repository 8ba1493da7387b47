#include "proxy/client/mirror/scanner.h"

#include "tests/unit/base/check.h"

/* Gives the text in parts of up to `most` bytes, and puts each link between braces. */
static struct buf mark_links(enum link_syntax syntax, struct str text, uint64_t *seed, size_t most)
{
    static const char *const names[] = {"href", "url", NULL};
    struct scanner scanner = {.syntax = syntax, .names = names};
    struct buf out = {0};
    while (text.len > 0) {
        struct str part = str_take(text, 1 + random_below(seed, most));
        text = str_skip(text, part.len);
        while (scanner_find_link(&scanner, &part, &out)) {
            buf_printf(&out, "{%.*s}", STR_ARGS(buf_str(&scanner.link)));
            buf_clear(&scanner.link);
        }
        assert_true(scanner.link.len <= LINK_MAX);
    }
    buf_add(&out, buf_str(&scanner.link));
    buf_free(&scanner.link);
    return out;
}

static void check_marks(enum link_syntax syntax, const char *text, const char *marked)
{
    uint64_t seed = 1;
    for (size_t most = 1; most < 100000; most *= 3) {
        struct buf out = mark_links(syntax, str_of(text), &seed, most);
        check_written(text, &out, marked ? marked : text);
    }
}

TEST(links_are_found_in_html)
{
    static const char *const rows[][2] = {
        {"<a href=\"a\">b</a><A x HREF = 'c\"'>", "<a href=\"{a}\">b</a><A x HREF = '{c\"}'>"},
        {"<a\nhref=a><a href=b c=d href=\"\">", "<a\nhref={a}><a href={b} c=d href=\"{}\">"},
        {"<a x=\">=3\\\" href=\"a\">", "<a x=\">=3\\\" href=\"{a}\">"},
        {"it's href=\"a\" <a data-href=\"b\" title=\"href='c'\" href>d=e", NULL},
        {"<a href=\"unfinished", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_marks(SYNTAX_HTML, rows[i][0], rows[i][1]);
}

TEST(links_are_found_in_json)
{
    static const char *const rows[][2] = {
        {"{\"a\":\"\\\\\",\"url\" :\n\"b\\\"c\"}", "{\"a\":\"\\\\\",\"url\" :\n\"{b\\\"c}\"}"},
        {"{\"url\":{\"a\":\"b\"},\"url\":1,\"c\":\"url\",\"d\":[\"url\",\"e\"]}", NULL},
        {"{\"URL\":\"a\",\"urls\":\"b\",\"text\":\"\\\"url\\\":\\\"c\\\"\"}", NULL},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        check_marks(SYNTAX_JSON, rows[i][0], rows[i][1]);
}

TEST(a_value_that_is_too_long_passes_and_the_next_is_found)
{
    struct buf text = {0}, marked = {0};
    buf_add(&text, STR("<a href='"));
    add_repeated(&text, "x", LINK_MAX + 1);
    buf_printf(&marked, "%.*s' href='{a}'>", STR_ARGS(buf_str(&text)));
    buf_add(&text, STR("' href='a'>"));
    check_marks(SYNTAX_HTML, buf_terminated(&text), buf_terminated(&marked));
    buf_free(&text);
    buf_free(&marked);
}

TEST(any_text_gives_the_same_however_it_is_split_and_loses_no_byte)
{
    static const char *const words[] = {"<", ">", "\"", "'",    "\\",
                                        "=", ":", " ",  "href", "\"url\""};
    uint64_t seed = 2;
    for (int round = 0; round < 2000; round++) {
        enum link_syntax syntax = round % 2 ? SYNTAX_HTML : SYNTAX_JSON;
        struct buf text = {0}, unmarked = {0};
        for (int i = 0; i < 60; i++)
            buf_add(&text, str_of(words[random_below(&seed, COUNT_OF(words))]));
        struct buf whole = mark_links(syntax, buf_str(&text), &seed, 1 << 30);
        struct buf split = mark_links(syntax, buf_str(&text), &seed, 3);
        check_written(buf_terminated(&text), &split, buf_terminated(&whole));
        for (size_t i = 0; i < whole.len; i++) {
            if (!strchr("{}", whole.ptr[i]))
                buf_add_char(&unmarked, whole.ptr[i]);
        }
        check_written(text.ptr, &unmarked, text.ptr);
        buf_free(&whole);
        buf_free(&text);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(links_are_found_in_html),
        cmocka_unit_test(links_are_found_in_json),
        cmocka_unit_test(a_value_that_is_too_long_passes_and_the_next_is_found),
        cmocka_unit_test(any_text_gives_the_same_however_it_is_split_and_loses_no_byte),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
