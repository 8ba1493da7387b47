#include "proxy/origin/interfaces.h"

#include <ifaddrs.h>
#include <stdlib.h>

enum {
    VALID_MS = 1000
};

static void read_addresses(struct interfaces *interfaces)
{
    struct ifaddrs *all;
    if (getifaddrs(&all) != 0)
        return;
    size_t room = 1;
    for (struct ifaddrs *each = all; each; each = each->ifa_next)
        room++;
    struct address *addresses = malloc(room * sizeof *addresses);
    if (addresses) {
        size_t count = 0;
        for (struct ifaddrs *each = all; each; each = each->ifa_next)
            count += each->ifa_addr && address_from_socket(&addresses[count], each->ifa_addr);
        free(interfaces->addresses);
        interfaces->addresses = addresses;
        interfaces->count = count;
    }
    freeifaddrs(all);
}

void interfaces_refresh(struct interfaces *interfaces, uint64_t now_ms)
{
    if (now_ms >= interfaces->valid_until) {
        read_addresses(interfaces);
        interfaces->valid_until = now_ms + VALID_MS;
    }
}

bool interfaces_have(struct interfaces *interfaces, const struct address *address, uint64_t now_ms)
{
    interfaces_refresh(interfaces, now_ms);
    if (!interfaces->addresses)
        return true;
    for (size_t i = 0; i < interfaces->count; i++) {
        if (address_same_ip(&interfaces->addresses[i], address))
            return true;
    }
    return false;
}

void interfaces_free(struct interfaces *interfaces)
{
    free(interfaces->addresses);
    *interfaces = (struct interfaces){0};
}
