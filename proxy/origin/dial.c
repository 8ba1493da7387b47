#include "proxy/origin/dial.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "proxy/log/counters.h"

enum {
    HEAD_START_MS = 200
};

void dial_start(struct dial *dial, const struct host_addresses *addresses, struct task *waiter)
{
    *dial = (struct dial){.addresses = addresses, .waiter = waiter};
}

static void on_ready(void *context, int events)
{
    (void)events;
    struct dial_attempt *attempt = context;
    attempt->has_ended = true;
    task_post(attempt->waiter);
}

static bool start_next(struct dial *dial)
{
    const struct address *address = &dial->addresses->items[dial->started];
    struct dial_attempt *attempt = &dial->attempts[dial->started++];
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd >= 0 && (connect(fd, &address->any, address_size(address)) == 0 || errno == EINPROGRESS))
        attempt->watch = watch_open(dial->waiter->loop, fd, on_ready, attempt);
    if (!attempt->watch) {
        dial->error = errno;
        if (fd >= 0)
            close(fd);
        return false;
    }
    int on = 1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    attempt->fd = fd;
    attempt->waiter = dial->waiter;
    watch_want(attempt->watch, WATCH_WRITE);
    timeout_start(&dial->head_start, dial->waiter, HEAD_START_MS);
    counter_add(COUNTER_ORIGIN_CONNECTIONS, 1);
    return true;
}

static int take_socket(struct dial_attempt *attempt)
{
    watch_close(attempt->watch);
    attempt->watch = NULL;
    return attempt->fd;
}

enum progress dial_advance(struct dial *dial, int *fd)
{
    bool is_trying = false;
    for (size_t i = 0; i < dial->started; i++) {
        struct dial_attempt *attempt = &dial->attempts[i];
        if (!attempt->watch || !attempt->has_ended) {
            is_trying |= attempt->watch != NULL;
            continue;
        }
        socklen_t size = sizeof dial->error;
        *fd = take_socket(attempt);
        if (getsockopt(*fd, SOL_SOCKET, SO_ERROR, &dial->error, &size) == 0 && dial->error == 0) {
            dial->winner = i;
            dial_end(dial);
            return PROGRESS_DONE;
        }
        close(*fd);
        timeout_stop(&dial->head_start);
    }
    while (dial->started < dial->addresses->count && !timeout_is_running(&dial->head_start))
        is_trying |= start_next(dial);
    return is_trying ? PROGRESS_WAITING : PROGRESS_FAILED;
}

void dial_end(struct dial *dial)
{
    for (size_t i = 0; i < dial->started; i++) {
        if (dial->attempts[i].watch)
            close(take_socket(&dial->attempts[i]));
    }
    timeout_stop(&dial->head_start);
}
