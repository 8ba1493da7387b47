#include "proxy/origin/known_poll.h"

#include <curl/curlver.h>

/* Before version 8, libcurl takes bytes that wait on an idle connection for the next reply. */
static const bool REUSES_UNCLEAN_CONNECTIONS = LIBCURL_VERSION_MAJOR < 8;

static _Thread_local struct {
    struct sockets *sockets;
    bool is_sending;
} known;

void known_poll_begin(struct sockets *sockets)
{
    known.sockets = sockets;
    known.is_sending = false;
}

void known_poll_end(void)
{
    known.sockets = NULL;
}

void known_poll_set_sending(bool is_sending)
{
    known.is_sending = is_sending;
}

/* It has a name of its own in C, because <poll.h> may define `poll` inline. */
int known_poll(struct pollfd *asked, nfds_t count, int timeout_ms) __asm__("poll");

int known_poll(struct pollfd *asked, nfds_t count, int timeout_ms)
{
    bool is_about_input = known.sockets && count == 1 && timeout_ms == 0 &&
                          !(asked->events & (POLLOUT | POLLWRNORM)) &&
                          sockets_have(known.sockets, asked->fd);
    /* A new socket too waits for the loop: libcurl gives back only those that it has waited for. */
    if (is_about_input && (known.is_sending || sockets_know_quiet(known.sockets, asked->fd))) {
        asked->revents = 0;
        return 0;
    }
    /* The caller may now read a whole reply, and leave what follows it, before the loop looks. */
    for (nfds_t i = 0; known.sockets && i < count; i++)
        sockets_doubt(known.sockets, asked[i].fd);
    struct timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000L};
    int ready = ppoll(asked, count, timeout_ms < 0 ? NULL : &timeout, NULL);
    if (REUSES_UNCLEAN_CONNECTIONS && is_about_input && ready > 0 &&
        sockets_is_parked(known.sockets, asked->fd))
        asked->revents = POLLNVAL;
    return ready;
}
