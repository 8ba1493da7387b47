#include "proxy/client/client.h"

#include "base/hash.h"
#include "proxy/client/decryption.h"
#include "proxy/client/permission.h"
#include "proxy/client/service/service.h"
#include "proxy/client/sni_relay.h"
#include "proxy/log/counters.h"

enum {
    REQUESTS_PER_TURN = 16,
    LINGER_MS = 2000,
    STALL_PRECISION_MS = 50,
    TRANSFER_ID_MIN = 100 * 1000 * 1000,
};

static enum turn go(struct client *client, enum client_state state)
{
    timeout_stop(&client->connection.timeout);
    client->state = state;
    return GO_ON;
}

static struct client *longest_stalled(const struct frontend *frontend)
{
    const struct list *open = &frontend->clients.open;
    return list_is_empty(open) ? NULL : CONTAINER_OF(open->next, struct client, connection.link);
}

static void schedule_eviction(struct frontend *frontend)
{
    const struct client *first = longest_stalled(frontend);
    uint64_t due = first ? first->moved_at + frontend->config->proxy.evict_after : UINT64_MAX;
    atomic_store_explicit(&frontend->eviction.due, due, memory_order_relaxed);
}

static void note_movement(struct client *client)
{
    struct frontend *frontend = client->frontend;
    uint64_t now = uv_now(&frontend->loop->uv);
    client->connection.transport.has_moved = false;
    if (client->state != CLIENT_ARRIVING && now - client->moved_at < STALL_PRECISION_MS)
        return;
    client->moved_at = now;
    list_unlink(&client->connection.link);
    list_push_back(&frontend->clients.open, &client->connection.link);
    schedule_eviction(frontend);
}

static enum turn begin_service(struct client *client, struct service *service)
{
    client->service = service;
    return service ? go(client, CLIENT_SERVING) : downstream_close(&client->connection);
}

static bool is_allowed(const struct client *client, struct problem *problem)
{
    return permission_for_client(client->frontend->config, &client->connection.arrival.address,
                                 problem);
}

bool client_find_entry_point(const struct client *client, struct entry_point *entry_point)
{
    entry_point->is_intercept = client->connection.arrival.is_intercepted;
    entry_point->may_decrypt = client->connection.arrival.may_decrypt;
    return downstream_local_address(&client->connection, &entry_point->address);
}

static enum turn arrive(struct client *client)
{
    struct downstream *connection = &client->connection;
    struct problem problem;
    client->frontend = CONTAINER_OF(connection->set, struct frontend, clients);
    client->is_ending = client->frontend->is_draining;
    counter_add(COUNTER_CONNECTIONS, 1);
    downstream_open(connection);
    note_movement(client);
    if (connection->arrival.is_over_limit)
        problem_set(&problem, 503,
                    "The proxy has as many connections as proxy.max_connections allows.");
    else if (is_allowed(client, &problem))
        return go(client, CLIENT_READING_HEAD);
    return begin_service(client, service_start_refusal(client, &problem));
}

static enum turn idle(struct client *client)
{
    struct downstream *connection = &client->connection;
    if (downstream_input(connection).len > 0 || downstream_receive(connection))
        return go(client, CLIENT_READING_HEAD);
    if (!downstream_can_receive(connection) || client->is_ending)
        return downstream_close(connection);
    return downstream_wait(connection, WATCH_READ, client->frontend->config->proxy.idle_timeout);
}

static bool is_unlisted(const struct client *client)
{
    return client->decryption && !decryption_may_go_on(client->decryption);
}

static struct service *admit_request(struct client *client, struct request *request)
{
    struct problem problem;
    if (client->needs_recheck && !is_allowed(client, &problem)) {
        request_release(request);
        return service_start_refusal(client, &problem);
    }
    client->is_ending |= client->needs_recheck && is_unlisted(client);
    client->needs_recheck = false;
    return service_start(client, request);
}

static enum turn read_head(struct client *client)
{
    struct downstream *connection = &client->connection;
    const struct frontend *frontend = client->frontend;
    struct request *request;
    struct problem problem;
    enum parse_result result = connection->arrival.is_tls
                                   ? sni_relay_read(client, &request, &problem)
                                   : downstream_read_head(connection, &request, &problem);
    if (result == PARSE_DONE)
        return begin_service(client, admit_request(client, request));
    if (result == PARSE_FAILED)
        return begin_service(client, service_start_refusal(client, &problem));

    bool has_begun = downstream_has_partial_head(connection);
    if (downstream_can_receive(connection) && !connection->timeout.expired &&
        (has_begun || !client->is_ending))
        return downstream_wait(connection, WATCH_READ, frontend->config->proxy.head_timeout);
    if (!has_begun || connection->is_broken)
        return downstream_close(connection);
    if (connection->has_closed)
        problem_set(&problem, 400,
                    "The connection was closed in the middle of the request's head.");
    else
        problem_set(&problem, 408, "The request's head did not arrive in time.");
    return begin_service(client, service_start_refusal(client, &problem));
}

static enum turn serve(struct client *client)
{
    struct downstream *connection = &client->connection;
    enum service_result result = service_advance(client->service);
    if (result == SERVICE_WAITING)
        return WAIT;
    service_free(client->service);
    client->service = NULL;
    client->transfer_id = 0;
    if (result == SERVICE_CLOSE)
        return downstream_close(connection);
    if (result == SERVICE_LINGER) {
        transport_finish(&connection->transport);
        return go(client, CLIENT_LINGERING);
    }
    client->state = CLIENT_IDLE;
    if (++client->served_this_turn < REQUESTS_PER_TURN)
        return GO_ON;
    task_post(&connection->task); /* a long pipeline must not shut the other clients out */
    return WAIT;
}

static enum turn linger(struct client *client)
{
    return downstream_linger(&client->connection, LINGER_MS);
}

static void advance(struct downstream *connection)
{
    static enum turn (*const states[])(struct client *) = {
        [CLIENT_ARRIVING] = arrive, [CLIENT_IDLE] = idle,        [CLIENT_READING_HEAD] = read_head,
        [CLIENT_SERVING] = serve,   [CLIENT_LINGERING] = linger,
    };
    struct client *client = CONTAINER_OF(connection, struct client, connection);
    client->served_this_turn = 0;
    while (states[client->state](client) == GO_ON)
        continue;
    if (connection->transport.has_moved && client->state != CLIENT_READING_HEAD)
        note_movement(client); /* a head counts once it is whole, however it trickles in */
}

static void release(struct downstream *connection)
{
    struct client *client = CONTAINER_OF(connection, struct client, connection);
    service_free(client->service);
    binding_end(&client->binding);
    decryption_free(client->decryption);
    sni_relay_free(client->sni_relay);
    schedule_eviction(client->frontend);
    counter_add(COUNTER_CONNECTIONS, -1);
}

static void evict(struct task *task)
{
    struct frontend *frontend = CONTAINER_OF(task, struct frontend, eviction.task);
    struct client_eviction *eviction = &frontend->eviction;
    for (unsigned wanted = atomic_exchange(&eviction->wanted, 0); wanted > 0; wanted--) {
        if (eviction->due > uv_now(&frontend->loop->uv))
            break;
        struct client *client = longest_stalled(frontend);
        if (client->service)
            service_evict(client->service);
        downstream_destroy(&client->connection);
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
    static const struct downstream_kind kind = {sizeof(struct client), advance, release};
    downstream_set_init(&frontend->clients, &kind, frontend->loop);
    schedule_eviction(frontend);
    task_init(&frontend->eviction.task, frontend->loop, evict);
    frontend->cache.upstream.make_room = make_room;
}

bool client_show_transfer(struct client *client, struct shown_transfer *transfer)
{
    if (!client->service || !service_show(client->service, transfer))
        return false;
    /* At random, so that an ID from before a restart names nothing. */
    if (client->transfer_id == 0)
        client->transfer_id = TRANSFER_ID_MIN + random_number() % (9ULL * TRANSFER_ID_MIN);
    transfer->id = client->transfer_id;
    return true;
}

bool clients_cancel_transfer(struct frontend *frontend, uint64_t id)
{
    LIST_EACH (link, &frontend->clients.open) {
        struct client *client = CONTAINER_OF(link, struct client, connection.link);
        if (client->transfer_id == id) {
            transport_abort(&client->connection.transport);
            downstream_destroy(&client->connection);
            return true;
        }
    }
    return false;
}

static void drain(struct client *client)
{
    client->is_ending = true;
    task_post(&client->connection.task);
}

void clients_recheck(struct frontend *frontend)
{
    LIST_EACH (link, &frontend->clients.open) {
        struct client *client = CONTAINER_OF(link, struct client, connection.link);
        client->needs_recheck = true;
        if (is_unlisted(client) && decryption_is_used(client->decryption))
            drain(client);
    }
    schedule_eviction(frontend);
}

void clients_drain(struct frontend *frontend)
{
    frontend->is_draining = true;
    LIST_EACH (link, &frontend->clients.open)
        drain(CONTAINER_OF(link, struct client, connection.link));
}

void clients_close(struct frontend *frontend)
{
    task_cancel(&frontend->eviction.task);
    downstream_set_close(&frontend->clients);
}
