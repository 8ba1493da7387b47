/* The next hop for a URL, resolved and checked against what the client may reach. */
#pragma once

#include "proxy/event/timeout.h"
#include "proxy/origin/forward.h"

enum route_way {
    ROUTE_DIRECT,
    ROUTE_TO_PARENT,      /* which is asked for the URL, or for the client's tunnel */
    ROUTE_THROUGH_PARENT, /* which carries our own connection to the origin */
};

struct route {
    struct upstream *upstream;
    const struct origin_request *origin_request;
    enum route_way way;

    /* Valid once route_advance is done. */
    bool is_guarded;            /* it leads where only CLEARANCE_HOST may go */
    struct str host;            /* the next hop's */
    uint16_t port;              /* likewise */
    struct host_addresses hops; /* with their ports */

    /* Private. */
    enum {
        ROUTE_NEXT_HOP,
        ROUTE_BEHIND_PARENT
    } state;
    struct resolution resolution;
    struct timeout timeout;
};

bool route_uses_parent(const struct config *config, const struct url *url);

/* The origin request must outlive the route. */
void route_start(struct route *route, struct upstream *upstream,
                 const struct origin_request *origin_request, struct task *waiter);

/* Not to be called again once it is done or has failed. */
enum progress route_advance(struct route *route, struct problem *problem);

static inline bool route_speaks_ftp(const struct route *route)
{
    return route->origin_request->url.scheme == SCHEME_FTP && route->way != ROUTE_TO_PARENT;
}

bool route_has_hop(const struct route *route, const struct address *address);

/* Whether the client may reach an address and port. */
bool route_admits(struct route *route, const struct address *destination, struct problem *problem);

/* Says that the connection to the next hop has failed. */
void route_blame(const struct route *route, struct problem *problem, int status, const char *cause);
void route_blame_parent(struct problem *problem, int parents_status);

void route_end(struct route *route);
