/* The first half of opening: look at every disk and at the state file, and change nothing. */
#pragma once

#include "storage/store/probe.h"

enum {
    SURVEY_DISKS_MAX = 2 * STORE_MEMBERS_MAX + 1
};

struct survey {
    const struct store_options *options;
    /*
     * The configured disks in their order, the spare, and replacements that the state file recalls.
     */
    struct probe disks[SURVEY_DISKS_MAX];
    size_t count;

    char state_file_path[4096];
    struct member *state_member;
    bool has_state_file; /* and it is about this store */
    struct state_file state_file;

    const struct label *label;    /* NULL if there is no store yet */
    const struct root *root;      /* the latest, or NULL */
    uint64_t settled_sequence;    /* every current member has had this root */
    bool is_forked;               /* the disks come from different lineages */
    struct doubt_note doubt_note; /* all that were found, merged */
    bool has_doubts;
};

/* Returns false, with a message, if the store must not be opened. Call survey_release anyway. */
bool survey_take(struct store *store, struct survey *survey, char error[STORE_ERROR_MAX]);
void survey_release(struct survey *survey);

/* The size that the configuration gives to every member, or 0 if it gives none. */
uint64_t survey_configured_size(const struct survey *survey);
