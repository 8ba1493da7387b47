/* What store_open accepts, and what it refuses without changing anything. */
#include "tests/unit/storage/check.h"

#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "storage/store/format.h"

static uint64_t fingerprint(struct rig *rig)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < rig->machine.disk_count; i++) {
        const struct sim_disk *disk = &rig->machine.disks[i];
        if (disk->bytes)
            sum += (i + 1) * (crc32c(disk->bytes, disk->size) + disk->size + 1);
    }
    return sum;
}

static void assert_refused(struct rig *rig, const char *reason)
{
    uint64_t before = fingerprint(rig);
    assert_false(rig_open(rig));
    assert_error_has(rig, reason);
    assert_int_equal(fingerprint(rig), before);
}

static struct rig *closed_store(unsigned members)
{
    struct rig *rig = rig_filled(RIG_STEPPED, members, MIB, 20);
    rig_close(rig);
    return rig;
}

TEST(the_order_of_the_disks_and_the_state_directory_do_not_matter)
{
    struct rig *rig = closed_store(4);
    for (unsigned i = 0; i < 4; i++)
        rig->options.disks[i].path = rig->paths[3 - i];
    sim_disk_delete(rig_state_file(rig));
    assert_true(rig_open(rig));
    assert_state(rig, STORE_HEALTHY);
    assert_all_hit(rig, 0, 20);
    rig_free(rig);
}

TEST(foreign_content_is_refused_at_either_end_of_a_disk_or_the_spare)
{
    static const size_t places[] = {0, 70000, 4 * MIB - 1};
    for (size_t i = 0; i < 3; i++) {
        struct rig *rig = rig_new(RIG_STEPPED, 3, MIB, 1);
        rig->options.spare.path = rig->paths[3];
        struct sim_disk *disk = rig_disk(rig, 1 + i);
        sim_disk_fill(disk, NULL, 4 * MIB);
        disk->bytes[places[i]] = 'x';
        assert_refused(rig, "not a wisecache store");
        assert_error_has(rig, disk->path);
        rig_free(rig);
    }
}

TEST(a_member_of_another_store_is_refused_by_name)
{
    struct rig *rig = closed_store(3), *other = rig_new(RIG_STEPPED, 3, MIB, 2);
    assert_true(rig_open(other));
    sim_disk_fill(rig_disk(rig, 0), rig_disk(other, 0)->bytes, MIB);
    assert_refused(rig, "disks/0 belongs to another");
    rig_free(other);
    rig_free(rig);
}

TEST(a_newer_format_is_refused)
{
    struct rig *rig = closed_store(2);
    struct label *label = (struct label *)rig_disk(rig, 1)->bytes;
    label->version = 3;
    label->check = 12345;
    assert_refused(rig, "format 3");
    rig_free(rig);
}

TEST(a_label_survives_any_flipped_bit)
{
    struct rig *rig = closed_store(1);
    for (size_t offset = 0; offset < sizeof(struct label); offset++) {
        sim_disk_flip(rig_disk(rig, 0), offset, offset % 7 + 1);
        assert_true(rig_open(rig));
        assert_hit(rig, sample_small(0));
        rig_close(rig);
        assert_int_equal(label_judge((struct label *)rig_disk(rig, 0)->bytes), LABEL_VALID);
    }
    rig_free(rig);
}

TEST(impossible_settings_are_refused)
{
    struct rig *rig = rig_new(RIG_STEPPED, 2, 1000, 1);
    assert_refused(rig, "needs a size");
    rig->options.disks[1].path = rig->paths[0];
    assert_refused(rig, "named twice");
    rig->options.io_threads = 0;
    assert_refused(rig, "io_threads");
    rig->options.disk_count = 0;
    assert_refused(rig, "1 to 16");
    rig_free(rig);
}

TEST(devices_are_taken_whole_and_the_smallest_counts)
{
    struct rig *rig = rig_new(RIG_STEPPED, 2, 0, 1);
    for (unsigned i = 0; i < 2; i++) {
        sim_disk_fill(rig_disk(rig, i), NULL, (3 - i) * MIB);
        rig_disk(rig, i)->is_device = true;
    }
    rig->options.disks[0].size = 4 * MIB;
    assert_refused(rig, "has only");
    rig->options.disks[0].size = 0;
    assert_true(rig_open(rig) && rig_reopen(rig));
    assert_in_range(store_capacity(rig->store), MIB, 2 * MIB);
    rig_free(rig);
}

TEST(a_full_file_system_gives_a_failed_store_and_takes_no_space)
{
    struct rig *rig = rig_new(RIG_STEPPED, 3, MIB, 1);
    rig_disk(rig, 2)->resize_error = ENOSPC;
    assert_true(rig_open(rig));
    assert_state(rig, STORE_FAILED);
    assert_int_equal(sample_put(rig->store, sample_small(0), STORE_IF_CALM), STORE_UNAVAILABLE);
    assert_int_equal(rig_disk(rig, 0)->size, 0);
    rig_disk(rig, 2)->resize_error = 0;
    assert_true(rig_reopen(rig));
    assert_state(rig, STORE_HEALTHY);
    rig_free(rig);
}

TEST(a_read_only_file_system_gives_a_failed_store_and_loses_nothing)
{
    struct rig *rig = closed_store(1);
    rig_disk(rig, 0)->open_error = rig_state_file(rig)->open_error = EROFS;
    assert_true(rig_open(rig));
    assert_state(rig, STORE_FAILED);
    rig_disk(rig, 0)->open_error = 0; /* the state directory stays so */
    assert_true(rig_reopen(rig));
    assert_all_hit(rig, 0, 20);
    rig_free(rig);
}

TEST(real_files_are_locked_against_a_second_instance)
{
    struct rig *rig = rig_filled(RIG_FILES, 2, MIB, 5), *second = rig_new(RIG_FILES, 2, MIB, 1);
    second->options.disks[1].path = rig->paths[1];
    assert_false(rig_open(second));
    assert_error_has(second, "is in use");
    second->options.disks[1].path = second->paths[1];
    second->options.state_dir = rig->folder;
    assert_false(rig_open(second));
    assert_error_has(second, "state directory");
    assert_int_equal(access(second->paths[0], F_OK), -1);
    rig_free(second);
    rig_free(rig);
}

TEST(real_files_are_private_and_a_folder_is_refused)
{
    struct rig *rig = rig_filled(RIG_FILES, 1, 4 * MIB, 0);
    struct stat status;
    assert_int_equal(stat(rig->paths[0], &status), 0);
    assert_int_equal(status.st_size, 4 * MIB);
    assert_int_equal(status.st_mode & 077, 0);
    rig->options.disks[0].path = rig->folder;
    assert_false(rig_reopen(rig));
    assert_error_has(rig, "neither a file nor a block device");
    rig_free(rig);
}

TEST(a_real_file_that_is_deleted_or_truncated_in_service_has_failed)
{
    for (int deletes = 0; deletes < 2; deletes++) {
        struct rig *rig = rig_filled(RIG_FILES, 3, 2 * MIB, 50);
        assert_int_equal(deletes ? unlink(rig->paths[1]) : truncate(rig->paths[1], 0), 0);
        assert_true(rig_put(rig, sample_small(50)) && rig_sync(rig));
        assert_state(rig, STORE_DEGRADED);
        assert_true(rig_reopen(rig));
        assert_all_hit(rig, 0, 51);
        assert_true(rig_start_rebuild(rig, rig->paths[1]));
        rig_await_upkeep(rig);
        assert_state(rig, STORE_HEALTHY);
        rig_free(rig);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_order_of_the_disks_and_the_state_directory_do_not_matter),
        cmocka_unit_test(foreign_content_is_refused_at_either_end_of_a_disk_or_the_spare),
        cmocka_unit_test(a_member_of_another_store_is_refused_by_name),
        cmocka_unit_test(a_newer_format_is_refused),
        cmocka_unit_test(a_label_survives_any_flipped_bit),
        cmocka_unit_test(impossible_settings_are_refused),
        cmocka_unit_test(devices_are_taken_whole_and_the_smallest_counts),
        cmocka_unit_test(a_full_file_system_gives_a_failed_store_and_takes_no_space),
        cmocka_unit_test(a_read_only_file_system_gives_a_failed_store_and_loses_nothing),
        cmocka_unit_test(real_files_are_locked_against_a_second_instance),
        cmocka_unit_test(real_files_are_private_and_a_folder_is_refused),
        cmocka_unit_test(a_real_file_that_is_deleted_or_truncated_in_service_has_failed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
