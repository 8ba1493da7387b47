#include "base/str.h"

#include "tests/unit/base/check.h"

TEST(comparisons_use_the_whole_length)
{
    assert_true(str_equal((struct str){0}, STR("")));
    assert_false(str_equal(STR("a\0b"), STR("a\0c")));
    assert_false(str_equal(STR("a"), STR("ab")));
    assert_true(str_equal_nocase(STR("Host-AZ"), STR("hOST-az")));
    assert_false(str_equal_nocase(STR("@["), STR("`{")));
    assert_false(str_equal_nocase(STR("\xc4"), STR("\xe4")));
    assert_true(str_starts_with(STR("abc"), STR("ab")));
    assert_false(str_starts_with(STR("ab"), STR("abc")));
    assert_true(str_ends_with(STR("abc"), STR("bc")));
    assert_true(str_ends_with(STR("abc"), STR("")));
    assert_false(str_ends_with(STR("bc"), STR("abc")));
    assert_true(str_contains(STR("a\0b"), 'b'));
    assert_false(str_contains((struct str){0}, '\0'));
}

TEST(parts_stay_within_the_text)
{
    check_text("skip", str_skip(STR("abc"), 1), "bc");
    check_text("skip past", str_skip(STR("abc"), 9), "");
    check_text("take", str_take(STR("abc"), 2), "ab");
    check_text("take past", str_take(STR("abc"), 9), "abc");
    check_text("trim", str_trim(STR(" \ta b\t ")), "a b");
    check_text("trim all", str_trim(STR(" \t ")), "");
    check_text("trim only blanks", str_trim(STR("\na\r")), "\na\r");
}

TEST(cutting_walks_every_part)
{
    static const char *const parts[] = {"a", "", "bc", ""};
    struct str rest = STR("a,,bc");
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        check_text(parts[i], str_cut(&rest, ','), parts[i]);
    assert_int_equal(rest.len, 0);
}

TEST(numbers_are_plain_digits_that_fit)
{
    static const struct {
        const char *text;
        int64_t value; /* -1: refused */
    } rows[] = {
        {"0", 0},
        {"007", 7},
        {"9223372036854775807", INT64_MAX},
        {"9223372036854775808", -1},
        {"18446744073709551617", -1},
        {"", -1},
        {"-1", -1},
        {"+1", -1},
        {" 1", -1},
        {"1 ", -1},
        {"0x1", -1},
        {"1/", -1},
        {"1:", -1},
        {"\xb1", -1},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        uint64_t value;
        bool is_read = str_to_number(str_of(rows[i].text), &value);
        check_number(rows[i].text, is_read ? (int64_t)value : -1, rows[i].value);
    }
}

TEST(a_copy_is_whole_or_empty)
{
    char out[4];
    assert_true(str_copy(out, sizeof out, STR("abc")));
    assert_string_equal(out, "abc");
    assert_false(str_copy(out, sizeof out, STR("abcd")));
    assert_string_equal(out, "");
    assert_true(str_copy(out, sizeof out, (struct str){0}));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(comparisons_use_the_whole_length),
        cmocka_unit_test(parts_stay_within_the_text),
        cmocka_unit_test(cutting_walks_every_part),
        cmocka_unit_test(numbers_are_plain_digits_that_fit),
        cmocka_unit_test(a_copy_is_whole_or_empty),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
