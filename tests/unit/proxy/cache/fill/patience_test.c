#include "proxy/cache/fill/patience.h"

#include "tests/unit/proxy/http/messages.h"

/* For disks that stay busy. */
static uint64_t wait_out(struct patience *patience, uint64_t slices, uint64_t *now_ms)
{
    uint64_t start_ms = *now_ms;
    while (patience_waits(patience, slices, true, *now_ms))
        ++*now_ms;
    return *now_ms - start_ms;
}

TEST(each_slice_earns_a_pause_up_to_a_limit)
{
    uint64_t now_ms = 1;
    assert_int_equal(wait_out(&(struct patience){0}, 0, &now_ms), 0);
    assert_int_equal(wait_out(&(struct patience){0}, 1, &now_ms), PATIENCE_PER_SLICE_MS);
    assert_int_equal(wait_out(&(struct patience){0}, 4, &now_ms), 4 * PATIENCE_PER_SLICE_MS);
    assert_int_equal(wait_out(&(struct patience){0}, 1000, &now_ms), PATIENCE_MAX_MS);
}

TEST(only_waiting_uses_it_up)
{
    struct patience patience = {0};
    assert_false(patience_waits(&patience, 4, false, 1));
    assert_true(patience_waits(&patience, 4, true, 5000));
    assert_false(patience_waits(&patience, 4, false, 5000 + PATIENCE_PER_SLICE_MS));
    uint64_t now_ms = 9000;
    assert_int_equal(wait_out(&patience, 4, &now_ms), 3 * PATIENCE_PER_SLICE_MS);
}

TEST(slow_disks_get_no_pause_for_a_while)
{
    struct patience patience = {0};
    uint64_t now_ms = 1;
    wait_out(&patience, 1, &now_ms);
    now_ms += PATIENCE_LOST_MS - 1;
    assert_int_equal(wait_out(&patience, 50, &now_ms), 0);
    now_ms++;
    assert_int_equal(wait_out(&patience, 51, &now_ms), PATIENCE_PER_SLICE_MS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_slice_earns_a_pause_up_to_a_limit),
        cmocka_unit_test(only_waiting_uses_it_up),
        cmocka_unit_test(slow_disks_get_no_pause_for_a_while),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
