#include "tests/unit/base/check.h"

#include <sys/uio.h>
#include <unistd.h>

#include "base/pages.h"

enum {
    MIB = 1024 * 1024
};

static bool is_readable(char *byte)
{
    char copy;
    struct iovec to = {&copy, 1}, from = {byte, 1};
    return process_vm_readv(getpid(), &to, 1, &from, 1, 0) == 1;
}

TEST(neighbours_are_fenced_off_from_each_other_and_given_back)
{
    char *arrays[] = {pages_map(MIB), pages_map(MIB), pages_map(MIB)};
    for (size_t i = 0; i < 3; i++) {
        char *first = arrays[i], *last = first + MIB - 1;
        assert_true(is_readable(first) && is_readable(last));
        assert_false(is_readable(first - 1) || is_readable(last + 1));
        assert_int_equal(++*first + ++*last, 2);
    }
    for (size_t i = 0; i < 3; i++) {
        pages_unmap(arrays[i], MIB);
        assert_false(is_readable(arrays[i]));
    }
}

TEST(more_than_can_be_had_is_refused)
{
    assert_null(pages_map(SIZE_MAX / 2));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(neighbours_are_fenced_off_from_each_other_and_given_back),
        cmocka_unit_test(more_than_can_be_had_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
