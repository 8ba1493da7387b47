#include "base/address.h"

#include <arpa/inet.h>
#include <stdio.h>

enum {
    MAPPED_PREFIX_BITS = 96
};

static bool is_v4(const struct address *address)
{
    return address->any.sa_family == AF_INET;
}

static const uint8_t *ip_bytes(const struct address *address)
{
    return is_v4(address) ? (const uint8_t *)&address->v4.sin_addr : address->v6.sin6_addr.s6_addr;
}

static unsigned ip_bits(const struct address *address)
{
    return is_v4(address) ? 32 : 128;
}

static void unmap(struct address *address)
{
    if (is_v4(address) || !IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr))
        return;
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = address->v6.sin6_port};
    memcpy(&v4.sin_addr, ip_bytes(address) + MAPPED_PREFIX_BITS / 8, sizeof v4.sin_addr);
    memset(address, 0, sizeof *address);
    address->v4 = v4;
}

bool address_from_socket(struct address *address, const struct sockaddr *socket_address)
{
    memset(address, 0, sizeof *address);
    if (socket_address->sa_family != AF_INET && socket_address->sa_family != AF_INET6)
        return false;
    address->any.sa_family = socket_address->sa_family;
    memcpy(address, socket_address, address_size(address));
    unmap(address);
    return true;
}

bool address_parse(struct address *address, struct str ip, uint16_t port)
{
    char text[INET6_ADDRSTRLEN];
    memset(address, 0, sizeof *address);
    if (!str_copy(text, sizeof text, ip) || str_contains(ip, '\0'))
        return false;
    if (inet_pton(AF_INET, text, &address->v4.sin_addr) == 1)
        address->any.sa_family = AF_INET;
    else if (inet_pton(AF_INET6, text, &address->v6.sin6_addr) == 1)
        address->any.sa_family = AF_INET6;
    else
        return false;
    address_set_port(address, port);
    unmap(address);
    return true;
}

socklen_t address_size(const struct address *address)
{
    return is_v4(address) ? sizeof address->v4 : sizeof address->v6;
}

uint16_t address_port(const struct address *address)
{
    return ntohs(is_v4(address) ? address->v4.sin_port : address->v6.sin6_port);
}

void address_set_port(struct address *address, uint16_t port)
{
    if (is_v4(address))
        address->v4.sin_port = htons(port);
    else
        address->v6.sin6_port = htons(port);
}

const char *address_format_ip(const struct address *address, char text[ADDRESS_TEXT_MAX])
{
    if (!inet_ntop(address->any.sa_family, ip_bytes(address), text, INET6_ADDRSTRLEN))
        snprintf(text, ADDRESS_TEXT_MAX, "-");
    return text;
}

const char *address_format(const struct address *address, char text[ADDRESS_TEXT_MAX])
{
    char ip[ADDRESS_TEXT_MAX];
    snprintf(text, ADDRESS_TEXT_MAX, is_v4(address) ? "%.45s:%u" : "[%.45s]:%u",
             address_format_ip(address, ip), address_port(address));
    return text;
}

static bool share_prefix(const uint8_t *a, const uint8_t *b, unsigned bits)
{
    size_t whole = bits / 8;
    return memcmp(a, b, whole) == 0 &&
           (bits % 8 == 0 || (a[whole] ^ b[whole]) >> (8 - bits % 8) == 0);
}

bool address_same_ip(const struct address *a, const struct address *b)
{
    return a->any.sa_family == b->any.sa_family &&
           share_prefix(ip_bytes(a), ip_bytes(b), ip_bits(a));
}

bool address_is_loopback(const struct address *address)
{
    return is_v4(address) ? ip_bytes(address)[0] == 127
                          : IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
}

bool address_is_unspecified(const struct address *address)
{
    return is_v4(address) ? address->v4.sin_addr.s_addr == INADDR_ANY
                          : IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
}

bool address_is_link_local(const struct address *address)
{
    return is_v4(address) ? ip_bytes(address)[0] == 169 && ip_bytes(address)[1] == 254
                          : IN6_IS_ADDR_LINKLOCAL(&address->v6.sin6_addr);
}

bool network_parse(struct network *network, struct str text)
{
    bool has_prefix = str_contains(text, '/');
    struct str ip = str_cut(&text, '/');
    if (!address_parse(&network->base, ip, 0))
        return false;
    uint64_t bits = ip_bits(&network->base);
    if (has_prefix) {
        if (!str_to_number(text, &bits))
            return false;
        if (is_v4(&network->base) && str_contains(ip, ':'))
            bits = bits >= MAPPED_PREFIX_BITS ? bits - MAPPED_PREFIX_BITS : UINT64_MAX;
    }
    network->prefix_bits = (unsigned)bits;
    return bits <= ip_bits(&network->base);
}

bool network_contains(const struct network *network, const struct address *address)
{
    return network->base.any.sa_family == address->any.sa_family &&
           share_prefix(ip_bytes(&network->base), ip_bytes(address), network->prefix_bits);
}

bool network_list_contains(const struct network_list *list, const struct address *address)
{
    for (size_t i = 0; i < list->count; i++) {
        if (network_contains(&list->items[i], address))
            return true;
    }
    return false;
}
