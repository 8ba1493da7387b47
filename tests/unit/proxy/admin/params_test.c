#include "proxy/admin/params.h"

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

static bool parses(struct str form)
{
    struct params params;
    struct problem problem;
    bool parsed = params_parse(&params, form, &problem);
    params_free(&params);
    return parsed;
}

static void every_byte_survives_the_round_trip(void **state)
{
    (void)state;
    char bytes[256] = "";
    for (int i = 1; i < 256; i++)
        bytes[i - 1] = (char)i;
    struct buf form = {0};
    params_write(&form, "url", str_of(bytes));
    buf_add(&form, STR("&&bare&sum=a+b=c"));

    struct params params;
    struct problem problem;
    assert_true(params_parse(&params, buf_str(&form), &problem));
    assert_int_equal(params.count, 3);
    assert_string_equal(params.items[0].name.ptr, "url");
    assert_string_equal(params.items[0].value.ptr, bytes);
    assert_string_equal(params.items[1].value.ptr, "");
    assert_string_equal(params.items[2].value.ptr, "a b=c");
    params_free(&params);
    buf_free(&form);
}

static void bad_escapes_and_nul_bytes_are_refused(void **state)
{
    (void)state;
    static const char *const forms[] = {"a=%", "a=%4", "a=%4&1", "a=%zz", "a=%-1", "a=%00", "%=a"};
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        assert_false(parses(str_of(forms[i])));
    assert_false(parses(STR("a=b\0c")));
}

static void their_number_is_limited(void **state)
{
    (void)state;
    struct buf form = {0};
    for (int i = 0; i < PARAMS_MAX; i++)
        buf_add(&form, STR("a&"));
    assert_true(parses(buf_str(&form)));
    buf_add(&form, STR("a"));
    assert_false(parses(buf_str(&form)));
    buf_free(&form);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_byte_survives_the_round_trip),
        cmocka_unit_test(bad_escapes_and_nul_bytes_are_refused),
        cmocka_unit_test(their_number_is_limited),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
