/* A client's socket, and the bytes that have come from it and are not used yet. */
#pragma once

#include "proxy/client/frontend.h"
#include "proxy/event/transport.h"

struct peer {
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
bool peer_receive(struct peer *peer);

bool peer_can_receive(const struct peer *peer);

/* Valid until the next peer_receive or peer_consume. */
struct str peer_input(const struct peer *peer);
void peer_consume(struct peer *peer, size_t count);

static inline enum clearance peer_clearance(const struct peer *peer)
{
    return address_is_loopback(&peer->address) ? CLEARANCE_HOST : CLEARANCE_NETWORK;
}
