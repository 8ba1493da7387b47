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
    struct peer peer;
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
    struct frontend *frontend = client->peer.frontend;
    uint64_t now = uv_now(&frontend->loop->uv);
    client->peer.transport.has_moved = false;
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
        timeout_start(&client->timeout, &client->peer.task, limit_ms);
    transport_want(&client->peer.transport, WATCH_READ);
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
    struct peer *peer = &client->peer;
    struct problem problem;
    note_movement(client);
    if (!transport_open(&peer->transport, client->arrived_fd, &peer->task))
        return go(client, CLOSED);
    if (client->is_over_limit)
        problem_set(&problem, 503,
                    "The proxy has as many connections as proxy.max_connections allows.");
    else if (permission_for_client(peer->frontend->config, &peer->address, &problem))
        return go(client, READING_HEAD);
    return begin_service(client, service_refuse(peer, &problem));
}

static enum turn idle(struct client *client)
{
    struct peer *peer = &client->peer;
    if (peer_input(peer).len > 0 || peer_receive(peer)) {
        timeout_stop(&client->timeout);
        return go(client, READING_HEAD);
    }
    if (!peer_can_receive(peer) || client->timeout.expired || peer->frontend->is_draining)
        return go(client, CLOSED);
    return wait_for_bytes(client, peer->frontend->config->proxy.idle_timeout);
}

static struct service *admit_request(struct client *client, struct request *request)
{
    struct peer *peer = &client->peer;
    struct problem problem;
    if (client->needs_recheck &&
        !permission_for_client(peer->frontend->config, &peer->address, &problem)) {
        request_release(request);
        return service_refuse(peer, &problem);
    }
    client->needs_recheck = false;
    return service_start(peer, request);
}

static enum turn read_head(struct client *client)
{
    struct peer *peer = &client->peer;
    struct str input = peer_input(peer);
    struct request *request;
    struct problem problem;
    size_t used;
    enum parse_result result = request_parse(&client->scan, input, &used, &request, &problem);
    if (result == PARSE_DONE) {
        peer_consume(peer, used);
        return begin_service(client, admit_request(client, request));
    }
    if (result == PARSE_FAILED)
        return begin_service(client, service_refuse(peer, &problem));
    if (peer_receive(peer))
        return GO_ON;

    bool has_begun = peer_input(peer).len > client->scan.start;
    if (peer_can_receive(peer) && !client->timeout.expired &&
        (has_begun || !peer->frontend->is_draining))
        return wait_for_bytes(client, peer->frontend->config->proxy.head_timeout);
    if (!has_begun || peer->is_broken)
        return go(client, CLOSED);
    if (peer->has_closed)
        problem_set(&problem, 400,
                    "The connection was closed in the middle of the request's head.");
    else
        problem_set(&problem, 408, "The request's head did not arrive in time.");
    return begin_service(client, service_refuse(peer, &problem));
}

static enum turn serve(struct client *client)
{
    enum service_result result = service_advance(client->service);
    if (result == SERVICE_WAITING)
        return WAIT;
    service_free(client->service);
    client->service = NULL;
    if (result == SERVICE_LINGER)
        transport_finish(&client->peer.transport);
    if (result != SERVICE_KEEP)
        return go(client, result == SERVICE_LINGER ? LINGERING : CLOSED);
    client->state = IDLE;
    if (++client->served_this_turn < REQUESTS_PER_TURN)
        return GO_ON;
    task_post(&client->peer.task); /* a long pipeline must not shut the other clients out */
    return WAIT;
}

static enum turn linger(struct client *client)
{
    struct peer *peer = &client->peer;
    peer_consume(peer, peer_input(peer).len);
    peer_receive(peer);
    if (peer->has_closed || peer->is_broken || client->timeout.expired)
        return go(client, CLOSED);
    return wait_for_bytes(client, LINGER_MS);
}

static void destroy(struct client *client)
{
    struct peer *peer = &client->peer;
    service_free(client->service);
    timeout_stop(&client->timeout);
    binding_end(&peer->binding);
    transport_close(&peer->transport);
    task_cancel(&peer->task);
    buf_free(&peer->input);
    list_unlink(&client->link);
    schedule_eviction(peer->frontend);
    peer->frontend->client_count--;
    counter_add(COUNTER_CONNECTIONS, -1);
    free(client);
}

static void run(struct task *task)
{
    static enum turn (*const states[])(struct client *) = {
        [ARRIVING] = arrive, [IDLE] = idle,        [READING_HEAD] = read_head,
        [SERVING] = serve,   [LINGERING] = linger,
    };
    struct client *client = CONTAINER_OF(task, struct client, peer.task);
    client->served_this_turn = 0;
    while (client->state != CLOSED && states[client->state](client) == GO_ON)
        continue;
    if (client->state == CLOSED)
        destroy(client);
    else if (client->peer.transport.has_moved && client->state != READING_HEAD)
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
    client->peer.frontend = frontend;
    client->peer.address = arrival->address;
    client->peer.is_intercepted = arrival->is_intercepted;
    client->arrived_fd = arrival->fd;
    client->is_over_limit = arrival->is_over_limit;
    frontend->client_count++;
    counter_add(COUNTER_CONNECTIONS, 1);
    task_init(&client->peer.task, frontend->loop, run);
    task_post(&client->peer.task);
}

void clients_drain(struct frontend *frontend)
{
    frontend->is_draining = true;
    LIST_EACH (link, &frontend->clients)
        task_post(&CONTAINER_OF(link, struct client, link)->peer.task);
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
