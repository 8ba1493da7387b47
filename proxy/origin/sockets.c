#include "proxy/origin/sockets.h"

#include <stdlib.h>
#include <string.h>

struct watched_socket {
    struct sockets *sockets;
    struct watch *watch;
    int fd;
    bool is_parked;
    bool was_reused;
    bool is_quiet; /* a survey found nothing to read, and the watch has seen nothing since */
};

static void want(struct watched_socket *socket, int events)
{
    socket->is_quiet = false;
    watch_want(socket->watch, events);
}

static void on_ready(void *context, int events)
{
    struct watched_socket *socket = context;
    if (socket->is_parked)
        want(socket, 0);
    else
        socket->sockets->on_ready(socket->sockets, socket->fd, events);
}

static bool make_room(struct sockets *sockets, size_t fd)
{
    if (fd < sockets->size)
        return true;
    size_t size = 2 * fd + 1, slot = sizeof(struct watched_socket *);
    struct watched_socket **grown = realloc(sockets->by_fd, size * slot);
    if (!grown)
        return false;
    memset(grown + sockets->size, 0, (size - sockets->size) * slot);
    sockets->by_fd = grown;
    sockets->size = size;
    return true;
}

static bool add(struct sockets *sockets, int fd)
{
    struct watched_socket *socket = make_room(sockets, (size_t)fd) ? malloc(sizeof *socket) : NULL;
    if (!socket)
        return false;
    *socket = (struct watched_socket){.sockets = sockets, .fd = fd};
    socket->watch = watch_open(sockets->loop, fd, on_ready, socket);
    if (!socket->watch) {
        free(socket);
        return false;
    }
    sockets->by_fd[fd] = socket;
    return true;
}

bool sockets_have(const struct sockets *sockets, int fd)
{
    return (size_t)fd < sockets->size && sockets->by_fd[fd];
}

bool sockets_want(struct sockets *sockets, int fd, int events)
{
    if (!sockets_have(sockets, fd) && !add(sockets, fd))
        return false;
    struct watched_socket *socket = sockets->by_fd[fd];
    socket->was_reused |= socket->is_parked;
    socket->is_parked = false;
    want(socket, events);
    return true;
}

bool sockets_adopt(struct sockets *sockets, int fd)
{
    bool is_wanted = sockets_have(sockets, fd) && !sockets_is_parked(sockets, fd);
    int events = is_wanted ? watch_wanted(sockets->by_fd[fd]->watch) : 0;
    sockets_forget(sockets, fd);
    return sockets_want(sockets, fd, events);
}

void sockets_park(struct sockets *sockets, int fd)
{
    if (sockets->unsurveyed_count == SOCKETS_SURVEY_MAX)
        sockets_survey(sockets);
    struct watched_socket *socket = sockets->by_fd[fd];
    socket->is_parked = true;
    if (!socket->was_reused)
        want(socket, 0);
    sockets->unsurveyed[sockets->unsurveyed_count++] = (struct pollfd){.fd = fd, .events = POLLIN};
}

bool sockets_is_parked(const struct sockets *sockets, int fd)
{
    return sockets_have(sockets, fd) && sockets->by_fd[fd]->is_parked;
}

void sockets_survey(struct sockets *sockets)
{
    size_t count = sockets->unsurveyed_count;
    sockets->unsurveyed_count = 0;
    if (count == 0 || ppoll(sockets->unsurveyed, count, &(struct timespec){0}, NULL) < 0)
        return;
    for (const struct pollfd *s = sockets->unsurveyed; s < sockets->unsurveyed + count; s++) {
        struct watched_socket *socket = sockets->by_fd[s->fd];
        if (socket)
            socket->is_quiet =
                socket->is_parked && watch_wanted(socket->watch) & WATCH_READ && !s->revents;
    }
}

bool sockets_know_quiet(const struct sockets *sockets, int fd)
{
    return sockets_have(sockets, fd) && sockets->by_fd[fd]->is_quiet;
}

void sockets_doubt(struct sockets *sockets, int fd)
{
    if (sockets_have(sockets, fd))
        sockets->by_fd[fd]->is_quiet = false;
}

void sockets_forget(struct sockets *sockets, int fd)
{
    if (!sockets_have(sockets, fd))
        return;
    watch_close(sockets->by_fd[fd]->watch);
    free(sockets->by_fd[fd]);
    sockets->by_fd[fd] = NULL;
}

void sockets_free(struct sockets *sockets)
{
    for (size_t fd = 0; fd < sockets->size; fd++)
        sockets_forget(sockets, (int)fd);
    free(sockets->by_fd);
}
