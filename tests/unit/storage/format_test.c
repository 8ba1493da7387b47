/*
 * Format 1 is a promise: tests/fixtures/store-v1 must open for ever, so never regenerate it.
 * `format_test FOLDER` writes a specimen of today's format, for use as a further fixture.
 */
#include "tests/unit/storage/check.h"

#include <stdio.h>

#include "storage/store/format.h"
#include "tests/unit/storage/specimen.h"

static FILE *open_image(const char *folder, unsigned member, const char *mode)
{
    char path[4096];
    snprintf(path, sizeof path, "%s/disk%u", folder, member);
    return fopen(path, mode);
}

static struct rig *load_fixture(void)
{
    struct rig *rig = rig_new(RIG_STEPPED, SPECIMEN_MEMBERS, SPECIMEN_BYTES, 2);
    for (unsigned member = 0; member < SPECIMEN_MEMBERS; member++) {
        FILE *file = open_image("tests/fixtures/store-v1", member, "rbe");
        assert_non_null(file);
        sim_disk_fill(rig_disk(rig, member), NULL, SPECIMEN_BYTES);
        assert_int_equal(fread(rig_disk(rig, member)->bytes, SPECIMEN_BYTES, 1, file), 1);
        fclose(file);
    }
    return rig;
}

static void assert_specimen(struct rig *rig)
{
    for (unsigned key = 0; key < SPECIMEN_KEYS; key++) {
        struct sample sample;
        enum lookup expected = specimen_sample(key, &sample) ? LOOKUP_HIT : LOOKUP_MISS;
        assert_int_equal(rig_lookup(rig, sample), expected);
    }
    assert_int_equal(rig_status(rig).bad_blocks, 0);
}

TEST(a_store_of_format_1_opens_whole_or_degraded_and_can_be_added_to)
{
    for (unsigned missing = 0; missing <= SPECIMEN_MEMBERS; missing++) {
        struct rig *rig = load_fixture();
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
            uint64_t log_bytes = geometry.log_bands * geometry.band_rows * BLOCK_BYTES;
            assert_true(size < 256 * MIB || log_bytes > size / 100 * 92);
        }
    }
}

static int write_specimen(const char *folder)
{
    struct rig *rig = specimen_make();
    bool written = true;
    for (unsigned member = 0; written && member < SPECIMEN_MEMBERS; member++) {
        FILE *file = open_image(folder, member, "wbxe");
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
        cmocka_unit_test(a_store_of_format_1_opens_whole_or_degraded_and_can_be_added_to),
        cmocka_unit_test(a_fresh_specimen_holds_the_same),
        cmocka_unit_test(the_checksum_is_crc_32c),
        cmocka_unit_test(every_geometry_is_valid_and_wastes_little),
    };
    return count == 2 ? write_specimen(arguments[1]) : cmocka_run_group_tests(tests, NULL, NULL);
}
