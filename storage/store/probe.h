/* Finding out what a disk holds, without changing it. */
#pragma once

#include "storage/store/internal.h"

enum disk_content {
    DISK_ABSENT,   /* there is no such file */
    DISK_UNUSABLE, /* it can't be opened or read */
    DISK_BLANK,
    DISK_LABELLED,
    DISK_NEWER, /* a later format */
    DISK_FOREIGN,
    DISK_IN_USE,
};

struct probe {
    char path[MEMBER_PATH_MAX];
    enum disk_content content;
    int error;
    char problem[MEMBER_PROBLEM_MAX]; /* why a remote disk could not be connected to */
    struct member *member;            /* open and locked, or NULL */

    /* If it is labelled. */
    struct label label;
    struct root *root;         /* the later of its valid roots, or NULL */
    uint64_t settled_sequence; /* of the root in its second slot, or 0 */
    struct doubt_note doubt_note;
};

/* Waits for the disk. Returns false when memory is short. Either way, call probe_release. */
bool probe_disk(struct store *store, const char *path, struct probe *probe);
void probe_release(struct probe *probe);

/* The two halves of probe_disk. For a remote disk, only the second waits. */
bool probe_open(struct store *store, const char *path, struct probe *probe);
bool probe_examine(struct store *store, struct probe *probe, unsigned lane);

/* Releases and frees one that is on the heap. Accepts NULL. */
void probe_free(struct probe *probe);

/* Its `error`, in words. */
const char *probe_problem(const struct probe *probe);

/* If the disk must not be touched, says why and what to do, and returns true. */
bool probe_is_forbidden(const struct probe *probe, char error[STORE_ERROR_MAX]);

/*
 * Makes the disk at least `size` bytes long, creating it if it is absent. Returns an errno value.
 */
int probe_make_room(struct store *store, struct probe *probe, uint64_t size,
                    enum member_open_mode mode);

/* Formats the message, and returns false. */
__attribute__((format(printf, 2, 3))) bool store_refuse(char error[STORE_ERROR_MAX],
                                                        const char *format, ...);
