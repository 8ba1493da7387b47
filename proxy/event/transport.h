/*
 * A non-blocking byte stream over a socket, plain or in another form such as TLS. All I/O with
 * clients, origins and other nodes goes through these calls. For its loop's thread only.
 */
#pragma once

#include <sys/socket.h>
#include <sys/uio.h>

#include "proxy/event/watch.h"

/* A zeroed transport is closed. */
struct transport {
    const struct transport_form *form;
    void *session; /* the form's */
    int fd;
    struct watch *watch; /* NULL until an accepted one has to wait */
    struct task *task;
    bool has_moved;          /* is set by each byte in or out, and cleared by whoever cares */
    bool readable;           /* a read may find something */
    bool pauses_when_unread; /* once a wake-up has gone unread, the next waits for transport_want */
    bool has_unsent;         /* the form holds bytes for which the socket had no room */
    bool is_ending; /* finish or close follows what is written now, and shares its packet */
    bool is_aborted;
};

enum io_result {
    IO_DONE,
    IO_BLOCKED,
    IO_CLOSED,  /* the other end has finished sending */
    IO_DROPPED, /* it has closed without the form's own ending, so bytes may be missing */
    IO_FAILED,
};

/* `*count` is 0 when these are called. A blocked write is repeated with at least the same bytes. */
struct transport_form {
    enum io_result (*read)(struct transport *transport, char *bytes, size_t size, size_t *count);
    enum io_result (*write)(struct transport *transport, const struct iovec *parts,
                            size_t part_count, size_t *count);
    void (*close)(void *session, int fd);

    /* Optional. */
    void (*finish)(struct transport *transport); /* sends the form's own ending; may be repeated */
    void (*flush)(struct transport *transport);  /* there is room for what is unsent */
};

/* Small writes leave at once, and keep-alive finds a dead host. Accepted sockets inherit both. */
int transport_socket(int family); /* as socket(2) */

/* Takes the socket, even on failure. The transport must not be moved while it is open. */
bool transport_open(struct transport *transport, int fd, struct task *task);
bool transport_open_as(struct transport *transport, const struct transport_form *form,
                       void *session, int fd, struct task *task);

/* For a non-blocking socket, whose whole exchange may be over before it needs watching. */
void transport_open_accepted(struct transport *transport, int fd, struct task *task);

enum io_result transport_read(struct transport *transport, char *bytes, size_t size, size_t *count);
enum io_result transport_write(struct transport *transport, const struct iovec *parts,
                               size_t part_count, size_t *count);

/* For a form's calls of send(2). */
static inline int transport_send_flags(const struct transport *transport)
{
    return MSG_NOSIGNAL | (transport->is_ending ? MSG_MORE : 0);
}

/* A pipe through which bytes pass from socket to socket uncopied. It is empty between calls. */
struct splice_pipe {
    int out, in;
};

/* splice_pipe_close is due only if this succeeds. */
bool splice_pipe_open(struct splice_pipe *splice_pipe);
void splice_pipe_close(struct splice_pipe *splice_pipe);

/*
 * As transport_read, but the first `*passed` bytes have gone to `to`, and only the rest is given.
 */
enum io_result transport_pass(struct transport *from, struct transport *to,
                              const struct splice_pipe *splice_pipe, size_t *passed, char *bytes,
                              size_t size, size_t *count);

/* The task is posted while one of the wanted WATCH_ events holds. */
void transport_want(struct transport *transport, int events);

/* Tells the other end that nothing more will be written. */
void transport_finish(struct transport *transport);

/* Makes the coming close a reset, so that the other end can't take it for the end of a message. */
void transport_abort(struct transport *transport);

/* Whether a reset or keep-alive has ended it. Once its other end has finished sending, no read
 * tells. */
bool transport_has_failed(const struct transport *transport);

void transport_close(struct transport *transport);

/* Closes a plain transport but not its socket, and returns that. */
int transport_release(struct transport *transport);
