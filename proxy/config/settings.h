/* The table of keys. Reading, --set, the effective settings and the reference all follow it. */
#pragma once

#include "proxy/config/report.h"

enum {
    SETTINGS_MAX = 192
};

#define RULE_SECTION "rule"
#define LIMIT_SECTION "limit"

enum setting_flag {
    REPEATS = 1,    /* each line adds to a list */
    MAY_BE_OFF = 2, /* "off", "none" or nothing at all leaves the member zeroed */
    LIVE = 4,       /* a reload applies it: no pointer into its member outlives a task */
};

struct config;

struct setting {
    const char *section, *name;
    size_t offset, size; /* of its member: in struct rule for a rule's key, or in struct config */
    const struct type *type;
    const char *fallback; /* the default, as it would be written; NULL leaves the member zeroed */
    uint64_t min, max;    /* for numbers, sizes and durations */
    unsigned flags;
    const char *help; /* Markdown */
};

/* Grouped by section. */
extern const struct setting settings[];
extern const size_t setting_count;

/* Whether such sections have names. Each of them, a [limit] too, is read into a struct rule. */
bool section_is_named(const char *section);

bool setting_is_for_rules(const struct setting *setting);

/* False for the keys of [cluster] in a config that lacks the section, and for those of rules. */
bool setting_is_in_force(const struct setting *setting, const struct config *config);

/* Whether a reload applies it. That holds for all the keys of rules. */
bool setting_is_live(const struct setting *setting);

/* Adds what it can be set to, in Markdown. */
void setting_describe_values(const struct setting *setting, struct buf *out);

/* Both ignore letter case, and return NULL for what they don't know. */
const char *settings_find_section(struct str name);
const struct setting *settings_find(const char *section, struct str name);

/* In the following, `owner` is the struct config or struct rule that has the setting's member. */

/* Sets the member or, for a list, adds to it. Returns false once it has reported why. */
bool setting_read(const struct setting *setting, void *owner, struct str text,
                  struct report *report);

/* Adds the member's value: for a list, a line for each item. */
void setting_write(const struct setting *setting, const void *owner, struct buf *out);

bool setting_is_zeroed(const struct setting *setting, const void *owner);

/* Frees and zeroes the member. */
void setting_clear(const struct setting *setting, void *owner);
