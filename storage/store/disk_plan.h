/* Which configured disk is which member, and so what has to change. No I/O. */
#pragma once

#include "storage/store/format.h"

/* The configured disks, with their own copies of the paths. */
struct listed_disks {
    char paths[STORE_MEMBERS_MAX][MEMBER_PATH_MAX];
    uint64_t sizes[STORE_MEMBERS_MAX]; /* 0 for the whole of a device, or if that is unknown */
    size_t count;
    char spare[MEMBER_PATH_MAX]; /* may be empty */
};

/* Returns NULL, or what is wrong with the options' disks. */
const char *listed_disks_read(struct listed_disks *list, const struct store_options *options);

bool paths_are_same(const char *a, const char *b);

/* The disk's number in the list, or -1. */
int listed_disks_find(const struct listed_disks *list, const char *path);

/* Parity needs a second disk, so the largest is of use only as far as the next. */
uint64_t listed_disks_usable_size(const struct listed_disks *list, size_t disk);

struct disk_plan {
    /* Filled in by the caller. */
    char paths[STORE_MEMBERS_MAX][MEMBER_PATH_MAX];
    uint64_t bytes[STORE_MEMBERS_MAX]; /* 0 where there is no member */
    uint32_t unlisted, lost;           /* these may stand in for a disk of another name */

    int disks[STORE_MEMBERS_MAX]; /* each member's number in the list; -1 if it is to retire */
    uint64_t wanted[STORE_MEMBERS_MAX]; /* its bytes */
    uint32_t retiring;
    uint32_t new_disks; /* a bit for each in the list that is to be added */
};

void disk_plan_match(struct disk_plan *plan, const struct listed_disks *list);

/* Once the list's sizes are known. */
void disk_plan_size(struct disk_plan *plan, const struct listed_disks *list);
