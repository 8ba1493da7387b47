#include "proxy/event/transport.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "base/str.h"

enum {
    SPLICE_PIPE_SIZE = 256 * 1024,
    KEEP_ALIVE_IDLE_S = 60,
    KEEP_ALIVE_INTERVAL_S = 10,
    KEEP_ALIVE_PROBES = 6,
};

static void on_ready(void *context, int events)
{
    struct transport *transport = context;
    if (transport->pauses_when_unread && transport->readable && events == WATCH_READ)
        watch_want(transport->watch, 0);
    if (events & WATCH_READ)
        transport->readable = true;
    if (events & WATCH_WRITE && transport->has_unsent)
        transport->form->flush(transport);
    task_post(transport->task);
}

static enum io_result result_of_error(void)
{
    return errno == EAGAIN || errno == EINTR ? IO_BLOCKED : IO_FAILED;
}

static enum io_result read_plain(struct transport *transport, char *bytes, size_t size,
                                 size_t *count)
{
    ssize_t result = recv(transport->fd, bytes, size, 0);
    /* A short read has emptied the socket, which saves the call that would only say so. */
    transport->readable = result == (ssize_t)size;
    if (result <= 0)
        return result == 0 ? IO_CLOSED : result_of_error();
    *count = (size_t)result;
    return IO_DONE;
}

static enum io_result write_plain(struct transport *transport, const struct iovec *parts,
                                  size_t part_count, size_t *count)
{
    struct msghdr message = {.msg_iov = (struct iovec *)parts, .msg_iovlen = part_count};
    ssize_t result = sendmsg(transport->fd, &message, transport_send_flags(transport));
    *count = result < 0 ? 0 : (size_t)result;
    return result < 0 ? result_of_error() : IO_DONE;
}

static void close_plain(void *session, int fd)
{
    (void)session;
    close(fd);
}

static const struct transport_form plain = {
    .read = read_plain, .write = write_plain, .close = close_plain};

int transport_socket(int family)
{
    static const struct {
        int level, name, value;
    } options[] = {
        {IPPROTO_TCP, TCP_NODELAY, 1},
        {IPPROTO_TCP, TCP_KEEPIDLE, KEEP_ALIVE_IDLE_S},
        {IPPROTO_TCP, TCP_KEEPINTVL, KEEP_ALIVE_INTERVAL_S},
        {IPPROTO_TCP, TCP_KEEPCNT, KEEP_ALIVE_PROBES},
        {SOL_SOCKET, SO_KEEPALIVE, 1},
    };
    int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    for (size_t i = 0; fd >= 0 && i < COUNT_OF(options); i++)
        setsockopt(fd, options[i].level, options[i].name, &options[i].value, sizeof(int));
    return fd;
}

bool transport_open_as(struct transport *transport, const struct transport_form *form,
                       void *session, int fd, struct task *task)
{
    *transport = (struct transport){form, session, fd, .task = task, .readable = true};
    transport->watch = watch_open(task->loop, fd, on_ready, transport);
    if (transport->watch)
        return true;
    form->close(session, fd);
    *transport = (struct transport){0};
    return false;
}

bool transport_open(struct transport *transport, int fd, struct task *task)
{
    return transport_open_as(transport, &plain, NULL, fd, task);
}

void transport_open_accepted(struct transport *transport, int fd, struct task *task)
{
    *transport = (struct transport){&plain, NULL, fd, .task = task, .readable = true};
}

enum io_result transport_read(struct transport *transport, char *bytes, size_t size, size_t *count)
{
    *count = 0;
    if (!transport->readable)
        return IO_BLOCKED;
    enum io_result result = transport->form->read(transport, bytes, size, count);
    transport->has_moved |= *count > 0;
    return result;
}

enum io_result transport_write(struct transport *transport, const struct iovec *parts,
                               size_t part_count, size_t *count)
{
    *count = 0;
    enum io_result result = transport->form->write(transport, parts, part_count, count);
    transport->has_moved |= *count > 0;
    return result;
}

bool splice_pipe_open(struct splice_pipe *splice_pipe)
{
    int ends[2];
    if (pipe2(ends, O_NONBLOCK | O_CLOEXEC) != 0)
        return false;
    fcntl(ends[0], F_SETPIPE_SZ, SPLICE_PIPE_SIZE); /* a smaller one is only slower */
    *splice_pipe = (struct splice_pipe){.out = ends[0], .in = ends[1]};
    return true;
}

void splice_pipe_close(struct splice_pipe *splice_pipe)
{
    close(splice_pipe->out);
    close(splice_pipe->in);
}

enum io_result transport_pass(struct transport *from, struct transport *to,
                              const struct splice_pipe *splice_pipe, size_t *passed, char *bytes,
                              size_t size, size_t *count)
{
    *passed = *count = 0;
    bool can_splice = from->readable && from->form == &plain && to->form == &plain;
    ssize_t taken =
        can_splice ? splice(from->fd, NULL, splice_pipe->in, NULL, size, SPLICE_F_NONBLOCK) : 0;
    if (taken < 0 && errno != EAGAIN)
        return result_of_error();
    if (taken <= 0) /* only a read gets past TCP's urgent mark */
        return transport_read(from, bytes, size, count);
    from->readable = taken == (ssize_t)size;

    ssize_t sent = splice(splice_pipe->out, NULL, to->fd, NULL, (size_t)taken, SPLICE_F_NONBLOCK);
    *passed = sent > 0 ? (size_t)sent : 0;
    *count = (size_t)taken - *passed;
    return *count == 0 || read(splice_pipe->out, bytes, *count) == (ssize_t)*count ? IO_DONE
                                                                                   : IO_FAILED;
}

/* A socket that can't be watched is cut, which the next read or write finds. */
static void start_watching(struct transport *transport)
{
    transport->watch = watch_open(transport->task->loop, transport->fd, on_ready, transport);
    if (transport->watch)
        return;
    shutdown(transport->fd, SHUT_RDWR);
    transport->readable = true;
    task_post(transport->task);
}

void transport_want(struct transport *transport, int events)
{
    int wanted = events | (transport->has_unsent ? WATCH_WRITE : 0);
    if (wanted && !transport->watch)
        start_watching(transport);
    if (transport->watch)
        watch_want(transport->watch, wanted);
    /* Another form may hold bytes that the socket no longer shows. */
    if (events & WATCH_READ && transport->readable && transport->form != &plain)
        task_post(transport->task);
}

void transport_finish(struct transport *transport)
{
    if (transport->form->finish)
        transport->form->finish(transport);
    else
        shutdown(transport->fd, SHUT_WR);
}

void transport_abort(struct transport *transport)
{
    struct linger at_once = {.l_onoff = 1, .l_linger = 0};
    setsockopt(transport->fd, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    transport->is_aborted = true;
}

bool transport_has_failed(const struct transport *transport)
{
    int error = 0;
    getsockopt(transport->fd, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    return error != 0;
}

int transport_release(struct transport *transport)
{
    int fd = transport->fd;
    watch_close(transport->watch);
    *transport = (struct transport){0};
    return fd;
}

void transport_close(struct transport *transport)
{
    struct transport open = *transport;
    if (!open.form)
        return;
    /* With input unread, a close alone would drop the packet that has been held back. */
    if ((open.form->finish || open.is_ending) && !open.is_aborted)
        transport_finish(transport);
    open.form->close(open.session, transport_release(transport));
}
