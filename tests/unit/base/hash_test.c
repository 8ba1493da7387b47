#include "base/hash.h"

#include "tests/unit/base/check.h"

TEST(the_hash_depends_on_the_bytes_alone)
{
    char copy[] = "some text";
    assert_int_equal(hash_text(STR("some text")), hash_text(str_of(copy)));
    assert_int_equal(hash_text((struct str){0}), hash_text(STR("")));
    assert_int_not_equal(hash_text(STR("a\0b")), hash_text(STR("a\0c")));
    assert_int_not_equal(hash_text(STR("a")), hash_text(STR("a\0")));
}

TEST(every_bit_of_a_random_number_varies)
{
    uint64_t ones = 0, zeros = 0;
    for (int i = 0; i < 100; i++) {
        uint64_t number = random_number();
        ones |= number;
        zeros |= ~number;
    }
    assert_int_equal(ones & zeros, UINT64_MAX);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_hash_depends_on_the_bytes_alone),
        cmocka_unit_test(every_bit_of_a_random_number_varies),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
