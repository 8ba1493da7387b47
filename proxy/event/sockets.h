/* Watches, found by descriptor, for a library that opens its own sockets. */
#pragma once

#include "proxy/event/watch.h"

struct watched_socket;

/* Zeroed but for `loop` and `on_ready` at first. */
struct sockets {
    struct loop *loop;
    void (*on_ready)(struct sockets *sockets, int fd, int events);
    struct watched_socket **by_fd;
    size_t size;
};

/* Starts watching the descriptor if it is new. Returns false if that is impossible. */
bool sockets_want(struct sockets *sockets, int fd, int events);

bool sockets_have(const struct sockets *sockets, int fd);

/* Stops watching it, and returns the events that were wanted. */
int sockets_forget(struct sockets *sockets, int fd);

void sockets_free(struct sockets *sockets);
