#include "base/buf.h"

#include "tests/unit/base/check.h"

TEST(additions_join_up)
{
    struct buf buf = {0};
    assert_string_equal(buf_terminated(&buf), "");
    buf_add(&buf, STR("a"));
    buf_add_char(&buf, ' ');
    buf_add_lower(&buf, STR("Bc\xc4 "));
    buf_add_number(&buf, 0);
    buf_printf(&buf, " %s ", "d");
    buf_add_number(&buf, UINT64_MAX);
    check_written("all", &buf, "a bc\xc4 0 d 18446744073709551615");
}

TEST(growth_keeps_the_contents_and_room_for_a_terminator)
{
    struct buf buf = {0};
    for (size_t i = 0; i < 5000; i++) {
        buf_printf(&buf, "%c", (char)('a' + i % 26));
        assert_true(buf.len < buf.capacity);
    }
    assert_int_equal(strlen(buf_terminated(&buf)), 5000);
    for (size_t i = 0; i < buf.len; i++)
        assert_int_equal(buf.ptr[i], 'a' + i % 26);
    buf_free(&buf);
}

TEST(network_text_is_escaped)
{
    struct buf buf = {0};
    buf_add_html(&buf, STR("<a b=\"c\">&'\0\n\xff"));
    check_written("html", &buf, "&#60;a b=&#34;c&#34;&#62;&#38;&#39;%00%0A%FF");
    buf_add_printable(&buf, STR("a b\r\n\x1b\x7f\xc3"), false);
    check_written("printable", &buf, "a b%0D%0A%1B%7F%C3");
    buf_add_printable(&buf, STR("a b"), true);
    check_written("spaces", &buf, "a%20b");
}

TEST(the_front_can_be_dropped)
{
    struct buf buf = {0};
    buf_drop_front(&buf, 1);
    buf_add(&buf, STR("abcdef"));
    buf_drop_front(&buf, 0);
    buf_drop_front(&buf, 2);
    check_text("some", buf_str(&buf), "cdef");
    buf_drop_front(&buf, 9);
    check_written("all", &buf, "");
}

TEST(a_size_that_cannot_be_had_fails_until_cleared)
{
    struct buf buf = {0};
    buf_add(&buf, STR("kept"));
    assert_false(buf_reserve(&buf, SIZE_MAX - 2));
    assert_true(buf.failed);
    buf_add(&buf, STR("lost"));
    check_text("failed", buf_str(&buf), "kept");
    assert_null(buf_terminated(&buf));
    buf_clear(&buf);
    buf_add(&buf, STR("again"));
    check_written("cleared", &buf, "again");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(additions_join_up),
        cmocka_unit_test(growth_keeps_the_contents_and_room_for_a_terminator),
        cmocka_unit_test(network_text_is_escaped),
        cmocka_unit_test(the_front_can_be_dropped),
        cmocka_unit_test(a_size_that_cannot_be_had_fails_until_cleared),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
