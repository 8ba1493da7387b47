/*
 * A connection between two nodes. Each end first sends random bytes, from which and the secret both
 * derive its keys. Every frame is then encrypted and authenticated under its number in the stream,
 * so none can be forged, repeated, left out, or played into another connection.
 */
#pragma once

#include "base/progress.h"
#include "proxy/cluster/link/frame.h"
#include "proxy/cluster/protocol/secret.h"
#include "proxy/event/transport.h"

enum link_role {
    LINK_CALLER,
    LINK_CALLEE,
};

/* For one loop's thread. */
struct link {
    struct transport *transport;
    bool is_impostor; /* the other end has shown that it lacks the secret */
    uint64_t bytes_read;

    /* Private. */
    const struct secret *secret;
    enum link_role role;
    enum {
        LINK_GREETING,
        LINK_UNPROVEN,
        LINK_READY,
    } state;
    unsigned char nonce[SECRET_NONCE_SIZE];
    struct link_keys keys;
    uint64_t frames_sent, frames_received;
    struct buf in, out;
    size_t in_used, out_sent, frame_start;
};

/* The transport is open, though it may still be connecting. It stays the caller's to close. */
void link_init(struct link *link, struct transport *transport, enum link_role role,
               const struct secret *secret);
void link_destroy(struct link *link);

/* Must be done before any frame is sent or received. */
enum progress link_greet(struct link *link);

/* A frame is what is added to the buffer between these two calls. */
struct buf *link_begin_frame(struct link *link);
void link_end_frame(struct link *link, enum frame_kind kind);
void link_send(struct link *link, enum frame_kind kind, struct str payload);

/* Whether memory has run out, so that no more frames can be sent. */
static inline bool link_has_failed(const struct link *link)
{
    return link->out.failed;
}

/* The bytes that are waiting for link_flush, which is done once they have all been written. */
size_t link_backlog(const struct link *link);
enum progress link_flush(struct link *link);

/* The payload is the caller's. It fails if the link is closed or a frame is not genuine. */
enum progress link_receive(struct link *link, struct frame *frame);

/* The WATCH_ events to wait for: bytes coming, and room for any backlog. */
int link_events(const struct link *link);

/* Has the transport's task posted at those. */
void link_wait(struct link *link);

/* Frees the buffers that are empty. */
void link_rest(struct link *link);
