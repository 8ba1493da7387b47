#include "proxy/origin/connector.h"

#include <errno.h>

#include "proxy/log/log.h"
#include "proxy/origin/tls.h"

enum {
    RECENT_MS = 4000, /* under the keep-alive time of the servers that don't announce theirs */
    REST_MS = 50,
    WARNING_INTERVAL_MS = 60000,
    DESTINATION_MAX = URL_HOST_MAX + 4,
};

static struct upstream *upstream_of(const struct connector *connector)
{
    return connector->route.upstream;
}

static uint64_t now(const struct connector *connector)
{
    return uv_now(&connector->waiter->loop->uv);
}

void connector_start(struct connector *connector, struct upstream *upstream,
                     const struct origin_request *origin_request, enum reuse_of_idle reuse,
                     struct task *waiter)
{
    memset(connector, 0, offsetof(struct connector, route));
    connector->reuse = reuse;
    connector->waiter = waiter;
    route_start(&connector->route, upstream, origin_request, waiter);
}

void connector_end(struct connector *connector)
{
    route_end(&connector->route);
    timeout_stop(&connector->timeout);
    dial_free(connector->dial);
    tls_free(connector->tls);
    connection_free(connector->connection);
    connector->dial = NULL, connector->tls = NULL, connector->connection = NULL;
}

/* All that two requests must have in common to use the same connection. */
static struct str write_destination(char text[DESTINATION_MAX], const struct route *route)
{
    const struct url *url = &route->origin_request->url;
    if (route->way == ROUTE_TO_PARENT)
        return STR("parent");
    text[0] = (char)route->way, text[1] = (char)url->scheme;
    memcpy(text + 2, &url->port, sizeof url->port);
    return (struct str){text, 4 + str_place(&(char *){text + 4}, url->host).len};
}

/* A name that has moved is followed, unless that would cost a client its login. */
static bool is_fit(const struct connector *connector, struct connection *idle)
{
    const struct route *route = &connector->route;
    bool is_bound = route->origin_request->binding != NULL;
    if (now(connector) >= idle->usable_until ||
        (idle->trust && idle->trust != route->upstream->trust) ||
        (!is_bound && !route_has_hop(route, &idle->address)))
        return false;
    idle->transport.readable |= connector->reuse == IDLE_RECENT;
    return connection_is_quiet(idle) && (connector->reuse == IDLE_ANY || is_bound ||
                                         now(connector) - idle->idle_since < RECENT_MS);
}

static struct connection *take_idle(struct connector *connector, struct str destination)
{
    struct pool *pool = &upstream_of(connector)->pool;
    struct connection *idle;
    while ((idle = pool_take(pool, destination, connector->route.origin_request->binding)) &&
           !is_fit(connector, idle))
        connection_free(idle);
    if (idle)
        idle->transport.task = connector->waiter;
    return idle;
}

/* An idle connection makes way. Failing that, a stalled client does, or the request waits. */
static enum progress rest(struct connector *connector, struct problem *problem)
{
    struct upstream *upstream = upstream_of(connector);
    connector_end(connector);
    connector->state = CONNECTOR_RESTING;
    problem->status = 0;
    if (connector->short_since == 0)
        connector->short_since = now(connector);
    if (now(connector) - connector->short_since >= upstream->config->origin.connect_timeout) {
        problem_set(problem, 503, "The proxy has reached its limit on open files. Try again.");
        return PROGRESS_FAILED;
    }
    if (pool_close_oldest(&upstream->pool)) {
        task_post(connector->waiter);
        return PROGRESS_WAITING;
    }
    if (upstream->make_room)
        upstream->make_room(upstream, connector->short_since);
    if (now(connector) >= upstream->quiet_until) {
        upstream->quiet_until = now(connector) + WARNING_INTERVAL_MS;
        log_warning("requests are waiting for a connection to their origin: too many open files. "
                    "Raise the limit on open files (ulimit -n).");
    }
    timeout_start(&connector->timeout, connector->waiter, REST_MS);
    return PROGRESS_WAITING;
}

static enum progress run_out_of_memory(struct problem *problem)
{
    problem_out_of_memory(problem);
    return PROGRESS_FAILED;
}

static enum progress secure(struct connector *connector, struct problem *problem)
{
    enum progress progress =
        tls_advance(connector->tls, &connector->route, connector->connection, problem);
    if (progress != PROGRESS_WAITING)
        connector->tls = NULL;
    return progress;
}

static enum progress dial(struct connector *connector, struct problem *problem)
{
    struct route *route = &connector->route;
    struct connection *connection = connector->connection;
    int fd, error;
    enum progress progress = dial_advance(connector->dial, &fd, &connection->address, &error);
    if (progress == PROGRESS_FAILED && (error == EMFILE || error == ENFILE))
        return rest(connector, problem);
    if (progress == PROGRESS_FAILED)
        route_blame(route, problem, error == ETIMEDOUT ? 504 : 502, strerror(error));
    if (progress != PROGRESS_DONE)
        return progress;
    if (!transport_open(&connection->transport, fd, connector->waiter))
        return run_out_of_memory(problem);
    if (route_speaks_ftp(route) || !tls_is_needed(route))
        return PROGRESS_DONE;
    connector->state = CONNECTOR_SECURING;
    connector->tls = tls_start(route, connection, connector->waiter);
    return connector->tls ? secure(connector, problem) : run_out_of_memory(problem);
}

static enum progress find_route(struct connector *connector, struct problem *problem)
{
    struct route *route = &connector->route;
    enum progress progress = route_advance(route, problem);
    if (progress != PROGRESS_WAITING && route->resolution.is_short_of_descriptors)
        return rest(connector, problem);
    if (progress != PROGRESS_DONE)
        return progress;
    char text[DESTINATION_MAX];
    struct str destination = write_destination(text, route);
    if (connector->reuse != IDLE_NONE &&
        (connector->connection = take_idle(connector, destination)))
        return PROGRESS_DONE;

    connector->state = CONNECTOR_DIALLING;
    connector->connection = connection_new(&route->upstream->pool, destination);
    connector->dial = dial_start(route->upstream, &route->hops, connector->waiter);
    timeout_start(&connector->timeout, connector->waiter,
                  route->upstream->config->origin.connect_timeout);
    return connector->connection && connector->dial ? dial(connector, problem)
                                                    : run_out_of_memory(problem);
}

static enum progress try_again(struct connector *connector, struct problem *problem)
{
    if (timeout_is_running(&connector->timeout))
        return PROGRESS_WAITING;
    timeout_stop(&connector->timeout);
    connector->state = CONNECTOR_ROUTING;
    route_start(&connector->route, upstream_of(connector), connector->route.origin_request,
                connector->waiter);
    return find_route(connector, problem);
}

enum progress connector_advance(struct connector *connector, struct connection **connection,
                                struct problem *problem)
{
    static enum progress (*const states[])(struct connector *, struct problem *) = {
        [CONNECTOR_ROUTING] = find_route,
        [CONNECTOR_DIALLING] = dial,
        [CONNECTOR_SECURING] = secure,
        [CONNECTOR_RESTING] = try_again,
    };
    enum progress progress = states[connector->state](connector, problem);
    if (progress == PROGRESS_WAITING && connector->timeout.expired) {
        route_blame(&connector->route, problem, 504, strerror(ETIMEDOUT));
        progress = PROGRESS_FAILED;
    }
    if (progress == PROGRESS_DONE) {
        *connection = connector->connection;
        connector->connection = NULL;
    }
    if (progress != PROGRESS_WAITING)
        connector_end(connector);
    return progress;
}
