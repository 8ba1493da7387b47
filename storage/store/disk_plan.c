#include "storage/store/disk_plan.h"

#include <stdio.h>
#include <string.h>

#include "base/numbers.h"
#include "storage/member/nbd_url.h"

static bool copy_path(char copy[MEMBER_PATH_MAX], const char *path)
{
    return path && *path && snprintf(copy, MEMBER_PATH_MAX, "%s", path) < MEMBER_PATH_MAX;
}

const char *listed_disks_read(struct listed_disks *list, const struct store_options *options)
{
    *list = (struct listed_disks){.count = options->disk_count};
    if (list->count < 1 || list->count > STORE_MEMBERS_MAX)
        return "a store needs 1 to 16 disks";
    for (size_t i = 0; i < list->count; i++) {
        list->sizes[i] = options->disks[i].size;
        if (!copy_path(list->paths[i], options->disks[i].path))
            return "the path of a disk must have 1 to 255 bytes";
    }
    if (options->spare.path && !copy_path(list->spare, options->spare.path))
        return "the path of the spare must have 1 to 255 bytes";
    return NULL;
}

bool paths_are_same(const char *a, const char *b)
{
    return strcmp(a, b) == 0 || nbd_url_same(a, b);
}

int listed_disks_find(const struct listed_disks *list, const char *path)
{
    for (size_t i = 0; i < list->count; i++)
        if (paths_are_same(list->paths[i], path))
            return (int)i;
    return -1;
}

uint64_t listed_disks_usable_size(const struct listed_disks *list, size_t disk)
{
    uint64_t others = list->count == 1 ? UINT64_MAX : 0;
    for (size_t i = 0; i < list->count; i++)
        if (i != disk)
            others = u64_max(others, list->sizes[i] ? list->sizes[i] : UINT64_MAX);
    return u64_min(list->sizes[disk], others);
}

static void pair(struct disk_plan *plan, unsigned slot, int disk)
{
    plan->disks[slot] = disk;
    plan->retiring &= ~(1U << slot);
    plan->new_disks &= ~(1U << disk);
}

void disk_plan_match(struct disk_plan *plan, const struct listed_disks *list)
{
    plan->retiring = 0;
    plan->new_disks = (1U << list->count) - 1;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        int disk = listed_disks_find(list, plan->paths[slot]);
        plan->disks[slot] = -1;
        plan->retiring |= (uint32_t)(plan->bytes[slot] > 0) << slot;
        if (plan->bytes[slot] > 0 && disk >= 0 && plan->new_disks >> disk & 1) {
            pair(plan, slot, disk);
            plan->unlisted &= ~(1U << slot);
        } else if (plan->bytes[slot] > 0 && paths_are_same(plan->paths[slot], list->spare)) {
            plan->unlisted |= 1U << slot;
        }
    }
    EACH_SLOT (slot, plan->retiring & (plan->unlisted | plan->lost))
        if (plan->new_disks)
            pair(plan, slot, __builtin_ctz(plan->new_disks));
}

void disk_plan_size(struct disk_plan *plan, const struct listed_disks *list)
{
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        int disk = plan->disks[slot];
        bool is_known =
            disk >= 0 && list->sizes[disk] > 0 && !((plan->unlisted | plan->lost) >> slot & 1);
        plan->wanted[slot] = is_known    ? listed_disks_usable_size(list, disk)
                             : disk >= 0 ? plan->bytes[slot]
                                         : 0;
    }
}
