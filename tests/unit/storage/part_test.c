/* Reading a part of a record's body. */
#include "tests/unit/storage/check.h"

static void assert_part(struct rig *rig, const struct store_read *whole, size_t start, size_t size)
{
    struct store_read part = rig_get_part(rig, 0, start, size);
    assert_non_null(part.blob);
    assert_in_range(part.blob->size, size, size + (size_t)4 * KIB);
    assert_int_equal(part.record.tag, whole->record.tag);
    assert_int_equal(part.record.head.size, 0);
    assert_int_equal(part.record.body.size, size);
    assert_memory_equal(part.record.body.data, (const char *)whole->record.body.data + start, size);
    blob_release(part.blob);
}

static uint64_t bytes_read(struct rig *rig)
{
    struct store_status status = rig_status(rig);
    uint64_t sum = 0;
    for (size_t i = 0; i < status.member_count; i++)
        sum += status.members[i].bytes_read;
    return sum;
}

TEST(any_part_is_right_before_and_after_it_is_written_whatever_the_head)
{
    uint64_t seed = 1;
    for (size_t head_size = 0; head_size <= 6000; head_size += 3000) {
        struct rig *rig = rig_filled(RIG_STEPPED, 4, 4 * MIB, 0);
        assert_true(rig_put(rig, (struct sample){0, 1, 0, head_size, MIB}));
        struct store_read whole = rig_get(rig, 0);
        for (unsigned round = 0; round < 20; round++) {
            assert_true(round != 5 || rig_sync(rig));
            size_t start = random_below(&seed, MIB);
            assert_part(rig, &whole, start, 1 + random_below(&seed, MIB - start));
        }
        assert_part(rig, &whole, 0, MIB);
        assert_part(rig, &whole, MIB - 1, 1);
        assert_null(rig_get_part(rig, 0, MIB - 1, 2).blob);
        blob_release(whole.blob);
        rig_free(rig);
    }
}

TEST(a_part_costs_the_disks_little_more_and_is_repaired_like_any_read)
{
    struct rig *rig = rig_filled(RIG_STEPPED, 4, 4 * MIB, 0);
    assert_true(rig_put(rig, (struct sample){.version = 1, .body_size = MIB}) && rig_sync(rig));
    struct store_read whole = rig_get(rig, 0);
    uint64_t before = bytes_read(rig);
    assert_part(rig, &whole, 500000, 30000);
    assert_in_range(bytes_read(rig) - before, 30000, 50000);

    struct spot spot = rig_locate(rig, 0, 510000);
    rig_disk(rig, spot.member)->bad_sector = spot.offset;
    assert_part(rig, &whole, 500000, 30000);
    assert_int_equal(rig_status(rig).repaired_blocks, 1);
    blob_release(whole.blob);
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(any_part_is_right_before_and_after_it_is_written_whatever_the_head),
        cmocka_unit_test(a_part_costs_the_disks_little_more_and_is_repaired_like_any_read),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
