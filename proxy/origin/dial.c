#include "proxy/origin/dial.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "proxy/event/timeout.h"
#include "proxy/event/watch.h"
#include "proxy/log/counters.h"

enum {
    HEAD_START_MS = 200
};

struct attempt {
    struct task *waiter;
    struct watch *watch; /* NULL unless it is under way */
    int fd;
    bool has_ended;
};

struct dial {
    const struct upstream *upstream;
    const struct host_addresses *addresses;
    struct task *waiter;
    size_t started;
    struct timeout head_start;
    int error; /* of the latest failure */
    struct attempt attempts[HOST_ADDRESSES_MAX];
};

struct dial *dial_start(const struct upstream *upstream, const struct host_addresses *addresses,
                        struct task *waiter)
{
    struct dial *dial = malloc(sizeof *dial);
    if (dial)
        *dial = (struct dial){.upstream = upstream, .addresses = addresses, .waiter = waiter};
    return dial;
}

static void on_ready(void *context, int events)
{
    (void)events;
    struct attempt *attempt = context;
    attempt->has_ended = true;
    task_post(attempt->waiter);
}

static bool start_next(struct dial *dial)
{
    const struct address *address = &dial->addresses->items[dial->started];
    struct attempt *attempt = &dial->attempts[dial->started++];
    int fd = upstream_socket(dial->upstream, address->any.sa_family);
    if (fd >= 0 && (connect(fd, &address->any, address_size(address)) == 0 || errno == EINPROGRESS))
        attempt->watch = watch_open(dial->waiter->loop, fd, on_ready, attempt);
    if (!attempt->watch) {
        dial->error = errno;
        if (fd >= 0)
            close(fd);
        return false;
    }
    attempt->fd = fd;
    attempt->waiter = dial->waiter;
    watch_want(attempt->watch, WATCH_WRITE);
    timeout_start(&dial->head_start, dial->waiter, HEAD_START_MS);
    counter_add(COUNTER_ORIGIN_CONNECTIONS, 1);
    return true;
}

static int take_socket(struct attempt *attempt)
{
    watch_close(attempt->watch);
    attempt->watch = NULL;
    return attempt->fd;
}

static void end_attempts(struct dial *dial)
{
    for (size_t i = 0; i < dial->started; i++) {
        if (dial->attempts[i].watch)
            close(take_socket(&dial->attempts[i]));
    }
    timeout_stop(&dial->head_start);
}

enum progress dial_advance(struct dial *dial, int *fd, struct address *address, int *error)
{
    bool is_trying = false;
    for (size_t i = 0; i < dial->started; i++) {
        struct attempt *attempt = &dial->attempts[i];
        if (!attempt->watch || !attempt->has_ended) {
            is_trying |= attempt->watch != NULL;
            continue;
        }
        socklen_t size = sizeof dial->error;
        *fd = take_socket(attempt);
        if (getsockopt(*fd, SOL_SOCKET, SO_ERROR, &dial->error, &size) == 0 && dial->error == 0) {
            *address = dial->addresses->items[i];
            end_attempts(dial);
            return PROGRESS_DONE;
        }
        close(*fd);
        timeout_stop(&dial->head_start);
    }
    while (dial->started < dial->addresses->count && !timeout_is_running(&dial->head_start))
        is_trying |= start_next(dial);
    *error = dial->error;
    return is_trying ? PROGRESS_WAITING : PROGRESS_FAILED;
}

void dial_free(struct dial *dial)
{
    if (dial)
        end_attempts(dial);
    free(dial);
}
