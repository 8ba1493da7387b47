/* The dashboard's files, which are built into the binary from the folder of the same name. */
#pragma once

#include "base/str.h"

/* Scripts and styles come from this port alone, and no string can be turned into markup. */
#define DASHBOARD_POLICY                                                                           \
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "                    \
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "            \
    "require-trusted-types-for 'script'; trusted-types 'none'"

struct dashboard_file {
    const char *path, *content_type;
    const char *text;
};

/* Returns NULL if there is none at that path. */
const struct dashboard_file *dashboard_find(struct str path);
