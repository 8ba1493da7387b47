#include "tests/unit/storage/check.h"

#include <sched.h>
#include <stdatomic.h>

#include "base/clock.h"
#include "storage/member/write_gate.h"

static struct write_gate gate;
static atomic_int direct_writes, cached_writes, clashes;

TEST(direct_writes_run_side_by_side_until_one_is_slow)
{
    write_gate_init(&gate);
    assert_true(write_gate_enter_direct(&gate, 0));
    assert_true(write_gate_enter_direct(&gate, 0));
    write_gate_leave_direct(&gate, 0, DIRECT_SLOW_MS - 1);
    assert_true(write_gate_enter_direct(&gate, DIRECT_SLOW_MS));
    write_gate_leave_direct(&gate, 0, DIRECT_SLOW_MS);
    assert_false(write_gate_enter_direct(&gate, DIRECT_SLOW_MS + DIRECT_PAUSE_MS - 1));
    assert_true(write_gate_enter_direct(&gate, DIRECT_SLOW_MS + DIRECT_PAUSE_MS));
    write_gate_destroy(&gate);
}

TEST(a_direct_write_gives_way_to_a_cached_one_that_stays)
{
    write_gate_init(&gate);
    write_gate_enter_cached(&gate);
    assert_false(write_gate_enter_direct(&gate, clock_steady()));
    write_gate_destroy(&gate);
}

static void write_beside(atomic_int *own_kind, const atomic_int *other_kind)
{
    ++*own_kind;
    sched_yield();
    clashes += *other_kind;
    --*own_kind;
}

static void *write_both_kinds(void *unused)
{
    for (int i = 0; i < 200; i++) {
        uint64_t now_ms = clock_steady();
        if (i % 3 > 0 && write_gate_enter_direct(&gate, now_ms)) {
            write_beside(&direct_writes, &cached_writes);
            write_gate_leave_direct(&gate, now_ms, now_ms);
        } else {
            write_gate_enter_cached(&gate);
            write_beside(&cached_writes, &direct_writes);
            write_gate_leave_cached(&gate);
        }
    }
    return unused;
}

TEST(the_two_kinds_never_meet)
{
    pthread_t threads[4];
    write_gate_init(&gate);
    for (size_t i = 0; i < 4; i++)
        assert_int_equal(pthread_create(&threads[i], NULL, write_both_kinds, NULL), 0);
    for (size_t i = 0; i < 4; i++)
        pthread_join(threads[i], NULL);
    assert_int_equal(clashes, 0);
    write_gate_destroy(&gate);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(direct_writes_run_side_by_side_until_one_is_slow),
        cmocka_unit_test(a_direct_write_gives_way_to_a_cached_one_that_stays),
        cmocka_unit_test(the_two_kinds_never_meet),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
