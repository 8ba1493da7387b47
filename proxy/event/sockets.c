#include "proxy/event/sockets.h"

#include <stdlib.h>
#include <string.h>

struct watched_socket {
    struct sockets *sockets;
    struct watch *watch;
    int fd;
};

static void on_ready(void *context, int events)
{
    struct watched_socket *socket = context;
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
    watch_want(sockets->by_fd[fd]->watch, events);
    return true;
}

int sockets_forget(struct sockets *sockets, int fd)
{
    if (!sockets_have(sockets, fd))
        return 0;
    int events = watch_wanted(sockets->by_fd[fd]->watch);
    watch_close(sockets->by_fd[fd]->watch);
    free(sockets->by_fd[fd]);
    sockets->by_fd[fd] = NULL;
    return events;
}

void sockets_free(struct sockets *sockets)
{
    for (size_t fd = 0; fd < sockets->size; fd++)
        sockets_forget(sockets, (int)fd);
    free(sockets->by_fd);
}
