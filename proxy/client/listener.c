#include "proxy/client/listener.h"

#include <errno.h>
#include <sys/socket.h>
#include <unistd.h>

#include "proxy/event/transport.h"
#include "proxy/log/log.h"

enum {
    BACKLOG = 4096,
    PAUSE_MS = 100,
};

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof value);
}

bool listener_open(struct listener *listener, const struct address *address, const char *key)
{
    int fd = transport_socket(address->any.sa_family);
    *listener = (struct listener){.fd = fd};
    if (fd >= 0) {
        set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
        if (address->any.sa_family == AF_INET6)
            set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
        if (bind(fd, &address->any, address_size(address)) == 0 && listen(fd, BACKLOG) == 0)
            return true;
    }
    int error = errno;
    char text[ADDRESS_TEXT_MAX];
    log_error("cannot listen on %s: %s. %s %s.", address_format(address, text), strerror(error),
              error == EADDRINUSE ? "Stop what is using it, or change" : "Check", key);
    if (fd >= 0)
        close(fd);
    return false;
}

static void resume(struct task *task)
{
    listener_resume(CONTAINER_OF(task, struct listener, resume));
}

bool listener_start(struct listener *listener, struct loop *loop, watch_fn *on_ready, void *context)
{
    task_init(&listener->resume, loop, resume);
    listener->watch = watch_open(loop, listener->fd, on_ready, context);
    if (listener->watch)
        listener_resume(listener);
    return listener->watch != NULL;
}

enum accept_result listener_accept(struct listener *listener, struct arrival *arrival)
{
    struct address from;
    socklen_t size = sizeof from;
    arrival->fd = accept4(listener->fd, &from.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (arrival->fd >= 0) {
        address_from_socket(&arrival->address, &from.any);
        return ACCEPT_DONE;
    }
    bool is_starved = errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM;
    return is_starved ? ACCEPT_STARVED : ACCEPT_NONE;
}

void listener_pause(struct listener *listener)
{
    watch_want(listener->watch, 0);
    if (!timeout_is_running(&listener->pause))
        timeout_start(&listener->pause, &listener->resume, PAUSE_MS);
}

void listener_resume(struct listener *listener)
{
    watch_want(listener->watch, WATCH_READ);
}

void listener_close(struct listener *listener)
{
    if (listener->watch) {
        timeout_stop(&listener->pause);
        task_cancel(&listener->resume);
        watch_close(listener->watch);
    }
    close(listener->fd);
}
