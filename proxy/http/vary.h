/* Which requests may share a reply that has Vary (RFC 9111 section 4.1). */
#pragma once

#include "proxy/http/fields.h"

enum {
    VARY_NAMES_MAX = 16,
    VARY_TEXT_MAX = 1024
};

/*
 * Adds the field names in lower case, sorted, once each, with commas between; nothing if there is
 * no Vary. Returns false for `*`, for a name that is no token, and beyond the limits.
 */
bool vary_write_names(struct buf *out, const struct fields *response);

/* The same, as if Vary had this name too. */
bool vary_write_names_with(struct buf *out, const struct fields *response, struct str name);

/* Whether vary_write_names would succeed. */
bool vary_is_usable(const struct fields *response);

/*
 * Adds text that is equal for two requests only if they match in those fields. Absent differs from
 * empty, and a hop-by-hop field counts as absent, since the origin never sees it. Lines are joined
 * and blanks beside commas dropped; Accept-Encoding and Accept-Language also lose their case and
 * their order.
 */
void vary_write_selector(struct buf *out, struct str names, const struct fields *request);

/* Whether `names` holds this field name, in any case. */
bool vary_names_field(struct str names, struct str name);
