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

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* since any loop may close its own */
static struct socket_list {
    int fds[LISTENERS_MAX];
    size_t count;
} in_use, inherited;

static void add_socket(struct socket_list *list, int fd)
{
    pthread_mutex_lock(&lock);
    if (list->count < LISTENERS_MAX)
        list->fds[list->count++] = fd;
    pthread_mutex_unlock(&lock);
}

static void remove_socket(struct socket_list *list, int fd)
{
    pthread_mutex_lock(&lock);
    for (size_t i = 0; i < list->count; i++) {
        if (list->fds[i] == fd)
            list->fds[i] = list->fds[--list->count];
    }
    pthread_mutex_unlock(&lock);
}

static void set_option(int fd, int level, int option, int value)
{
    setsockopt(fd, level, option, &value, sizeof value);
}

void listeners_inherit(int fd)
{
    add_socket(&inherited, fd);
}

void listeners_close_inherited(void)
{
    while (inherited.count > 0)
        close(inherited.fds[--inherited.count]);
}

size_t listeners_list(int fds[LISTENERS_MAX])
{
    pthread_mutex_lock(&lock);
    size_t count = in_use.count;
    memcpy(fds, in_use.fds, count * sizeof *fds);
    pthread_mutex_unlock(&lock);
    return count;
}

static struct address address_of(int fd)
{
    struct address address = {0};
    socklen_t size = sizeof address;
    getsockname(fd, &address.any, &size);
    return address;
}

static int take_inherited(const struct address *address)
{
    for (size_t i = 0; i < inherited.count; i++) {
        int fd = inherited.fds[i];
        struct address bound = address_of(fd);
        if (address_same_ip(&bound, address) && address_port(&bound) == address_port(address)) {
            remove_socket(&inherited, fd);
            return fd;
        }
    }
    return -1;
}

/* Lets `fd` have a port beside an inherited socket, as when 127.0.0.1 has become 0.0.0.0. */
static void share_port(int fd, const struct address *address, bool is_shared)
{
    for (size_t i = 0; i < inherited.count; i++) {
        struct address bound = address_of(inherited.fds[i]);
        if (address_port(&bound) == address_port(address)) {
            set_option(inherited.fds[i], SOL_SOCKET, SO_REUSEPORT, is_shared);
            set_option(fd, SOL_SOCKET, SO_REUSEPORT, is_shared);
        }
    }
}

/* As socket(2). */
static int listen_at(const struct address *address)
{
    int fd = transport_socket(address->any.sa_family);
    if (fd < 0)
        return -1;
    set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    if (address->any.sa_family == AF_INET6)
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    share_port(fd, address, true);
    bool is_open = bind(fd, &address->any, address_size(address)) == 0 && listen(fd, BACKLOG) == 0;
    int error = errno;
    share_port(fd, address, false);
    if (!is_open)
        close(fd);
    errno = error;
    return is_open ? fd : -1;
}

bool listener_open(struct listener *listener, const struct address *address, const char *key)
{
    *listener = (struct listener){.fd = take_inherited(address)};
    if (listener->fd >= 0 || (listener->fd = listen_at(address)) >= 0) {
        add_socket(&in_use, listener->fd);
        return true;
    }
    int error = errno;
    char text[ADDRESS_TEXT_MAX];
    log_error("cannot listen on %s: %s. %s %s.", address_format(address, text), strerror(error),
              error == EADDRINUSE ? "Stop what is using it, or change" : "Check", key);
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
    remove_socket(&in_use, listener->fd);
    close(listener->fd);
}
