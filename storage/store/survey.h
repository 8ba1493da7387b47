/* The first half of opening: look at every disk and at the state file, and change nothing. */
#pragma once

#include "storage/store/probe.h"

enum {
    SURVEY_DISKS_MAX = 2 * STORE_MEMBERS_MAX + 1
};

struct survey {
    struct listed_disks list;

    /*
     * The configured disks in their order, the spare, and members that only the state file names.
     */
    struct probe disks[SURVEY_DISKS_MAX];
    size_t count;

    const struct label *label;  /* NULL if there is no store yet */
    const struct probe *latest; /* the disk that has the latest root, or NULL */
    uint64_t settled_sequence;  /* every current member has had this root */
    bool is_forked;             /* the disks come from different lineages */
};

/*
 * Also reads the store's state file. Returns false, with a message, if the store must not be
 * opened. Call survey_release anyway.
 */
bool survey_take(struct store *store, struct survey *survey, char error[STORE_ERROR_MAX]);

/* The same for a store that is open, from these disks alone. Fails only if memory is short. */
bool survey_retake(struct store *store, struct survey *survey,
                   struct member *const disks[STORE_MEMBERS_MAX]);
void survey_release(struct survey *survey);

/*
 * create.c: makes the disks and the label of a new store. A full or read-only file system is no
 * refusal: it leaves the store without an identity, and so failed, and clients are still served.
 */
bool store_create(struct store *store, struct survey *survey, char error[STORE_ERROR_MAX]);

void state_file_path(char path[PATH_MAX], const char *state_dir);
