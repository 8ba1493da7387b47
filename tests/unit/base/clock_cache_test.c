#include "base/clock.h"

#include "tests/unit/base/check.h"

static const int64_t HOUR = 3600000;
static int64_t wall_ms = 1700000000000, uptime_ms = 5000;

/* The awake time stands still, as if the machine slept whenever time passes. */
int fake_clock_gettime(clockid_t clock, struct timespec *now) __asm__("clock_gettime");
int fake_clock_gettime(clockid_t clock, struct timespec *now)
{
    int64_t ms = clock == CLOCK_REALTIME ? wall_ms : clock == CLOCK_BOOTTIME ? uptime_ms : 0;
    *now = (struct timespec){ms / 1000, ms % 1000 * 1000000};
    return 0;
}

static void pass(int64_t ms)
{
    wall_ms += ms;
    uptime_ms += ms;
}

TEST(the_cache_clock_follows_steps_forward_only)
{
    int64_t start = wall_ms;
    assert_int_equal(clock_cache(), start);
    assert_int_equal(clock_cache_to_wall(start), start);

    wall_ms -= HOUR;
    pass(2001);
    assert_int_equal(clock_cache(), start + 2001);
    assert_int_equal(clock_cache_to_wall(start), start - HOUR);

    wall_ms += HOUR; /* which only undoes the first */
    assert_int_equal(clock_cache(), start + 2001);

    wall_ms += HOUR;
    assert_int_equal(clock_cache(), wall_ms);
    assert_int_equal(clock_cache_to_wall(wall_ms), wall_ms);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_cache_clock_follows_steps_forward_only),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
