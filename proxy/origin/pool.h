/* Connections to origins and parents, and the idle ones of one loop, found by their destination. */
#pragma once

#include "base/address.h"
#include "base/table.h"
#include "proxy/event/timeout.h"
#include "proxy/event/transport.h"
#include "proxy/origin/binding.h"
#include "proxy/tls/trust.h"

struct connection {
    struct transport transport;
    struct address address;    /* of the next hop */
    const struct trust *trust; /* by which its certificates were verified, if it has any */
    bool is_reused;
    uint64_t idle_since, usable_until; /* by the loop's clock */

    /* Private. */
    struct pool *pool;
    struct binding *binding; /* that holds it while it is idle, in place of the pool */
    struct table_node node;  /* in the table if it is its destination's latest */
    struct list siblings;    /* a ring of the destination's others, latest first */
    struct list by_age;
    struct task disturbed;
    struct timeout idle;
    char destination[];
};

/* Zeroed but for `loop` and `limit`, and with `by_age` initialised, at first. */
struct pool {
    struct loop *loop;
    size_t limit, count;
    struct table latest;
    struct list by_age; /* oldest first */
};

/* The transport is still closed. Returns NULL if memory is short. */
struct connection *connection_new(struct pool *pool, struct str destination);
void connection_free(struct connection *connection); /* accepts NULL */

/* Whether an idle connection has neither been closed nor sent anything. */
bool connection_is_quiet(struct connection *connection);

/* Keeps a connection after a reply with these fields. With a binding, for that client alone. */
void pool_keep(struct connection *connection, const struct fields *reply, struct binding *binding);

/* The binding's connection, or else the destination's latest, or NULL. */
struct connection *pool_take(struct pool *pool, struct str destination, struct binding *binding);

/* Returns false if there is none. */
bool pool_close_oldest(struct pool *pool);
void pool_free(struct pool *pool);
