/* The Cache-Control directives of a request or a reply. */
#pragma once

#include "proxy/http/fields.h"

enum {
    DIRECTIVE_ABSENT = -1
};

/* Any longer time reads as this one (RFC 9111 section 1.2.2). */
#define SECONDS_MAX ((int64_t)1 << 31)

/* Of a directive that is given twice, the smaller value counts. */
struct cache_control {
    /* Seconds, at most 2^31; DIRECTIVE_ABSENT; or 0 where the value is malformed. */
    int64_t max_age, s_maxage, min_fresh, stale_while_revalidate, stale_if_error;
    int64_t max_stale; /* 2^31 when it has no value */

    /* The forms of no-cache and private that list fields count as the plain ones. */
    bool no_cache, no_store, is_private, is_public, must_revalidate, proxy_revalidate;
    bool must_understand, immutable, only_if_cached;
};

/* In a request without Cache-Control, `Pragma: no-cache` counts as no-cache. */
void cache_control_of_request(struct cache_control *directives, const struct fields *fields);
void cache_control_of_response(struct cache_control *directives, const struct fields *fields);
