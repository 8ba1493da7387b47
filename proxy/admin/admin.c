/*
 * The way of a request: a listener here accepts it, visit.c reads it, guard.c admits it, and
 * routes.c hands it to whatever makes its reply.
 */
#include "proxy/admin/admin.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "proxy/admin/jobs.h"
#include "proxy/admin/visit.h"
#include "proxy/event/listen.h"
#include "proxy/event/timeout.h"
#include "proxy/event/watch.h"
#include "proxy/log/log.h"

enum {
    ACCEPT_PAUSE_MS = 100
};

struct listener {
    struct visits *visits;
    int fd;
    struct watch *watch;
    struct timeout pause;
    struct task resume;
};

struct admin {
    struct visits visits;
    struct task sample;
    struct timeout sample_due;
    size_t listener_count;
    struct listener listeners[CONFIG_ADDRESSES_MAX];
};

static void resume_accepting(struct task *task)
{
    watch_want(CONTAINER_OF(task, struct listener, resume)->watch, WATCH_READ);
}

static void on_connection(void *context, int events)
{
    (void)events;
    struct listener *listener = context;
    int fd = accept4(listener->fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd >= 0) {
        visits_accept(listener->visits, fd);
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
    struct listener *listener = &admin->listeners[admin->listener_count++];
    listener->visits = &admin->visits;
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
    struct service *service = &admin->visits.service;
    struct snapshot snapshot;
    snapshot_take(&snapshot, service->parts.config, service->parts.store);
    history_sample(&service->history, &snapshot, clock_steady());
    timeout_start(&admin->sample_due, task, HISTORY_SAMPLE_MS);
}

static void start_sampling(struct admin *admin)
{
    struct service *service = &admin->visits.service;
    struct snapshot snapshot;
    snapshot_take(&snapshot, service->parts.config, service->parts.store);
    history_start(&service->history, &snapshot, clock_steady());
    timeout_start(&admin->sample_due, &admin->sample, HISTORY_SAMPLE_MS);
}

struct admin *admin_start(const struct admin_options *options)
{
    struct admin *admin = calloc(1, sizeof *admin);
    if (!admin) {
        log_error("there is not enough memory to open the admin port. Free some, and start again.");
        return NULL;
    }
    struct visits *visits = &admin->visits;
    visits->service.parts = *options;
    visits->service.started_ms = clock_steady();
    task_init(&admin->sample, options->loop, take_sample);
    list_init(&visits->open);
    list_init(&visits->service.jobs);
    gethostname(visits->guard.hostname, sizeof visits->guard.hostname - 1);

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
    token_establish(&visits->guard.token, options->config->storage.state_dir);
    start_sampling(admin);
    return admin;
}

void admin_set_config(struct admin *admin, const struct config *config)
{
    admin->visits.service.parts.config = config;
}

void admin_stop(struct admin *admin)
{
    if (!admin)
        return;
    for (size_t i = 0; i < admin->listener_count; i++) {
        struct listener *listener = &admin->listeners[i];
        timeout_stop(&listener->pause);
        task_cancel(&listener->resume);
        watch_close(listener->watch);
        close(listener->fd);
    }
    timeout_stop(&admin->sample_due);
    task_cancel(&admin->sample);
    jobs_stop(&admin->visits.service);
    visits_close(&admin->visits);
    free(admin);
}
