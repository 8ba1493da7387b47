/* Watches, found by descriptor, for a library that opens its own sockets. */
#pragma once

#include <poll.h>

#include "proxy/event/watch.h"

enum {
    SOCKETS_SURVEY_MAX = 64
};

struct watched_socket;

/* Zeroed but for `loop` and `on_ready` at first. */
struct sockets {
    struct loop *loop;
    void (*on_ready)(struct sockets *sockets, int fd, int events);
    struct watched_socket **by_fd;
    size_t size;
    struct pollfd unsurveyed[SOCKETS_SURVEY_MAX]; /* parked since the last survey */
    size_t unsurveyed_count;
};

/* Starts watching the descriptor if it is new. Returns false if that is impossible. */
bool sockets_want(struct sockets *sockets, int fd, int events);

/*
 * For a socket that has just been opened. If the library has closed another of that number without
 * a word, what it still wants of that one, it wants of this one.
 */
bool sockets_adopt(struct sockets *sockets, int fd);

/*
 * Like wanting no events of a watched descriptor, but the watch is stopped only if one comes. So a
 * kept connection that is soon wanted again costs no system call either way.
 *
 * The first time, it is stopped at once. libcurl 7.88 closes a socket that never connected without
 * a word, and a watch that ran on would keep the next owner of its number off the loop.
 */
void sockets_park(struct sockets *sockets, int fd);

/*
 * Finds out, in one system call, which of the newly parked sockets have nothing left to read. Those
 * count as quiet until the loop sees an event on them, or they are wanted or doubted.
 */
void sockets_survey(struct sockets *sockets);
bool sockets_know_quiet(const struct sockets *sockets, int fd);
void sockets_doubt(struct sockets *sockets, int fd);

bool sockets_is_parked(const struct sockets *sockets, int fd);
bool sockets_have(const struct sockets *sockets, int fd);

/* Must come before the library closes the descriptor: libuv aborts on a watch that outlives it. */
void sockets_forget(struct sockets *sockets, int fd);

void sockets_free(struct sockets *sockets);
