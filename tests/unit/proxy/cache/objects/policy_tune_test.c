#include "proxy/cache/objects/policy.h"

#include "tests/unit/base/check.h"

/* Left there, it would outlast everything that LRU places later. */
TEST(a_change_to_lru_leaves_nothing_protected)
{
    struct policy policy;
    struct policy_item cold = {.size = 1}, hot = {.size = 1}, later = {.size = 1};
    policy_init(&policy, POLICY_SRT, 100);
    policy_place(&policy, &hot, POLICY_READ_HIT);
    policy_place(&policy, &cold, POLICY_READ_MISS);
    policy_tune(&policy, POLICY_LRU, 100);
    policy_place(&policy, &later, POLICY_READ_MISS);

    assert_ptr_equal(policy_victim(&policy), &cold);
    policy_remove(&policy, &cold);
    assert_ptr_equal(policy_victim(&policy), &hot);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(a_change_to_lru_leaves_nothing_protected)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
