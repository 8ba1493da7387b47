/* Ranges of addresses or ports. As in Squid, IPv4 addresses are the IPv4-mapped part of IPv6. */
#pragma once

#include "base/buf.h"

__extension__ typedef unsigned __int128 point;

#define POINT_MAX (~(point)0)
#define IPV4_FIRST ((point)0xFFFF << 32)
#define IPV4_LAST (IPV4_FIRST + UINT32_MAX)

struct span {
    point first, last;
};

/* Reads `all`, `ipv4`, an address, `A/BITS`, `A/NETMASK` or `A-B`. */
bool span_read_addresses(struct span *span, struct str text);

/* Reads `80` or `1025-65535`. */
bool span_read_ports(struct span *span, struct str text);

/* Adds the fewest networks that make up a span of one address family, a line each. */
void span_write_networks(struct buf *out, struct span span);

static inline bool span_has(struct span span, point at)
{
    return span.first <= at && at <= span.last;
}
