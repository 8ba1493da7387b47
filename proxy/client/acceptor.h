/*
 * Accepts clients on one loop and gives each to the loop that has the fewest. SO_REUSEPORT would
 * spread them by chance, and would let a second instance share the port unnoticed.
 */
#pragma once

#include "proxy/client/client.h"

struct acceptor {
    struct proxy_port {
        struct acceptor *acceptor;
        struct listener listener;
        struct arrival kind; /* what holds for all that come to it */
        bool is_for_peers;
    } ports[5 * CONFIG_ADDRESSES_MAX];
    size_t port_count;
    size_t connection_limit;

    struct frontend *const *frontends;
    size_t frontend_count;
    struct task resume;
    uint64_t quiet_until;
};

/* Opens the listening sockets, or logs why not. acceptor_close is due whatever this returns. */
bool acceptor_open(struct acceptor *acceptor, const struct config *config);

/* From here on it belongs to the first frontend's loop. */
bool acceptor_start(struct acceptor *acceptor, struct frontend *const *frontends, size_t count);

/* Lowered to fit the limit on open files. Connections that are open stay so. */
void acceptor_set_limit(struct acceptor *acceptor, size_t connections);

/* Harmless a second time. */
void acceptor_close(struct acceptor *acceptor);
