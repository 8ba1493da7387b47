/* The keys that have left lately. */
#include "tests/unit/storage/check.h"

#include "storage/space/ghosts.h"

enum {
    ROOM = 8192
};

static void add_many(struct ghosts *ghosts, uint64_t seed, unsigned count)
{
    while (count-- > 0)
        ghosts_add(ghosts, random_next(&seed), GHOST_OF_MAIN);
}

static unsigned count_found(const struct ghosts *ghosts, uint64_t seed, unsigned count)
{
    unsigned found = 0;
    while (count-- > 0)
        found += ghosts_find(ghosts, random_next(&seed)) != GHOST_NONE;
    return found;
}

TEST(a_ghost_tells_how_it_left_last)
{
    struct ghosts ghosts = {0};
    ghosts_add(&ghosts, 7, GHOST_OF_MAIN);
    assert_int_equal(ghosts_find(&ghosts, 7), GHOST_NONE);
    ghosts_resize(&ghosts, ROOM);
    assert_int_equal(ghosts_find(&ghosts, 7), GHOST_NONE);
    for (enum ghost kind = GHOST_OF_PROBATION; kind <= GHOST_OF_REMOVAL; kind++) {
        ghosts_add(&ghosts, 7, kind);
        assert_int_equal(ghosts_find(&ghosts, 7), kind);
    }
    ghosts_destroy(&ghosts);
}

TEST(new_ghosts_push_out_the_old_and_strangers_are_seldom_taken_for_one)
{
    struct ghosts ghosts = {0};
    ghosts_resize(&ghosts, ROOM);
    add_many(&ghosts, 1, 1000);
    add_many(&ghosts, 2, 3 * ROOM);
    add_many(&ghosts, 3, 1000);
    assert_in_range(count_found(&ghosts, 1, 1000), 0, 5);
    assert_int_equal(count_found(&ghosts, 3, 1000), 1000);
    assert_in_range(count_found(&ghosts, 4, 200000), 0, 200000 / 1500);
    ghosts_destroy(&ghosts);
}

TEST(growing_keeps_them_and_they_take_under_3_bytes_a_record)
{
    struct ghosts ghosts = {0};
    ghosts_resize(&ghosts, ROOM);
    add_many(&ghosts, 1, 1000);
    uint64_t records = ROOM;
    for (; records < 1000000; records += records / 10) {
        ghosts_resize(&ghosts, records);
        assert_in_range(ghosts_bytes(&ghosts), records, records * 8 / 3);
    }
    assert_int_equal(count_found(&ghosts, 1, 1000), 1000);
    for (; records > 100; records -= records / 10) {
        ghosts_resize(&ghosts, records);
        assert_in_range(ghosts_bytes(&ghosts), records, records * 8 / 3);
    }
    ghosts_destroy(&ghosts);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_ghost_tells_how_it_left_last),
        cmocka_unit_test(new_ghosts_push_out_the_old_and_strangers_are_seldom_taken_for_one),
        cmocka_unit_test(growing_keeps_them_and_they_take_under_3_bytes_a_record),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
