/* cmocka, and assertions about a rig. For the test programs only. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "tests/unit/storage/rig.h"

/* Defines a test that needs no fixture. */
#define TEST(name) static void name(void **state __attribute__((unused)))

#define assert_hit(rig, sample) assert_int_equal(rig_lookup(rig, sample), LOOKUP_HIT)
#define assert_miss(rig, key) assert_int_equal(rig_lookup(rig, sample_small(key)), LOOKUP_MISS)
#define assert_all_hit(rig, first, end)                                                            \
    assert_int_equal(rig_count_hits(rig, first, end), (end) - (first))
#define assert_state(rig, expected) assert_int_equal(rig_status(rig).state, expected)
#define assert_error_has(rig, text) assert_non_null(strstr((rig)->error, text))

/* An open store that durably holds sample_small of the keys below `records`. */
static inline struct rig *rig_filled(enum rig_kind kind, unsigned members, uint64_t size,
                                     unsigned records)
{
    struct rig *rig = rig_new(kind, members, size, 1);
    assert_true(rig_open(rig));
    assert_int_equal(rig_put_range(rig, 0, records), records);
    assert_true(rig_sync(rig));
    return rig;
}

/* Its parity is whole, and it has these keys whichever member it does without. */
static inline void assert_redundant(struct rig *rig, unsigned first, unsigned end)
{
    assert_state(rig, STORE_HEALTHY);
    assert_true(rig_start_scrub(rig));
    rig_await_upkeep(rig);
    struct store_status status = rig_status(rig);
    assert_int_equal(status.scrub.repaired + status.scrub.unrepairable, 0);
    for (size_t i = 0; i < status.member_count; i++) {
        struct sim_disk *disk = machine_disk(&rig->machine, status.members[i].path);
        rig_close(rig);
        disk->is_unmounted = true;
        assert_true(rig_open(rig));
        assert_state(rig, STORE_DEGRADED);
        assert_all_hit(rig, first, end);
        disk->is_unmounted = false;
        rig_pass_time(rig, 5000);
        assert_state(rig, STORE_HEALTHY);
    }
}

static inline uint64_t rig_member_reads(struct rig *rig)
{
    struct store_status status = rig_status(rig);
    uint64_t reads = 0;
    for (size_t i = 0; i < status.member_count; i++)
        reads += status.members[i].reads;
    return reads;
}
