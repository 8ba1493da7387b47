/* Ranges of addresses or ports. As in Squid, IPv4 addresses are the IPv4-mapped part of IPv6. */
#pragma once

#include "base/buf.h"

__extension__ typedef unsigned __int128 point;

#define POINT_MAX (~(point)0)
#define IPV4_FIRST ((point)0xFFFF << 32)
#define IPV4_LAST (IPV4_FIRST + UINT32_MAX)

struct interval {
    point first, last;
};

/* Reads `all`, `ipv4`, an address, `A/BITS`, `A/NETMASK` or `A-B`. */
bool interval_read_addresses(struct interval *interval, struct str text);

/* Reads `80` or `1025-65535`. */
bool interval_read_ports(struct interval *interval, struct str text);

/* Adds the fewest networks that make up a interval of one address family, a line each. */
void interval_write_networks(struct buf *out, struct interval interval);

static inline bool interval_has(struct interval interval, point at)
{
    return interval.first <= at && at <= interval.last;
}
