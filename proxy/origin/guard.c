#include "proxy/origin/guard.h"

bool guard_is_admin_port(uint16_t port, const struct address_list *admin_ports)
{
    for (size_t i = 0; i < admin_ports->count; i++) {
        if (address_port(&admin_ports->items[i]) == port)
            return true;
    }
    return false;
}

enum zone guard_zone(const struct address *destination, bool is_own,
                     const struct address_list *admin_ports)
{
    /* A connection to 0.0.0.0 or :: arrives on loopback. */
    if (is_own || address_is_loopback(destination) || address_is_unspecified(destination))
        return guard_is_admin_port(address_port(destination), admin_ports) ? ZONE_ADMIN_PORT
                                                                           : ZONE_THIS_HOST;
    return address_is_link_local(destination) ? ZONE_LINK_LOCAL : ZONE_ELSEWHERE;
}

const char *guard_refusal(enum zone zone, enum clearance clearance)
{
    if (zone == ZONE_ADMIN_PORT)
        return "The admin port can't be reached through the proxy.";
    if (zone == ZONE_ELSEWHERE || clearance == CLEARANCE_HOST)
        return NULL;
    return zone == ZONE_THIS_HOST
               ? "The destination is the proxy's own host, which only its own users may reach."
               : "The destination is a link-local address, which the proxy does not reach for you.";
}
