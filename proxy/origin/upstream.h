/* One loop's means of reaching origins. Everything in origin/ is for that loop's thread only. */
#pragma once

#include "base/piece.h"
#include "proxy/dns/resolver.h"
#include "proxy/http/request.h"
#include "proxy/limit/throttle.h"
#include "proxy/origin/guard.h"
#include "proxy/origin/interfaces.h"
#include "proxy/origin/pool.h"

struct upstream {
    struct loop *loop;

    /* A reload replaces these two between two tasks. */
    const struct config *config;
    struct trust *trust;

    struct str name; /* this proxy's, in Via */
    struct resolver *resolver;
    struct pool pool;
    struct multi *multi;
    struct interfaces interfaces;
    struct ticker ticker;
    struct blob *read_space; /* for the next read of any fetch; NULL when one has kept it */

    /* Optional. Asks for a descriptor on behalf of a request that has waited since that time. */
    void (*make_room)(struct upstream *upstream, uint64_t short_since);
    uint64_t quiet_until; /* about a want of descriptors */
};

/* The caller sets `trust`. upstream_destroy is due whatever this returns. */
bool upstream_init(struct upstream *upstream, struct loop *loop, const struct config *config,
                   struct str name);
void upstream_destroy(struct upstream *upstream);

/* A socket from origin.source_address, or -1 with errno set. */
int upstream_socket(const struct upstream *upstream, int family);

enum zone upstream_zone(struct upstream *upstream, const struct address *destination);

/* Adds this proxy's Via line, for a message that arrived in the given version. */
void upstream_write_via(const struct upstream *upstream, struct buf *out, bool is_http10);
