/*
 * libcurl sends each request as soon as it has prepared it. They are cheaper back to back, because
 * a receiver is then woken once for many. libcurl has no option for that, so this program has a
 * `send` of its own, as it has a `poll`.
 */
#pragma once

#include "proxy/origin/sockets.h"

enum {
    HELD_SENDS_MAX = 64,
    HELD_SEND_BYTES_MAX = 2048, /* the least that an idle socket takes at once */
};

/* Zeroed but for `sockets` at first. */
struct held_sends {
    const struct sockets *sockets;
    size_t count, bytes_used;
    struct held_send {
        int fd;
        size_t size;
    } sends[HELD_SENDS_MAX];
    char bytes[HELD_SENDS_MAX * HELD_SEND_BYTES_MAX];
};

/*
 * Between these two, what this thread sends on a parked socket is held if it is small, and leaves
 * at the end at the latest. The order of all sends is kept. A socket that then does not take its
 * bytes is shut down, so it looks like a kept connection that has died after the send.
 */
void held_sends_begin(struct held_sends *held);
void held_sends_end(void);

/* Must come before a socket is closed. */
void held_sends_release(struct held_sends *held);
