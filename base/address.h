/* IP addresses and networks. An IPv4-mapped IPv6 address is always held as plain IPv4. */
#pragma once

#include <netinet/in.h>

#include "base/str.h"

enum {
    ADDRESS_TEXT_MAX = INET6_ADDRSTRLEN + 8,
    NETWORKS_MAX = 256,
};

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
};

struct network {
    struct address base;
    unsigned prefix_bits;
};

struct network_list {
    size_t count;
    struct network items[NETWORKS_MAX];
};

/* Returns false for any family but IPv4 and IPv6. */
bool address_from_socket(struct address *address, const struct sockaddr *socket_address);

/* Reads `192.0.2.1` or `2001:db8::1`, without brackets. */
bool address_parse(struct address *address, struct str ip, uint16_t port);

socklen_t address_size(const struct address *address);
uint16_t address_port(const struct address *address);
void address_set_port(struct address *address, uint16_t port);

/* Both return `text`. With its port, an IPv6 address is in brackets. */
const char *address_format_ip(const struct address *address, char text[ADDRESS_TEXT_MAX]);
const char *address_format(const struct address *address, char text[ADDRESS_TEXT_MAX]);

bool address_same_ip(const struct address *a, const struct address *b);
bool address_is_loopback(const struct address *address);
bool address_is_unspecified(const struct address *address);
bool address_is_link_local(const struct address *address);

/* Reads `192.168.0.0/16`, `fc00::/7` or a single address. */
bool network_parse(struct network *network, struct str text);
bool network_contains(const struct network *network, const struct address *address);
bool network_list_contains(const struct network_list *list, const struct address *address);
