/* A connection to the admin port. It carries one request, and then is closed. */
#pragma once

#include "proxy/admin/call.h"
#include "proxy/admin/guard.h"
#include "proxy/client/downstream.h"

/* In the Server field, by which the commands know that they have reached the right port. */
#define ADMIN_SERVER_NAME "wisecache"

enum {
    ADMIN_CONNECTIONS_MAX = 64,
    ADMIN_BODY_MAX = 1024 * 1024,
    ADMIN_IO_TIMEOUT_MS = 10 * 1000,    /* for the whole request, and again for the whole reply */
    ADMIN_WORK_TIMEOUT_MS = 120 * 1000, /* for the disks to do what was asked */
};

/* What the connections share. */
struct admin_connections {
    struct admin_context context;
    struct admin_guard guard;
    struct downstream_set set;
};

/* Sets up `set`, with which they are closed. The rest is left to the caller. */
void admin_connections_init(struct admin_connections *connections, struct loop *loop);

/* Refuses the calls that are deferred. */
void admin_connections_interrupt(struct admin_connections *connections);

/* At the limit, it closes the oldest connection that no work is being done for. */
void admin_connections_accept(struct admin_connections *connections, const struct arrival *arrival);
