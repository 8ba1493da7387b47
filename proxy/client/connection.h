/* A client's socket, and the bytes that have come from it and are not used yet. */
#pragma once

#include "proxy/client/frontend.h"
#include "proxy/event/transport.h"

struct client_connection {
    struct frontend *frontend;
    struct task task;
    struct transport transport;
    struct address address;
    bool is_intercepted; /* it came to a listener for origin-form requests */

    struct binding binding;

    bool has_closed; /* it will send no more, though it may still be reading */
    bool is_broken;
    struct buf input;
    size_t consumed;
};

/* Reads once, unless enough is buffered. Returns whether bytes came. */
bool client_receive(struct client_connection *connection);

bool client_can_receive(const struct client_connection *connection);

/* Valid until the next client_receive or client_consume. */
struct str client_input(const struct client_connection *connection);
void client_consume(struct client_connection *connection, size_t count);

static inline enum clearance client_clearance(const struct client_connection *connection)
{
    return address_is_loopback(&connection->address) ? CLEARANCE_HOST : CLEARANCE_NETWORK;
}
