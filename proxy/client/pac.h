/* The proxy auto-configuration script, which clients fetch as proxy.pac or wpad.dat. */
#pragma once

#include "proxy/config/config.h"
#include "proxy/http/request.h"

#define PAC_CONTENT_TYPE "application/x-ns-proxy-autoconfig"

/* Where a request came in. */
struct entry_point {
    struct address address;
    bool is_intercept, may_decrypt;
};

/* Whether the request is for the proxy port itself, as for a web server. */
bool entry_point_is_asked(const struct config *config, const struct entry_point *entry_point,
                          const struct request *request);

/* Adds the "host:port" at which the same client should reach https.listen. */
void entry_point_write_https(struct buf *out, const struct config *config,
                             const struct entry_point *entry_point);

/* A quick test that rules most requests out. */
bool pac_is_named(const struct request *request);

/* Whether a request that names the script wants this proxy's, rather than some origin's. */
bool pac_is_ours(const struct config *config, const struct entry_point *entry_point,
                 const struct request *request);

/* Nothing in it comes from the request. */
void pac_write(struct buf *out, const struct config *config, const struct entry_point *entry_point);
