/* Regular expressions (PCRE2) over bytes. Once compiled, any thread may match them. */
#pragma once

#include "base/buf.h"

enum {
    PATTERNS_MAX = 64
};

struct pattern;

/* A zeroed list is empty. */
struct patterns {
    size_t count;
    struct pattern *items[PATTERNS_MAX];
};

enum pattern_result {
    PATTERN_MISSED,
    PATTERN_MATCHED,
    PATTERN_GAVE_UP, /* it reached a limit on work or memory */
};

/* Returns NULL and adds the reason to `problem`. */
struct pattern *pattern_new(struct str source, struct buf *problem);

/* If it is found in `subject`, `group` is what its first group took, or empty. */
enum pattern_result pattern_search(const struct pattern *pattern, struct str subject,
                                   struct str *group);

/* Returns false and adds the reason to `problem`. */
bool patterns_add(struct patterns *patterns, struct str source, struct buf *problem);

/* Whether any of them is found in `subject`. */
enum pattern_result patterns_match(const struct patterns *patterns, struct str subject);

void patterns_free(struct patterns *patterns);

const char *pattern_source(const struct pattern *pattern);
