/* The socket between the two processes of a restart. For the main thread only. */
#pragma once

#include "proxy/cache/objects/message.h"
#include "proxy/event/watch.h"

/*
 * In the new process's environment: the protocol, and then the descriptors of this socket, of the
 * server's standard error, and of each listener, a space apart.
 */
#define RESTART_VARIABLE "WISECACHE_RESTART"

enum {
    RESTART_PROTOCOL = 1,
    RESTART_START_MS = 5 * 60 * 1000, /* for the new process to be ready to serve */
};

struct channel {
    bool is_closed; /* by the other end, or by a failure */

    /* Private. */
    int fd;
    struct watch *watch;
    struct task *task;
    struct list unsent;
    size_t sent, received; /* of the message in hand, with its header */
    struct message_header header;
    struct message *incoming;
};

/* Takes the socket. */
void channel_init(struct channel *channel, int fd);
void channel_destroy(struct channel *channel);

/* From here on `task` is posted whenever there is something to receive, or room to flush. */
void channel_watch(struct channel *channel, struct task *task);
void channel_unwatch(struct channel *channel);

/* Takes the message over. NULL stands for want of memory, and closes the channel. */
void channel_send(struct channel *channel, struct message *message);

/* Returns whether all has been sent. */
bool channel_flush(struct channel *channel);

/* The next message, which is the caller's, or NULL. */
struct message *channel_receive(struct channel *channel);

/* For before the loop runs: blocks until there may be room for what is unsent, or else input. */
void channel_await(struct channel *channel, int limit_ms);
