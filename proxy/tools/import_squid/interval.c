#include "proxy/tools/import_squid/interval.h"

#include "base/address.h"
#include "proxy/config/text.h"

enum {
    IPV4_BITS = 32,
    IPV6_BITS = 128,
};

static bool is_ipv4(point at)
{
    return interval_has((struct interval){IPV4_FIRST, IPV4_LAST}, at);
}

static point low_bits(unsigned count)
{
    return count == IPV6_BITS ? POINT_MAX : ((point)1 << count) - 1;
}

static bool read_point(point *at, struct str text)
{
    struct address address;
    if (!address_parse(&address, text, 0))
        return false;
    *at = 0;
    if (address.any.sa_family == AF_INET) {
        *at = IPV4_FIRST + ntohl(address.v4.sin_addr.s_addr);
        return true;
    }
    for (size_t i = 0; i < sizeof address.v6.sin6_addr; i++)
        *at = *at << 8 | address.v6.sin6_addr.s6_addr[i];
    return true;
}

/* Gives the bits that the mask leaves free. A netmask with gaps is refused. */
static bool read_mask(point *free_bits, struct str text, unsigned width)
{
    uint64_t prefix;
    if (str_to_number(text, &prefix)) {
        *free_bits = prefix <= width ? low_bits(width - (unsigned)prefix) : 0;
        return prefix <= width;
    }
    point mask;
    if (width != IPV4_BITS || !read_point(&mask, text) || !is_ipv4(mask))
        return false;
    *free_bits = ~mask & UINT32_MAX;
    return (*free_bits & (*free_bits + 1)) == 0;
}

bool interval_read_addresses(struct interval *interval, struct str text)
{
    /* Squid takes the old spellings of "everywhere" to cover IPv6 too. */
    if (text_is_among(text, "all 0/0 0.0.0.0/0 0.0.0.0/0.0.0.0 0.0.0.0-255.255.255.255")) {
        *interval = (struct interval){0, POINT_MAX};
        return true;
    }
    if (text_is_among(text, "ipv4")) {
        *interval = (struct interval){IPV4_FIRST, IPV4_LAST};
        return true;
    }
    struct str mask = text, last = str_cut(&mask, '/');
    bool is_range = str_contains(last, '-');
    struct str first = is_range ? str_cut(&last, '-') : last;
    point free_bits = 0;
    if (!read_point(&interval->first, first) || !read_point(&interval->last, last) ||
        (str_contains(text, '/') &&
         !read_mask(&free_bits, mask, str_contains(first, ':') ? IPV6_BITS : IPV4_BITS)))
        return false;
    interval->first &= ~free_bits;
    interval->last |= free_bits;
    /* Squid's versions disagree on what any other mask of no bits means. */
    bool is_unclear = free_bits == UINT32_MAX && is_ipv4(interval->first);
    return interval->first <= interval->last &&
           is_ipv4(interval->first) == is_ipv4(interval->last) && !is_unclear;
}

bool interval_read_ports(struct interval *interval, struct str text)
{
    uint64_t first, last;
    struct str rest = text, from = str_cut(&rest, '-');
    if (!str_to_number(from, &first) ||
        !str_to_number(str_contains(text, '-') ? rest : from, &last))
        return false;
    *interval = (struct interval){first, last};
    return first <= last && last <= UINT16_MAX;
}

static void write_network(struct buf *out, point base, unsigned free_bits)
{
    struct sockaddr_in6 mapped = {.sin6_family = AF_INET6};
    for (size_t i = 0; i < sizeof mapped.sin6_addr; i++)
        mapped.sin6_addr.s6_addr[i] = (uint8_t)(base >> (IPV6_BITS - 8 - 8 * i));
    struct address address;
    char text[ADDRESS_TEXT_MAX];
    address_from_socket(&address, (struct sockaddr *)&mapped);
    buf_printf(out, "%s/%u\n", address_format_ip(&address, text),
               (is_ipv4(base) ? IPV4_BITS : IPV6_BITS) - free_bits);
}

void interval_write_networks(struct buf *out, struct interval interval)
{
    for (point base = interval.first;; base++) {
        unsigned bits = 0;
        while (bits < IPV6_BITS && (base & low_bits(bits + 1)) == 0 &&
               (base | low_bits(bits + 1)) <= interval.last)
            bits++;
        write_network(out, base, bits);
        base |= low_bits(bits);
        if (base == interval.last)
            return;
    }
}
