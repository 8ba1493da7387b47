#include "proxy/client/client.h"

#include <unistd.h>

#include "proxy/client/permission.h"
#include "proxy/client/service.h"
#include "proxy/event/timeout.h"
#include "proxy/log/counters.h"

/*
 *   ARRIVING ─► READING_HEAD ─► SERVING ─► LINGERING ─► CLOSED
 *                    ▲  ▲          │
 *                   IDLE ◄─────────┘
 */
enum client_state {
    ARRIVING,
    IDLE,
    READING_HEAD,
    SERVING,
    LINGERING, /* closing with bytes unread would reset the connection, and lose the reply */
    CLOSED,
};

enum {
    REQUESTS_PER_TURN = 16,
    LINGER_MS = 2000,
    STALL_PRECISION_MS = 50,
};

struct client {
    struct client_connection connection;
    struct list link;
    enum client_state state;
    int arrived_fd;
    bool is_over_limit;
    bool needs_recheck; /* the allow list has been replaced since it was admitted */
    unsigned served_this_turn;
    uint64_t moved_at; /* when a byte last went to or came from it */
    struct timeout timeout;
    struct request_scan scan;
    struct service *service;
};

enum turn {
    GO_ON,
    WAIT
};

static enum turn go(struct client *client, enum client_state state)
{
    client->state = state;
    return GO_ON;
}

static struct client *longest_stalled(const struct frontend *frontend)
{
    const struct list *clients = &frontend->clients;
    return list_is_empty(clients) ? NULL : CONTAINER_OF(clients->next, struct client, link);
}

static void schedule_eviction(struct frontend *frontend)
{
    const struct client *first = longest_stalled(frontend);
    uint64_t due = first ? first->moved_at + frontend->config->proxy.evict_after : UINT64_MAX;
    atomic_store_explicit(&frontend->eviction.due, due, memory_order_relaxed);
}

static void note_movement(struct client *client)
{
    struct frontend *frontend = client->connection.frontend;
    uint64_t now = uv_now(&frontend->loop->uv);
    client->connection.transport.has_moved = false;
    if (list_is_linked(&client->link) && now - client->moved_at < STALL_PRECISION_MS)
        return;
    client->moved_at = now;
    list_unlink(&client->link);
    list_push_back(&frontend->clients, &client->link);
    schedule_eviction(frontend);
}

/* The timeout covers the whole of the state, however the bytes trickle in. */
static enum turn wait_for_bytes(struct client *client, uint64_t limit_ms)
{
    if (!timeout_is_running(&client->timeout))
        timeout_start(&client->timeout, &client->connection.task, limit_ms);
    transport_want(&client->connection.transport, WATCH_READ);
    return WAIT;
}

static enum turn begin_service(struct client *client, struct service *service)
{
    timeout_stop(&client->timeout);
    client->scan = (struct request_scan){0};
    client->service = service;
    return go(client, service ? SERVING : CLOSED);
}

static enum turn arrive(struct client *client)
{
    struct client_connection *connection = &client->connection;
    struct problem problem;
    note_movement(client);
    if (!transport_open(&connection->transport, client->arrived_fd, &connection->task))
        return go(client, CLOSED);
    if (client->is_over_limit)
        problem_set(&problem, 503,
                    "The proxy has as many connections as proxy.max_connections allows.");
    else if (permission_for_client(connection->frontend->config, &connection->address, &problem))
        return go(client, READING_HEAD);
    return begin_service(client, service_refuse(connection, &problem));
}

static enum turn idle(struct client *client)
{
    struct client_connection *connection = &client->connection;
    if (client_input(connection).len > 0 || client_receive(connection)) {
        timeout_stop(&client->timeout);
        return go(client, READING_HEAD);
    }
    if (!client_can_receive(connection) || client->timeout.expired ||
        connection->frontend->is_draining)
        return go(client, CLOSED);
    return wait_for_bytes(client, connection->frontend->config->proxy.idle_timeout);
}

static struct service *admit_request(struct client *client, struct request *request)
{
    struct client_connection *connection = &client->connection;
    struct problem problem;
    if (client->needs_recheck &&
        !permission_for_client(connection->frontend->config, &connection->address, &problem)) {
        request_release(request);
        return service_refuse(connection, &problem);
    }
    client->needs_recheck = false;
    return service_start(connection, request);
}

static enum turn read_head(struct client *client)
{
    struct client_connection *connection = &client->connection;
    struct str input = client_input(connection);
    struct request *request;
    struct problem problem;
    size_t used;
    enum parse_result result = request_parse(&client->scan, input, &used, &request, &problem);
    if (result == PARSE_DONE) {
        client_consume(connection, used);
        return begin_service(client, admit_request(client, request));
    }
    if (result == PARSE_FAILED)
        return begin_service(client, service_refuse(connection, &problem));
    if (client_receive(connection))
        return GO_ON;

    bool has_begun = client_input(connection).len > client->scan.start;
    if (client_can_receive(connection) && !client->timeout.expired &&
        (has_begun || !connection->frontend->is_draining))
        return wait_for_bytes(client, connection->frontend->config->proxy.head_timeout);
    if (!has_begun || connection->is_broken)
        return go(client, CLOSED);
    if (connection->has_closed)
        problem_set(&problem, 400,
                    "The connection was closed in the middle of the request's head.");
    else
        problem_set(&problem, 408, "The request's head did not arrive in time.");
    return begin_service(client, service_refuse(connection, &problem));
}

static enum turn serve(struct client *client)
{
    enum service_result result = service_advance(client->service);
    if (result == SERVICE_WAITING)
        return WAIT;
    service_free(client->service);
    client->service = NULL;
    if (result == SERVICE_LINGER)
        transport_finish(&client->connection.transport);
    if (result != SERVICE_KEEP)
        return go(client, result == SERVICE_LINGER ? LINGERING : CLOSED);
    client->state = IDLE;
    if (++client->served_this_turn < REQUESTS_PER_TURN)
        return GO_ON;
    task_post(&client->connection.task); /* a long pipeline must not shut the other clients out */
    return WAIT;
}

static enum turn linger(struct client *client)
{
    struct client_connection *connection = &client->connection;
    client_consume(connection, client_input(connection).len);
    client_receive(connection);
    if (connection->has_closed || connection->is_broken || client->timeout.expired)
        return go(client, CLOSED);
    return wait_for_bytes(client, LINGER_MS);
}

static void destroy(struct client *client)
{
    struct client_connection *connection = &client->connection;
    service_free(client->service);
    timeout_stop(&client->timeout);
    binding_end(&connection->binding);
    transport_close(&connection->transport);
    task_cancel(&connection->task);
    buf_free(&connection->input);
    list_unlink(&client->link);
    schedule_eviction(connection->frontend);
    connection->frontend->client_count--;
    counter_add(COUNTER_CONNECTIONS, -1);
    free(client);
}

static void run(struct task *task)
{
    static enum turn (*const states[])(struct client *) = {
        [ARRIVING] = arrive, [IDLE] = idle,        [READING_HEAD] = read_head,
        [SERVING] = serve,   [LINGERING] = linger,
    };
    struct client *client = CONTAINER_OF(task, struct client, connection.task);
    client->served_this_turn = 0;
    while (client->state != CLOSED && states[client->state](client) == GO_ON)
        continue;
    if (client->state == CLOSED)
        destroy(client);
    else if (client->connection.transport.has_moved && client->state != READING_HEAD)
        note_movement(client); /* a head counts once it is whole, however it trickles in */
}

static void evict(struct task *task)
{
    struct frontend *frontend = CONTAINER_OF(task, struct frontend, eviction.task);
    struct eviction *eviction = &frontend->eviction;
    for (unsigned wanted = atomic_exchange(&eviction->wanted, 0); wanted > 0; wanted--) {
        if (eviction->due > uv_now(&frontend->loop->uv))
            break;
        struct client *client = longest_stalled(frontend);
        if (client->service)
            service_evict(client->service);
        destroy(client);
        counter_add(COUNTER_EVICTED, 1);
    }
    task_post(eviction->waiter);
}

bool clients_evict(struct frontend *frontend, uint64_t time)
{
    if (frontend->eviction.due > time)
        return false;
    frontend->eviction.wanted++;
    task_post(&frontend->eviction.task);
    return true;
}

static void make_room(struct upstream *upstream, uint64_t short_since)
{
    clients_evict(CONTAINER_OF(upstream, struct frontend, cache.upstream), short_since);
}

void clients_init(struct frontend *frontend)
{
    list_init(&frontend->clients);
    schedule_eviction(frontend);
    task_init(&frontend->eviction.task, frontend->loop, evict);
    frontend->cache.upstream.make_room = make_room;
}

void client_arrive(struct frontend *frontend, const struct arrival *arrival)
{
    struct client *client = calloc(1, sizeof *client);
    if (!client) {
        close(arrival->fd);
        return;
    }
    client->connection.frontend = frontend;
    client->connection.address = arrival->address;
    client->connection.is_intercepted = arrival->is_intercepted;
    client->arrived_fd = arrival->fd;
    client->is_over_limit = arrival->is_over_limit;
    frontend->client_count++;
    counter_add(COUNTER_CONNECTIONS, 1);
    task_init(&client->connection.task, frontend->loop, run);
    task_post(&client->connection.task);
}

void clients_drain(struct frontend *frontend)
{
    frontend->is_draining = true;
    LIST_EACH (link, &frontend->clients)
        task_post(&CONTAINER_OF(link, struct client, link)->connection.task);
}

void clients_recheck(struct frontend *frontend)
{
    LIST_EACH (link, &frontend->clients)
        CONTAINER_OF(link, struct client, link)->needs_recheck = true;
    schedule_eviction(frontend);
}

void clients_close(struct frontend *frontend)
{
    task_cancel(&frontend->eviction.task);
    for (struct list *link; (link = list_pop_front(&frontend->clients));)
        destroy(CONTAINER_OF(link, struct client, link));
}
