/* Finds a connection for one request: an idle one that is fit for it, or else a new one. */
#pragma once

#include "proxy/origin/dial.h"
#include "proxy/origin/pool.h"
#include "proxy/origin/route.h"

enum reuse_of_idle {
    IDLE_ANY,
    IDLE_RECENT, /* the request could not be sent again, should the connection prove closed */
    IDLE_NONE,
};

struct connector {
    /* Private. */
    enum {
        CONNECTOR_ROUTING,
        CONNECTOR_DIALLING,
        CONNECTOR_SECURING,
        CONNECTOR_RESTING, /* until a descriptor may have come free */
    } state;
    enum reuse_of_idle reuse;
    struct task *waiter;
    struct timeout timeout;
    uint64_t short_since;
    struct connection *connection;
    struct dial *dial;
    struct tls *tls;

    struct route route; /* valid once it is done */
};

/* The origin request must outlive the connector, which must not be moved. */
void connector_start(struct connector *connector, struct upstream *upstream,
                     const struct origin_request *origin_request, enum reuse_of_idle reuse,
                     struct task *waiter);

/* When it is done, the connection is the caller's, and posts the waiter. It must then be ended. */
enum progress connector_advance(struct connector *connector, struct connection **connection,
                                struct problem *problem);

/* Harmless a second time. */
void connector_end(struct connector *connector);
