/*
 * A non-blocking byte stream. All client and tunnel I/O goes through these calls, so this is the
 * one place under which TLS would go. For its loop's thread only.
 */
#pragma once

#include <sys/uio.h>

#include "proxy/event/watch.h"

/* A zeroed transport is closed. */
struct transport {
    int fd;
    struct watch *watch;
    struct task *task;
    bool readable; /* a read may find something */
    bool dozes;    /* once a wake-up has gone unread, the next waits for transport_want */
};

enum io_result {
    IO_DONE,
    IO_BLOCKED,
    IO_CLOSED, /* the peer has finished sending */
    IO_FAILED,
};

/* Takes the socket, even on failure. The transport must not be moved while it is open. */
bool transport_open(struct transport *transport, int fd, struct task *task);

enum io_result transport_read(struct transport *transport, char *bytes, size_t size, size_t *count);
enum io_result transport_write(struct transport *transport, const struct iovec *parts,
                               size_t part_count, size_t *count);

/* A pipe through which bytes pass from socket to socket uncopied. It is empty between calls. */
struct conduit {
    int out, in;
};

/* conduit_close is due only if this succeeds. */
bool conduit_open(struct conduit *conduit);
void conduit_close(struct conduit *conduit);

/* As transport_read, but the first `*passed` bytes have gone to `to`, and only the rest is given.
 */
enum io_result transport_pass(struct transport *from, struct transport *to,
                              const struct conduit *conduit, size_t *passed, char *bytes,
                              size_t size, size_t *count);

/* The task is posted while one of the wanted WATCH_ events holds. */
void transport_want(struct transport *transport, int events);

/* Tells the peer that nothing more will be written. */
void transport_finish(struct transport *transport);

/* Makes the coming close a reset, so that the peer can't take it for the end of a message. */
void transport_abort(struct transport *transport);

void transport_close(struct transport *transport);

/* Closes the transport but not its socket, and returns that. */
int transport_release(struct transport *transport);
