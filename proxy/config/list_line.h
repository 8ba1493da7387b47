/* One line of a published list of hosts, in whichever format. Does not look into the names. */
#pragma once

#include "base/str.h"

struct list_line {
    const char *problem; /* why a proxy can't apply it, or NULL */
    struct str names;    /* empty for a comment or a header */
    const char *separators;
    bool covers_subdomains;
    bool is_exception;
    bool has_address; /* so its names may be the machine's own */
};

struct list_line list_line_parse(struct str line);

/* Whether it is what a hosts file says about its own machine, which is not meant to be listed. */
bool list_name_is_own(struct str name);
