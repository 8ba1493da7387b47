/*
 * The way of a request: a listener here accepts it, connection.c reads it, guard.c admits it, and
 * routes.c hands it to whatever makes its reply.
 */
#include "proxy/admin/admin.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "proxy/admin/connection.h"
#include "proxy/admin/jobs.h"
#include "proxy/log/log.h"

struct admin_port {
    struct admin_connections *connections;
    struct listener listener;
};

struct admin {
    struct admin_connections connections;
    size_t port_count;
    struct admin_port ports[CONFIG_ADDRESSES_MAX];
};

static void on_connection(void *context, int events)
{
    (void)events;
    struct admin_port *port = context;
    struct arrival arrival = {0};
    enum accept_result result = listener_accept(&port->listener, &arrival);
    if (result == ACCEPT_DONE)
        admin_connections_accept(port->connections, &arrival);
    else if (result == ACCEPT_STARVED)
        listener_pause(&port->listener);
}

static bool open_port(struct admin *admin, struct loop *loop, const struct address *address)
{
    struct admin_port *port = &admin->ports[admin->port_count];
    if (!listener_open(&port->listener, address, "admin.listen"))
        return false;
    admin->port_count++;
    port->connections = &admin->connections;
    if (listener_start(&port->listener, loop, on_connection, port))
        return true;
    log_error("there is not enough memory to open the admin port. Free some, and start again.");
    return false;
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
    admin_connections_init(connections, options->loop);
    list_init(&connections->context.jobs);
    gethostname(connections->guard.hostname, sizeof connections->guard.hostname - 1);

    const struct address_list *addresses = &options->config->admin.listen;
    for (size_t i = 0; i < addresses->count; i++) {
        if (!open_port(admin, options->loop, &addresses->items[i])) {
            admin_stop(admin);
            return NULL;
        }
    }
    if (addresses->count == 0)
        return admin;
    /* Only now, so that a second instance that can't have the port leaves the first one's alone. */
    token_establish(&connections->guard.token, options->config->storage.state_dir);
    if ((connections->context.recorder = recorder_start(&connections->context.parts)))
        return admin;
    log_error("there is not enough memory to open the admin port. Free some, and start again.");
    admin_stop(admin);
    return NULL;
}

void admin_set_frontends(struct admin *admin, struct frontend *const *frontends, size_t count)
{
    admin->connections.context.frontends = frontends;
    admin->connections.context.frontend_count = count;
}

void admin_set_config(struct admin *admin, const struct config *config, const struct ca *ca)
{
    admin->connections.context.parts.config = config;
    admin->connections.context.parts.ca = ca;
    recorder_follow_config(admin->connections.context.recorder);
}

void admin_save_history(struct admin *admin)
{
    recorder_save(admin->connections.context.recorder);
}

void admin_set_store(struct admin *admin, struct store *store)
{
    admin->connections.context.parts.store = store;
    admin_connections_interrupt(&admin->connections);
    if (!store)
        jobs_stop(&admin->connections.context);
}

void admin_step_aside(struct admin *admin)
{
    admin->connections.context.is_superseded = true;
    while (admin->port_count > 0)
        listener_close(&admin->ports[--admin->port_count].listener);
    jobs_stop(&admin->connections.context);
}

void admin_stop(struct admin *admin)
{
    if (!admin)
        return;
    admin_step_aside(admin);
    downstream_set_close(&admin->connections.set);
    recorder_stop(admin->connections.context.recorder);
    free(admin);
}
