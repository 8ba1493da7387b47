/*
 * The way of a request: a listener here accepts it, connection.c reads it, guard.c admits it, and
 * routes.c hands it to whatever makes its reply.
 */
#include "proxy/admin/admin.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "proxy/admin/connection.h"
#include "proxy/admin/jobs.h"
#include "proxy/event/listen.h"
#include "proxy/event/timeout.h"
#include "proxy/event/watch.h"
#include "proxy/log/log.h"

enum {
    ACCEPT_PAUSE_MS = 100
};

struct admin_listener {
    struct admin_connections *connections;
    int fd;
    struct watch *watch;
    struct timeout pause;
    struct task resume;
};

struct admin {
    struct admin_connections connections;
    struct task sample;
    struct timeout sample_due;
    size_t listener_count;
    struct admin_listener listeners[CONFIG_ADDRESSES_MAX];
};

static void resume_accepting(struct task *task)
{
    watch_want(CONTAINER_OF(task, struct admin_listener, resume)->watch, WATCH_READ);
}

static void on_connection(void *context, int events)
{
    (void)events;
    struct admin_listener *listener = context;
    int fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        admin_connections_accept(listener->connections, fd);
    } else if (errno != EAGAIN && errno != ECONNABORTED && errno != EINTR) {
        /* Out of descriptors or memory. The socket stays readable, and would keep the loop busy. */
        watch_want(listener->watch, 0);
        timeout_start(&listener->pause, &listener->resume, ACCEPT_PAUSE_MS);
    }
}

static bool add_listener(struct admin *admin, struct loop *loop, const struct address *address)
{
    int fd = listen_on(address, "admin.listen");
    if (fd < 0)
        return false;
    struct admin_listener *listener = &admin->listeners[admin->listener_count++];
    listener->connections = &admin->connections;
    listener->fd = fd;
    task_init(&listener->resume, loop, resume_accepting);
    listener->watch = watch_open(loop, fd, on_connection, listener);
    if (listener->watch)
        watch_want(listener->watch, WATCH_READ);
    else
        log_error("there is not enough memory to open the admin port. Free some, and start again.");
    return listener->watch != NULL;
}

static void take_sample(struct task *task)
{
    struct admin *admin = CONTAINER_OF(task, struct admin, sample);
    struct admin_context *context = &admin->connections.context;
    struct stats stats;
    stats_take(&stats, context->parts.config, context->parts.store);
    history_sample(&context->history, &stats, clock_steady());
    timeout_start(&admin->sample_due, task, HISTORY_SAMPLE_MS);
}

static void start_sampling(struct admin *admin)
{
    struct admin_context *context = &admin->connections.context;
    struct stats stats;
    stats_take(&stats, context->parts.config, context->parts.store);
    history_start(&context->history, &stats, clock_steady());
    timeout_start(&admin->sample_due, &admin->sample, HISTORY_SAMPLE_MS);
}

struct admin *admin_start(const struct admin_options *options)
{
    struct admin *admin = calloc(1, sizeof *admin);
    if (!admin) {
        log_error("there is not enough memory to open the admin port. Free some, and start again.");
        return NULL;
    }
    struct admin_connections *connections = &admin->connections;
    connections->context.parts = *options;
    connections->context.started_ms = clock_steady();
    task_init(&admin->sample, options->loop, take_sample);
    list_init(&connections->open);
    list_init(&connections->context.jobs);
    gethostname(connections->guard.hostname, sizeof connections->guard.hostname - 1);

    const struct address_list *addresses = &options->config->admin.listen;
    for (size_t i = 0; i < addresses->count; i++) {
        if (!add_listener(admin, options->loop, &addresses->items[i])) {
            admin_stop(admin);
            return NULL;
        }
    }
    if (addresses->count == 0)
        return admin;
    /* Only now, so that a second instance that can't have the port leaves the first one's alone. */
    token_establish(&connections->guard.token, options->config->storage.state_dir);
    start_sampling(admin);
    return admin;
}

void admin_set_config(struct admin *admin, const struct config *config)
{
    admin->connections.context.parts.config = config;
}

void admin_stop(struct admin *admin)
{
    if (!admin)
        return;
    for (size_t i = 0; i < admin->listener_count; i++) {
        struct admin_listener *listener = &admin->listeners[i];
        timeout_stop(&listener->pause);
        task_cancel(&listener->resume);
        watch_close(listener->watch);
        close(listener->fd);
    }
    timeout_stop(&admin->sample_due);
    task_cancel(&admin->sample);
    jobs_stop(&admin->connections.context);
    admin_connections_close(&admin->connections);
    free(admin);
}
