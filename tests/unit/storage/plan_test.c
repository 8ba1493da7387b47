/* Which disk is which member, and what store_preview says of that. */
#include "tests/unit/storage/check.h"

#include <stdio.h>
#include <unistd.h>

#include "storage/store/disk_plan.h"

/* Disks have one letter for a name. Members have 10 bytes, and a dash is a slot without one. */
static struct disk_plan plan_for(const char *members, const char *disks, uint32_t unlisted,
                                 uint32_t lost)
{
    struct disk_plan plan = {.unlisted = unlisted, .lost = lost};
    struct listed_disks list = {.count = strlen(disks), .spare = "s"};
    for (size_t i = 0; i < list.count; i++) {
        list.paths[i][0] = disks[i];
        list.sizes[i] = 20 + i;
    }
    for (size_t slot = 0; members[slot]; slot++) {
        plan.paths[slot][0] = members[slot];
        plan.bytes[slot] = members[slot] == '-' ? 0 : 10;
    }
    disk_plan_match(&plan, &list);
    disk_plan_size(&plan, &list);
    return plan;
}

TEST(members_are_matched_by_name_and_the_largest_is_used_as_far_as_the_next)
{
    struct disk_plan plan = plan_for("a-bc", "cba", 0, 0);
    assert_int_equal(plan.retiring | plan.new_disks, 0);
    assert_memory_equal(plan.disks, ((int[]){2, -1, 1, 0}), 4 * sizeof(int));
    assert_memory_equal(plan.wanted, ((uint64_t[]){21, 0, 21, 20}), 4 * sizeof(uint64_t));
    assert_int_equal(plan_for("a", "a", 0, 0).wanted[0], 20);
}

TEST(a_name_that_is_gone_retires_and_a_new_one_is_added)
{
    struct disk_plan plan = plan_for("abc", "axcy", 0, 0);
    assert_int_equal(plan.retiring, 1U << 1);
    assert_int_equal(plan.new_disks, 1U << 1 | 1U << 3);
    assert_int_equal(plan.wanted[1], 0);
}

TEST(a_lost_member_a_replacement_or_the_spare_stands_in_and_keeps_its_size)
{
    const struct disk_plan plans[] = {
        plan_for("abc", "axc", 0, 1U << 1),
        plan_for("arc", "axc", 1U << 1, 0),
        plan_for("asc", "axc", 0, 0),
    };
    for (size_t i = 0; i < sizeof plans / sizeof *plans; i++) {
        assert_int_equal(plans[i].retiring | plans[i].new_disks, 0);
        assert_int_equal(plans[i].disks[1], 1);
        assert_int_equal(plans[i].wanted[1], 10);
    }
    assert_int_equal(plan_for("abc", "ac", 0, 1U << 1).retiring, 1U << 1);
    assert_int_equal(plan_for("arc", "arc", 1U << 1, 0).unlisted, 0);
}

/* Previews */

struct hearing {
    const char *folder;
    char text[2048];
};

/* A line for each sentence, with paths cut down to the disk's number. */
static void hear(void *context, const char *sentence)
{
    struct hearing *hearing = context;
    size_t length = strlen(hearing->text);
    for (const char *next = sentence; *next; hearing->text[length++] = *next++) {
        assert_true(length + 2 < sizeof hearing->text);
        if (strncmp(next, hearing->folder, strlen(hearing->folder)) == 0)
            next += strlen(hearing->folder) + strlen("/disks/");
    }
    hearing->text[length] = '\n';
}

static void assert_says(struct rig *rig, const char *expected)
{
    struct hearing hearing = {.folder = rig->folder};
    assert_true(store_preview(&rig->options, hear, &hearing, rig->error));
    assert_string_equal(hearing.text, expected);
}

static void assert_refuses(struct rig *rig, const char *reason)
{
    struct hearing hearing = {.folder = rig->folder};
    assert_false(store_preview(&rig->options, hear, &hearing, rig->error));
    assert_error_has(rig, reason);
}

TEST(a_preview_tells_each_change_while_the_store_is_open_and_makes_none)
{
    struct rig *rig = rig_filled(RIG_FILES, 2, 2 * MIB, 0);
    assert_says(rig, "");
    rig->options.disk_count = 3;
    assert_says(rig, "2 will be added.\n"
                     "The space for objects goes from about 2M to 4M.\n");
    assert_int_equal(access(rig->paths[2], F_OK), -1);
    rig->options.disk_count = 1;
    assert_says(rig, "1 will be retired: leave it in place until its objects have been moved.\n"
                     "One disk alone has no redundancy.\n");
    rig->options.disk_count = 2;
    rig->options.disks[0].size = 3 * MIB;
    rig->options.disks[1].size = 4 * MIB;
    assert_says(rig, "0 will be enlarged from 2M to 3M.\n"
                     "1 will be enlarged from 2M to 3M.\n"
                     "The space for objects goes from about 2M to 3M.\n"
                     "Only 3M of 1 can be used, as parity needs a second disk of that size.\n");
    rig->options.disks[0].size = rig->options.disks[1].size = MIB;
    assert_says(rig, "0 will be reduced from 2M to 1M.\n"
                     "1 will be reduced from 2M to 1M.\n"
                     "The space for objects goes from about 2M to 1M, and what no longer fits is "
                     "evicted.\n");
    rig_free(rig);
}

TEST(a_preview_knows_of_lost_members_and_of_a_store_that_is_left_behind)
{
    struct rig *rig = rig_filled(RIG_FILES, 3, MIB, 0);
    rig_close(rig);
    assert_int_equal(unlink(rig->paths[1]), 0);
    rig->options.disk_count = 4;
    assert_says(rig, "3 will be added.\n"
                     "That waits until every member is there.\n"
                     "The space for objects goes from about 2M to 3M.\n");
    rig->options.disk_count = 3;
    rig->options.disks[1].path = rig->paths[5];
    assert_says(rig, "1 is gone. Unless 5 is the same disk, run `wisecache rebuild` for it.\n");
    rig->options.disks[0].path = rig->paths[4];
    rig->options.disks[2].path = rig->paths[6];
    assert_says(
        rig,
        "No disk is one that the store had. Unless they are those under new names, a "
        "start makes a new store, and a reload moves the store to them and wipes the old ones.\n");
    rig_free(rig);
}

TEST(a_preview_refuses_the_sizes_that_the_store_would)
{
    struct rig *rig = rig_new(RIG_FILES, 2, 16 * MIB, 1);
    assert_says(rig, "");
    rig->options.disks[1].size = 100 * KIB;
    assert_refuses(rig, "between 512K and 64T");
    rig->options.disks[1].size = 16 * MIB;
    assert_true(rig_open(rig));
    rig->options.disks[1].size = MIB;
    assert_refuses(rig, "to be a member of this store");
    rig->options.disk_count = 0;
    assert_refuses(rig, "1 to 16");
    rig_free(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(members_are_matched_by_name_and_the_largest_is_used_as_far_as_the_next),
        cmocka_unit_test(a_name_that_is_gone_retires_and_a_new_one_is_added),
        cmocka_unit_test(a_lost_member_a_replacement_or_the_spare_stands_in_and_keeps_its_size),
        cmocka_unit_test(a_preview_tells_each_change_while_the_store_is_open_and_makes_none),
        cmocka_unit_test(a_preview_knows_of_lost_members_and_of_a_store_that_is_left_behind),
        cmocka_unit_test(a_preview_refuses_the_sizes_that_the_store_would),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
