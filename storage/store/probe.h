/* Finding out what a disk holds, without changing it. */
#pragma once

#include "storage/store/internal.h"

/* File systems, partition tables and other arrays all leave their marks this near an end. */
enum {
    BLANK_BYTES = 1024 * 1024
};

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
    struct root *root; /* the later of its valid roots, or NULL */
    void *stored_root; /* the same, as it lies on the disk */
    size_t stored_root_size;
    bool has_format_1_root;
    uint64_t settled_sequence; /* of the root in its second slot, or 0 */
    struct doubt_note doubt_note;
};

/* Waits for the disk. Returns false when memory is short. Either way, call probe_release. */
bool probe_disk(struct store *store, const char *path, struct probe *probe);
void probe_release(struct probe *probe);

/* The two halves of probe_disk. For a remote disk, only the second waits. */
bool probe_open(struct store *store, const char *path, struct probe *probe);
bool probe_examine(struct store *store, struct probe *probe, unsigned lane);

/* Examines a member that is open and connected already, and takes a reference to it. */
bool probe_member(struct store *store, const char *path, struct member *member,
                  struct probe *probe);

/* Whether a labelled disk takes a write, of the label that it has. */
bool probe_takes_writes(struct store *store, const struct probe *probe, unsigned lane);

/* The commit up to which the disk has all that the slot's member should. May be 0. */
uint64_t probe_synced(const struct probe *probe, const struct root *root, unsigned slot);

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

/* replace.c: checks that the disk may become a member, and gives it this size. */
bool store_prepare_disk(struct store *store, struct probe *probe, uint64_t size,
                        enum member_open_mode mode, char error[STORE_ERROR_MAX]);

/* Formats the message, and returns false. */
__attribute__((format(printf, 2, 3))) bool store_refuse(char error[STORE_ERROR_MAX],
                                                        const char *format, ...);
