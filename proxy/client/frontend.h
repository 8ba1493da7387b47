/* What the clients of one loop share. */
#pragma once

#include "proxy/cache/objects/shared.h"
#include "proxy/client/auth.h"
#include "proxy/client/downstream.h"
#include "proxy/log/recent.h"

enum {
    FRONTEND_SCRATCH = 128 * 1024
};

struct frontend {
    struct loop *loop;

    /* A reload replaces these four between two tasks. */
    const struct config *config;
    struct auth *auth;             /* NULL if clients need no password */
    struct access_log *access_log; /* NULL if it is off */
    struct terminator *terminator; /* NULL without https.listen */

    struct cache_loop cache;

    struct downstream_set clients; /* the longest-stalled first */
    struct downstream_set peers;   /* other nodes */
    bool is_draining;              /* each connection ends after the request in hand */
    bool is_superseded;            /* or, after a restart, once a reply has said that it will */

    struct client_eviction {
        _Atomic uint64_t due; /* from when the first client may be evicted, by the loops' clock */
        atomic_uint wanted;
        struct task task;
        struct task *waiter; /* the acceptor's, which is posted afterwards */
    } eviction;

    struct recent recent;

    /* For tunnels. */
    struct splice_pipe splice_pipe;
    char scratch[FRONTEND_SCRATCH]; /* for one read, so that an idle one needs no buffer */
};
