#include "proxy/server/restart/channel.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

static const size_t HEADER_SIZE = sizeof(struct message_header);

void channel_init(struct channel *channel, int fd)
{
    *channel = (struct channel){.fd = fd};
    list_init(&channel->unsent);
}

void channel_destroy(struct channel *channel)
{
    for (struct list *link; (link = list_pop_front(&channel->unsent));)
        message_free(CONTAINER_OF(link, struct message, link));
    message_free(channel->incoming);
    channel_unwatch(channel);
    close(channel->fd);
}

static void want_events(struct channel *channel)
{
    int events = list_is_empty(&channel->unsent) ? WATCH_READ : WATCH_READ | WATCH_WRITE;
    if (channel->watch)
        watch_want(channel->watch, channel->is_closed ? 0 : events);
}

static void mark_closed(struct channel *channel)
{
    channel->is_closed = true;
    shutdown(channel->fd, SHUT_RDWR);
    want_events(channel);
}

static void on_ready(void *context, int events)
{
    (void)events;
    task_post(((struct channel *)context)->task);
}

void channel_watch(struct channel *channel, struct task *task)
{
    channel->task = task;
    if (!(channel->watch = watch_open(task->loop, channel->fd, on_ready, channel)))
        mark_closed(channel);
    want_events(channel);
    task_post(task);
}

void channel_unwatch(struct channel *channel)
{
    watch_close(channel->watch);
    channel->watch = NULL;
}

/* What is left of a message's header, or else of its bytes, after `done` of both. */
static struct iovec rest_of(struct message_header *header, struct message *message, size_t done)
{
    if (done < HEADER_SIZE)
        return (struct iovec){(char *)header + done, HEADER_SIZE - done};
    done -= HEADER_SIZE;
    return (struct iovec){message->bytes->bytes + done, message->bytes->size - done};
}

/* Returns whether any bytes have moved. */
static bool count(struct channel *channel, ssize_t result, size_t *done)
{
    if (result > 0)
        *done += (size_t)result;
    else if (result == 0 || (errno != EAGAIN && errno != EINTR))
        mark_closed(channel);
    return result > 0;
}

void channel_send(struct channel *channel, struct message *message)
{
    if (!message)
        mark_closed(channel);
    if (channel->is_closed) {
        message_free(message);
        return;
    }
    list_push_back(&channel->unsent, &message->link);
    channel_flush(channel);
}

bool channel_flush(struct channel *channel)
{
    while (!channel->is_closed && !list_is_empty(&channel->unsent)) {
        struct message *message = CONTAINER_OF(channel->unsent.next, struct message, link);
        struct iovec rest = rest_of(&message->header, message, channel->sent);
        if (rest.iov_len == 0) {
            list_unlink(&message->link);
            message_free(message);
            channel->sent = 0;
        } else if (!count(
                       channel,
                       send(channel->fd, rest.iov_base, rest.iov_len, MSG_DONTWAIT | MSG_NOSIGNAL),
                       &channel->sent)) {
            break;
        }
    }
    want_events(channel);
    return list_is_empty(&channel->unsent);
}

struct message *channel_receive(struct channel *channel)
{
    while (!channel->is_closed) {
        if (channel->received >= HEADER_SIZE && !channel->incoming &&
            !(channel->incoming = message_for_header(&channel->header))) {
            mark_closed(channel);
            break;
        }
        struct message *message = channel->incoming;
        struct iovec rest = rest_of(&channel->header, message, channel->received);
        if (rest.iov_len == 0) {
            channel->incoming = NULL;
            channel->received = 0;
            return message;
        }
        if (!count(channel, recv(channel->fd, rest.iov_base, rest.iov_len, MSG_DONTWAIT),
                   &channel->received))
            break;
    }
    return NULL;
}

void channel_await(struct channel *channel, int limit_ms)
{
    struct pollfd wanted = {channel->fd, list_is_empty(&channel->unsent) ? POLLIN : POLLOUT, 0};
    poll(&wanted, 1, limit_ms);
    channel_flush(channel);
}
