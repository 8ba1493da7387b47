/* Which replies of a registry are indexes with links in them. No other is ever changed. */
#pragma once

#include "proxy/client/mirror/scanner.h"
#include "proxy/rules/rules.h"

struct index_format {
    enum link_syntax syntax;
    const char *const *names; /* as for a scanner */
};

/* What can be told before the reply. `path` has its query. */
bool index_is_possible(enum registry registry, struct str path);

/* Of such a path's reply. NULL if it has no links after all. */
const struct index_format *index_format_of(enum registry registry, struct str content_type);
