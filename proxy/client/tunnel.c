#include "proxy/client/tunnel.h"

#include "proxy/event/timeout.h"

enum {
    READS_PER_TURN = 16
};

struct flow {
    struct transport *from, *to;
    struct throttle *throttle; /* NULL if it has no limits */
    struct buf backlog;        /* read, but not yet written; nothing more is read meanwhile */
    size_t counted;            /* of that, in the budget */
    bool is_drained;           /* there is nothing more to read */
    bool has_ended;
    uint64_t bytes;
};

struct tunnel {
    struct client *client;
    struct connection *far;
    struct flow up, down;
    struct timeout silence;
};

bool tunnel_may_upgrade(const struct request *request)
{
    /* Tunnelled, h2c would carry ordinary requests past the cache and the rules. */
    return request->wants_upgrade && request->method == METHOD_GET && !request_has_body(request) &&
           !fields_have_token(&request->fields, FIELD_UPGRADE, STR("h2c"));
}

struct tunnel *tunnel_open(struct client *client, struct fetch *fetch, struct throttle *throttle)
{
    struct tunnel *tunnel = calloc(1, sizeof *tunnel);
    if (!tunnel)
        return NULL;
    struct piece first_bytes;
    struct downstream *connection = &client->connection;
    tunnel->client = client;
    tunnel->far = fetch_take_tunnel(fetch, &first_bytes);
    struct transport *far = &tunnel->far->transport;
    tunnel->up = (struct flow){&connection->transport, far, .is_drained = connection->has_closed};
    tunnel->down = (struct flow){.from = far, .to = &connection->transport, .throttle = throttle};
    buf_add(&tunnel->up.backlog, downstream_input(connection));
    downstream_consume(connection, downstream_input(connection).len);
    buf_add(&tunnel->down.backlog, first_bytes.bytes);
    piece_release(&first_bytes);
    return tunnel;
}

void tunnel_free(struct tunnel *tunnel)
{
    if (!tunnel)
        return;
    connection_free(tunnel->far);
    timeout_stop(&tunnel->silence);
    buf_free(&tunnel->up.backlog);
    buf_free(&tunnel->down.backlog);
    budget_track(BUDGET_TUNNELS, &tunnel->up.counted, 0);
    budget_track(BUDGET_TUNNELS, &tunnel->down.counted, 0);
    free(tunnel);
}

/* Returns how many bytes were taken. */
static size_t write_some(struct flow *flow, struct str bytes)
{
    struct iovec part = {(void *)bytes.ptr, bytes.len};
    size_t count = 0;
    if (bytes.len > 0 && transport_write(flow->to, &part, 1, &count) == IO_FAILED)
        flow->has_ended = true;
    flow->bytes += count;
    return count;
}

static bool is_held(const struct flow *flow)
{
    return !flow->has_ended && flow->throttle && flow->throttle->is_holding;
}

/* As transport_pass, with no more than the limits allow. */
static enum io_result pass(struct flow *flow, struct frontend *frontend, size_t size,
                           size_t *passed, size_t *count)
{
    if (flow->throttle && flow->from->readable)
        size = throttle_take(flow->throttle, size);
    if (size == 0 || !flow->from->readable)
        return IO_BLOCKED;
    enum io_result result = transport_pass(flow->from, flow->to, &frontend->splice_pipe, passed,
                                           frontend->scratch, size, count);
    if (flow->throttle)
        throttle_give_back(flow->throttle, size - *passed - *count);
    return result;
}

static void pump(struct flow *flow, struct flow *opposite, struct frontend *frontend)
{
    flow->has_ended |= flow->backlog.failed;
    if (flow->has_ended)
        return;
    buf_drop_front(&flow->backlog, write_some(flow, buf_str(&flow->backlog)));
    if (flow->backlog.len == 0)
        buf_free(&flow->backlog);

    for (int reads = 0; reads < READS_PER_TURN; reads++) {
        if (flow->backlog.len > 0 || flow->backlog.failed || flow->is_drained || flow->has_ended)
            break;
        /* Bytes stay in the kernel, unless the other side is not ready for them. */
        struct str bytes = {frontend->scratch, 0};
        size_t passed, size = budget_share(BUDGET_PIECE_MIN, FRONTEND_SCRATCH, BUDGET_MOST);
        enum io_result result = pass(flow, frontend, size, &passed, &bytes.len);
        if (result == IO_BLOCKED)
            break;
        flow->bytes += passed;
        flow->is_drained = result != IO_DONE;
        opposite->has_ended |= result == IO_FAILED; /* that side has gone altogether */
        buf_add(&flow->backlog, str_skip(bytes, write_some(flow, bytes)));
    }
    budget_track(BUDGET_TUNNELS, &flow->counted, flow->backlog.capacity);
    if (flow->backlog.failed || (flow->is_drained && flow->backlog.len == 0)) {
        transport_finish(flow->to);
        flow->has_ended = true;
    }
}

static int events_wanted(const struct flow *reading, const struct flow *writing)
{
    return (!reading->has_ended && reading->backlog.len == 0 && !is_held(reading) ? WATCH_READ
                                                                                  : 0) |
           (!writing->has_ended && writing->backlog.len > 0 ? WATCH_WRITE : 0);
}

bool tunnel_advance(struct tunnel *tunnel)
{
    struct downstream *connection = &tunnel->client->connection;
    struct frontend *frontend = tunnel->client->frontend;
    uint64_t before = tunnel->up.bytes + tunnel->down.bytes;
    pump(&tunnel->down, &tunnel->up, frontend);
    pump(&tunnel->up, &tunnel->down, frontend);
    if (tunnel->up.has_ended && tunnel->down.has_ended)
        return false;

    bool has_moved = tunnel->up.bytes + tunnel->down.bytes != before || is_held(&tunnel->down);
    connection->transport.has_moved |= has_moved; /* spliced bytes too */
    if (tunnel->silence.expired && !has_moved)
        return false;
    if (has_moved || !timeout_is_running(&tunnel->silence))
        timeout_start(&tunnel->silence, &connection->task, frontend->config->proxy.tunnel_timeout);
    transport_want(&connection->transport, events_wanted(&tunnel->up, &tunnel->down));
    transport_want(&tunnel->far->transport, events_wanted(&tunnel->down, &tunnel->up));
    return true;
}

uint64_t tunnel_bytes_to_client(const struct tunnel *tunnel)
{
    return tunnel->down.bytes;
}
