/* A configuration while it is being read. Private to this folder. */
#pragma once

#include <sys/types.h>

#include "proxy/config/config.h"
#include "proxy/config/settings.h"
#include "proxy/rules/rule.h"

enum {
    LOADER_FILES_MAX = 256,
    LOADER_DEPTH_MAX = 8,
    LOADER_FILE_MEBIBYTES_MAX = 4,
};

/* A list is replaced by the first line of a later layer, and extended by the others. */
enum layer {
    LAYER_DEFAULT,
    LAYER_FILE,
    LAYER_OVERRIDE,
};

struct setting_source {
    enum layer layer;
    struct place place; /* of the latest line that set it */
    unsigned depth;     /* of that line's file among the includes */
};

/* Where the members of the config, or of one rule, got their values. */
struct setting_sources {
    struct place opened;
    struct setting_source of[SETTINGS_MAX]; /* in the order of `settings` */
};

/* What a section's keys go to. */
struct scope {
    const char *section; /* NULL before the first */
    void *owner;         /* NULL if the section was refused: its keys then add no errors */
    struct setting_sources *sources;
};

struct loaded_file {
    char *path;
    dev_t device;
    ino_t inode;
    bool is_open;
};

struct loader {
    struct config *config;
    struct report report;
    enum layer layer;
    struct setting_sources sources;
    struct place cluster; /* where that section was first opened */
    struct setting_sources *rule_sources[RULES_MAX], *limit_sources[RULES_MAX];
    struct loaded_file files[LOADER_FILES_MAX];
    size_t file_count;
    unsigned depth;
};

/* Each reports its errors, at the report's place, and carries on. */

/* assign.c */
void loader_set_defaults(struct loader *loader, void *owner, bool of_rule);
struct scope loader_open_section(struct loader *loader, struct str header);
void loader_assign(struct loader *loader, const struct scope *scope, struct str name,
                   struct str value);

/* files.c */
void loader_read_file(struct loader *loader, const char *path);
void loader_include(struct loader *loader, struct str pattern);

/* credentials.c */
void loader_read_credentials(struct loader *loader);

/* checks.c: what no single key shows. */
void loader_check(struct loader *loader);
void loader_check_index(struct loader *loader); /* after rules_index */
