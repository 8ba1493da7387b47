/*
 * Each format is a promise: tests/fixtures/store-v* must open for ever, so never regenerate them.
 * `format_test FOLDER` writes a specimen of today's format, for use as a further fixture.
 */
#include "tests/unit/storage/check.h"

#include <stdio.h>

#include "storage/store/format.h"
#include "tests/unit/storage/specimen.h"

static void assert_specimen(struct rig *rig)
{
    for (unsigned key = 0; key < SPECIMEN_KEYS; key++) {
        struct sample sample;
        enum lookup expected = specimen_sample(key, &sample) ? LOOKUP_HIT : LOOKUP_MISS;
        assert_int_equal(rig_lookup(rig, sample), expected);
    }
    assert_int_equal(rig_status(rig).bad_blocks, 0);
}

static void open_whole_and_degraded(unsigned format)
{
    for (unsigned missing = 0; missing <= SPECIMEN_MEMBERS; missing++) {
        struct rig *rig = specimen_load(format, 2);
        rig_disk(rig, missing)->is_unmounted = true;
        assert_true(rig_open(rig));
        if (missing == 2) /* the only member that took the note of the failed array */
            sample_remove(rig->store, 1);
        assert_specimen(rig);
        assert_true(rig_put(rig, sample_small(1000)) && rig_reopen(rig));
        assert_specimen(rig);
        assert_hit(rig, sample_small(1000));
        rig_free(rig);
    }
}

TEST(a_store_of_every_format_opens_whole_or_degraded_and_can_be_added_to)
{
    for (unsigned format = 1; format <= FORMAT_VERSION; format++)
        open_whole_and_degraded(format);
}

/* Returns whether the crash came before the store was open. */
static bool crash_while_opening(struct rig *rig, uint64_t writes, enum crash_kind kind)
{
    rig->machine.writes_until_crash = writes;
    assert_true(rig_open(rig));
    bool has_crashed = rig->machine.has_crashed;
    rig_crash(rig, kind);
    return has_crashed;
}

/* Member 2 stays, as it alone has the note of a removal. A second crash follows the first. */
TEST(a_crash_at_any_write_of_the_migration_loses_nothing)
{
    for (unsigned missing = 0; missing < 3; missing++) {
        uint64_t writes = 0;
        for (bool has_crashed = true; has_crashed;) {
            struct rig *rig = specimen_load(1, ++writes);
            rig_disk(rig, missing == 2 ? SPECIMEN_MEMBERS : missing)->is_unmounted = true;
            has_crashed =
                crash_while_opening(rig, writes, writes % 5 ? CRASH_OF_POWER : CRASH_OF_PROCESS);
            crash_while_opening(rig, 1 + writes * 7 % 40, CRASH_OF_POWER);
            assert_true(rig_open(rig));
            assert_specimen(rig);

            rig_disk(rig, missing)->is_unmounted = false;
            rig_pass_time(rig, 3000);
            assert_state(rig, STORE_HEALTHY);
            rig_close(rig);
            rig_disk(rig, 2)->is_unmounted = true;
            assert_true(rig_open(rig));
            assert_specimen(rig);
            rig_free(rig);
        }
        assert_true(writes > 20);
    }
}

TEST(a_full_store_of_format_1_keeps_every_record_through_many_starts_and_grows)
{
    struct rig *rig = specimen_load(1, 2);
    assert_true(rig_open(rig));
    uint64_t records = rig_status(rig).records;
    for (unsigned start = 0; start < 50; start++)
        assert_true(rig_reopen(rig));
    assert_int_equal(rig_status(rig).records, records);

    for (unsigned disk = 0; disk <= SPECIMEN_MEMBERS; disk++)
        rig->options.disks[disk] =
            (struct store_disk){rig_disk(rig, disk)->path, 2 * SPECIMEN_BYTES};
    rig->options.disk_count++;
    assert_true(rig_reopen(rig));
    rig_await_upkeep(rig);
    assert_int_equal(rig_status(rig).records, records);
    assert_true(rig_status(rig).capacity > 4 * SPECIMEN_BYTES);
    assert_specimen(rig);
    rig_free(rig);
}

TEST(a_fresh_specimen_holds_the_same)
{
    struct rig *rig = specimen_make();
    assert_true(rig_open(rig));
    assert_specimen(rig);
    rig_free(rig);
}

TEST(the_checksum_is_crc_32c)
{
    assert_int_equal(crc32c("123456789", 9), 0xE3069283);
}

TEST(every_geometry_is_valid_and_wastes_little)
{
    for (unsigned members = 1; members <= STORE_MEMBERS_MAX; members++) {
        for (uint64_t size = MEMBER_BYTES_MIN; size <= MEMBER_BYTES_MAX; size += size / 7) {
            struct geometry geometry = geometry_choose(members, size);
            assert_true(geometry_is_valid(&geometry));
            uint64_t front = geometry_first_band(&geometry) * geometry.band_rows * BLOCK_BYTES;
            assert_true(size >= geometry_member_bytes_min(&geometry));
            assert_true(size < 256 * MIB || front < size / 100);
        }
    }
}

static int write_specimen(const char *folder)
{
    struct rig *rig = specimen_make();
    bool written = true;
    for (unsigned member = 0; written && member < SPECIMEN_MEMBERS; member++) {
        FILE *file = specimen_open_image(folder, member, "wbxe");
        written = file && fwrite(rig_disk(rig, member)->bytes, SPECIMEN_BYTES, 1, file) == 1;
        written &= file && fclose(file) == 0;
    }
    if (!written)
        perror(folder);
    rig_free(rig);
    return !written;
}

int main(int count, char **arguments)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_store_of_every_format_opens_whole_or_degraded_and_can_be_added_to),
        cmocka_unit_test(a_crash_at_any_write_of_the_migration_loses_nothing),
        cmocka_unit_test(a_full_store_of_format_1_keeps_every_record_through_many_starts_and_grows),
        cmocka_unit_test(a_fresh_specimen_holds_the_same),
        cmocka_unit_test(the_checksum_is_crc_32c),
        cmocka_unit_test(every_geometry_is_valid_and_wastes_little),
    };
    return count == 2 ? write_specimen(arguments[1]) : cmocka_run_group_tests(tests, NULL, NULL);
}
