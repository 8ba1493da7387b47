/* Which addresses a client may reach through the proxy. */
#pragma once

#include "proxy/config/config.h"

/* What the rules need to know of a client. */
enum clearance {
    CLEARANCE_NETWORK,
    CLEARANCE_HOST, /* it connected from loopback, so it can reach this host anyway */
};

enum zone {
    ZONE_ELSEWHERE,
    ZONE_LINK_LOCAL,
    ZONE_THIS_HOST,
    ZONE_ADMIN_PORT,
};

bool guard_is_admin_port(uint16_t port, const struct address_list *admin_ports);

/* `is_own` says that one of this host's interfaces has the address. */
enum zone guard_zone(const struct address *destination, bool is_own,
                     const struct address_list *admin_ports);

/* Returns NULL, or why the client may not go there. */
const char *guard_refusal(enum zone zone, enum clearance clearance);
