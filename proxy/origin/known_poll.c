#include "proxy/origin/known_poll.h"

static _Thread_local struct sockets *known;

void known_poll_begin(struct sockets *sockets)
{
    known = sockets;
}

void known_poll_end(void)
{
    known = NULL;
}

/* It has a name of its own in C, because <poll.h> may define `poll` inline. */
int known_poll(struct pollfd *asked, nfds_t count, int timeout_ms) __asm__("poll");

int known_poll(struct pollfd *asked, nfds_t count, int timeout_ms)
{
    if (known && count == 1 && timeout_ms == 0 && !(asked->events & (POLLOUT | POLLWRNORM)) &&
        sockets_know_quiet(known, asked->fd)) {
        asked->revents = 0;
        return 0;
    }
    /* The caller may now read a whole reply, and leave what follows it, before the loop looks. */
    for (nfds_t i = 0; known && i < count; i++)
        sockets_doubt(known, asked[i].fd);
    struct timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000L};
    return ppoll(asked, count, timeout_ms < 0 ? NULL : &timeout, NULL);
}
