/* Points a link back at the mirror, if the mirror serves what it names. */
#pragma once

#include "proxy/rules/rules.h"

#define MIRROR_PATH "/mirror/"
#define ANONYMOUS_MARK "~" /* before a host: the client's credentials are not for it */

/* Where a link was found, and for whom. */
struct link_context {
    const struct rules *rules;
    const struct url *page;
    struct str mirror; /* the authority by which this client knows the proxy */
    bool is_anonymous; /* links to other hosts get ANONYMOUS_MARK */
};

/*
 * Adds the link, changed if need be so that it leads to the same file. It may be written as in JSON
 * or HTML. Returns whether it now names the mirror.
 */
bool link_write(struct buf *out, const struct link_context *context, struct str link);
