#include "proxy/cache/objects/policy.h"

#include "tests/unit/base/check.h"

#define PROBATION POLICY_PROBATION
#define PROTECTED POLICY_PROTECTED

/* Puts the item in a segment by the one event that does so under every segmented policy. */
static void start_in(struct policy *policy, struct policy_item *item, enum policy_segment segment)
{
    policy_place(policy, item, segment == PROTECTED ? POLICY_WRITE_HIT : POLICY_READ_MISS);
}

TEST(every_row_of_the_published_table_holds)
{
    static const struct {
        const char *name;
        enum policy_event event;
        enum policy_segment from;
        bool is_dirty;
        enum policy_segment to[3]; /* under RCT, SWT and SRT */
    } rows[] = {
        {"local hit in probation",
         POLICY_READ_HIT,
         PROBATION,
         false,
         {PROTECTED, PROBATION, PROTECTED}},
        {"local hit in probation, dirty",
         POLICY_READ_HIT,
         PROBATION,
         true,
         {PROTECTED, PROTECTED, PROTECTED}},
        {"local hit in protected",
         POLICY_READ_HIT,
         PROTECTED,
         false,
         {PROTECTED, PROTECTED, PROTECTED}},
        {"local hit in protected, dirty",
         POLICY_READ_HIT,
         PROTECTED,
         true,
         {PROTECTED, PROTECTED, PROTECTED}},
        {"remote hit in probation",
         POLICY_REMOTE_HIT,
         PROBATION,
         false,
         {PROBATION, PROBATION, PROBATION}},
        {"remote hit in probation, dirty",
         POLICY_REMOTE_HIT,
         PROBATION,
         true,
         {PROBATION, PROTECTED, PROTECTED}},
        {"remote hit in protected",
         POLICY_REMOTE_HIT,
         PROTECTED,
         false,
         {PROBATION, PROTECTED, PROTECTED}},
        {"remote hit in protected, dirty",
         POLICY_REMOTE_HIT,
         PROTECTED,
         true,
         {PROBATION, PROTECTED, PROTECTED}},
        {"read miss", POLICY_READ_MISS, PROBATION, false, {PROBATION, PROBATION, PROBATION}},
        {"write hit in probation",
         POLICY_WRITE_HIT,
         PROBATION,
         true,
         {PROTECTED, PROTECTED, PROTECTED}},
        {"write hit in protected",
         POLICY_WRITE_HIT,
         PROTECTED,
         true,
         {PROTECTED, PROTECTED, PROTECTED}},
        {"write miss", POLICY_WRITE_MISS, PROBATION, true, {PROBATION, PROTECTED, PROTECTED}},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        for (enum cache_policy kind = POLICY_LRU; kind <= POLICY_SRT; kind++) {
            struct policy policy;
            struct policy_item item = {.size = 1}, others[2] = {{.size = 1}, {.size = 1}};
            policy_init(&policy, kind, 100);
            start_in(&policy, &item, rows[i].from);
            start_in(&policy, &others[0], PROBATION);
            start_in(&policy, &others[1], PROTECTED);
            item.is_dirty = rows[i].is_dirty;
            policy_place(&policy, &item, rows[i].event);

            enum policy_segment expected =
                kind == POLICY_LRU ? PROBATION : rows[i].to[kind - POLICY_RCT];
            check_number(rows[i].name, item.segment, expected);
            assert_ptr_equal(policy.items[expected].next, &item.link);
        }
    }
}

TEST(the_protected_tail_falls_to_the_front_of_probation_by_size)
{
    struct policy policy;
    struct policy_item old = {.size = 5}, small[2] = {{.size = 20}, {.size = 20}};
    struct policy_item large = {.size = 70};
    policy_init(&policy, POLICY_SRT, 100);
    start_in(&policy, &old, PROBATION);
    start_in(&policy, &small[0], PROTECTED);
    start_in(&policy, &small[1], PROTECTED);
    start_in(&policy, &large, PROTECTED);

    struct policy_item *order[] = {&old, &small[0], &small[1], &large};
    assert_int_equal(policy.bytes[PROTECTED], 70);
    for (size_t i = 0; i < COUNT_OF(order); i++) {
        assert_ptr_equal(policy_victim(&policy), order[i]);
        policy_remove(&policy, order[i]);
    }
    assert_null(policy_victim(&policy));
    assert_int_equal(policy_bytes(&policy), 0);
}

TEST(the_byte_counts_follow_any_series_of_events)
{
    uint64_t seed = 5;
    for (enum cache_policy kind = POLICY_LRU; kind <= POLICY_SRT; kind++) {
        struct policy policy;
        struct policy_item items[32] = {0};
        policy_init(&policy, kind, 1000);
        for (size_t i = 0; i < COUNT_OF(items); i++)
            items[i].size = 1 + random_below(&seed, 200);
        for (int step = 0; step < 5000; step++) {
            struct policy_item *item = &items[random_below(&seed, COUNT_OF(items))];
            item->is_dirty = random_below(&seed, 2);
            if (random_below(&seed, 4) == 0)
                policy_remove(&policy, item);
            else
                policy_place(&policy, item, random_below(&seed, POLICY_WRITE_MISS + 1));

            uint64_t bytes[2] = {0};
            for (size_t i = 0; i < COUNT_OF(items); i++)
                bytes[items[i].segment] += list_is_linked(&items[i].link) ? items[i].size : 0;
            assert_memory_equal(bytes, policy.bytes, sizeof bytes);
            assert_in_range(bytes[PROTECTED], 0, policy.protected_limit);
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_row_of_the_published_table_holds),
        cmocka_unit_test(the_protected_tail_falls_to_the_front_of_probation_by_size),
        cmocka_unit_test(the_byte_counts_follow_any_series_of_events),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
