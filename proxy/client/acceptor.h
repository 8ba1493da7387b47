/*
 * Accepts clients on one loop and gives each to the loop that has the fewest. SO_REUSEPORT would
 * spread them by chance, and would let a second instance share the port unnoticed.
 */
#pragma once

#include "proxy/client/client.h"
#include "proxy/event/timeout.h"
#include "proxy/event/watch.h"

typedef void arrive_fn(struct frontend *frontend, const struct arrival *arrival);

struct acceptor {
    struct listener {
        struct acceptor *acceptor;
        int fd;
        struct watch *watch;
        bool intercepts, is_for_nodes;
        arrive_fn *arrive;
    } listeners[3 * CONFIG_ADDRESSES_MAX];
    size_t listener_count;
    size_t connection_limit;

    struct frontend *const *frontends;
    size_t frontend_count;
    struct task resume;
    struct timeout rest;
    uint64_t quiet_until;
};

/*
 * Opens the listening sockets, or logs why not. Other nodes go to `inbound_link_arrive`.
 * acceptor_close is due whatever this returns.
 */
bool acceptor_open(struct acceptor *acceptor, const struct config *config,
                   arrive_fn *inbound_link_arrive);

/* From here on it belongs to the first frontend's loop. */
bool acceptor_start(struct acceptor *acceptor, struct frontend *const *frontends, size_t count);

/* Lowered to fit the limit on open files. Connections that are open stay so. */
void acceptor_set_limit(struct acceptor *acceptor, size_t connections);

/* Harmless a second time. */
void acceptor_close(struct acceptor *acceptor);
