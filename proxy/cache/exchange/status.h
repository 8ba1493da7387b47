/* How the cache dealt with a request: for Cache-Status (RFC 9211), the log and the metrics. */
#pragma once

#include "proxy/http/storable.h"
#include "proxy/log/access.h"

enum forward_reason {
    FORWARD_NONE,
    FORWARD_URI_MISS,
    FORWARD_VARY_MISS,
    FORWARD_STALE,
    FORWARD_REQUEST,
    FORWARD_PARTIAL,
    FORWARD_METHOD,
    FORWARD_BYPASS,
};

struct cache_status {
    enum forward_reason forward;
    int forward_status; /* the origin's, or 0 */
    enum unstored unstored;
    bool is_collapsed;      /* another request's fetch answered it */
    bool is_confirmed;      /* by a 304, or by a registry's consent */
    bool is_stale_on_error; /* a stale reply, in place of the origin's failure */
    bool from_disk;
    bool is_remote;      /* it came from another node */
    const char *manager; /* the name of the node that it was forwarded to, or NULL */
    bool has_ttl;
    int64_t ttl;
};

/* Adds the field line. */
void cache_status_write(struct buf *out, const struct cache_status *status);

enum outcome cache_status_outcome(const struct cache_status *status);
