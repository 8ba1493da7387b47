/* Finds the links in HTML or JSON that arrives in parts, however it is split. */
#pragma once

#include "base/buf.h"

enum {
    LINK_MAX = 16 * 1024, /* a longer value is not taken for a link */
};

enum link_syntax {
    SYNTAX_HTML,
    SYNTAX_JSON,
};

/* Zeroed but for its first two members at first. */
struct scanner {
    enum link_syntax syntax;
    const char *const *names; /* of the attributes or members that hold links; NULL ends them */
    struct buf link;          /* as it was written, without its quotes; its owner frees it */

    /* Private. */
    enum {
        SCANNER_IN_MARKUP,
        SCANNER_IN_VALUE,
        SCANNER_IN_LINK,
        SCANNER_AT_QUOTE, /* the one that closes a value */
    } state;
    char quote; /* of the value; 0 if it has none */
    bool is_escaped, is_in_tag, has_name_ended, awaits_value;
    size_t name_length;
    char name[16];
};

/*
 * Moves text from `*input` to `out`, but a link to `link`. Returns true when a link is whole: the
 * caller then adds what is to stand for it, and clears it. At the end, `link` has what was held
 * back.
 */
bool scanner_find_link(struct scanner *scanner, struct str *input, struct buf *out);
