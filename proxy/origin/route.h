/* The next hop for a URL, resolved and checked against what the client may reach. */
#pragma once

#include "proxy/event/timeout.h"
#include "proxy/origin/forward.h"

struct route {
    /* Valid once route_advance is done. */
    bool via_parent;
    bool is_guarded;            /* it leads where only CLEARANCE_HOST may go */
    struct str host;            /* the next hop's */
    uint16_t port;              /* likewise */
    struct host_addresses hops; /* with their ports */

    /* Private. */
    enum {
        ROUTE_NEXT_HOP,
        ROUTE_BEHIND_PARENT
    } state;
    struct upstream *upstream;
    const struct errand *errand;
    struct resolution resolution;
    struct timeout timeout;
};

bool route_uses_parent(const struct config *config, const struct url *url);

/* The errand must outlive the route. */
void route_start(struct route *route, struct upstream *upstream, const struct errand *errand,
                 struct task *waiter);

/* Not to be called again once it is done or has failed. */
enum progress route_advance(struct route *route, struct problem *problem);

/* Checks the address of a connection that is about to carry the request. */
bool route_admits(struct route *route, const struct address *peer, struct problem *problem);

/* Says that the connection to the next hop has failed. */
void route_blame(const struct route *route, struct problem *problem, int status, const char *cause);

void route_end(struct route *route);
