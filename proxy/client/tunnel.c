#include "proxy/client/tunnel.h"

#include <unistd.h>

#include "proxy/event/timeout.h"

enum {
    READS_PER_TURN = 16
};

struct flow {
    struct transport *from, *to;
    struct buf backlog; /* read, but not yet written; nothing more is read meanwhile */
    bool is_drained;    /* there is nothing more to read */
    bool has_ended;
    struct body_decoder *limit; /* if the flow is one message's body */
    uint64_t bytes;
};

struct tunnel {
    struct peer *peer;
    struct transport far;
    struct flow up, down;
    struct timeout silence;
    struct body_decoder declined_body;
};

bool tunnel_is_wanted(const struct request *request)
{
    /* Tunnelled, h2c would carry ordinary requests past the cache and the rules. */
    return request->method == METHOD_CONNECT ||
           (request->wants_upgrade && request->method == METHOD_GET &&
            request->url.scheme == SCHEME_HTTP && !request_has_body(request) &&
            !fields_have_token(&request->fields, FIELD_UPGRADE, STR("h2c")));
}

/* The part of `bytes` that belongs to the flow. */
static struct str admit(struct flow *flow, struct str bytes)
{
    if (!flow->limit)
        return bytes;
    struct str rest = bytes, data;
    while (rest.len > 0 && !flow->is_drained) {
        enum body_result result = body_decode(flow->limit, &rest, &data);
        flow->is_drained = result != BODY_MORE;
        if (result == BODY_MALFORMED)
            return STR("");
    }
    return str_take(bytes, bytes.len - rest.len);
}

static void write_answer(struct tunnel *tunnel, const struct response *response)
{
    const struct upstream *upstream = &tunnel->peer->frontend->cache.upstream;
    struct buf *out = &tunnel->down.backlog;
    if (!response) {
        buf_add(out, STR("HTTP/1.1 200 Connection established\r\n"));
    } else {
        status_line_write(out, response->status, response->reason);
        fields_write(out, &response->fields, 0);
        if (fields_have(&response->fields, FIELD_BIT(UPGRADE)))
            field_write(out, STR("Upgrade"), fields_get(&response->fields, FIELD_UPGRADE));
        if (response->framing.kind == FRAMING_CHUNKED)
            field_write(out, STR("Transfer-Encoding"), STR("chunked"));
        field_write(out, STR("Connection"),
                    response->status == 101 ? STR("Upgrade") : STR("close"));
    }
    upstream_write_via(upstream, out, false);
    buf_add(out, STR("Cache-Status: wisecache; fwd=bypass\r\n\r\n"));
}

/* What the client sends next would be a request that no check has seen. */
static void carry_only_the_reply(struct tunnel *tunnel, struct framing framing)
{
    tunnel->up.has_ended = true;
    tunnel->down.limit = &tunnel->declined_body;
    body_decoder_init(tunnel->down.limit, framing);
    tunnel->down.is_drained =
        framing.kind != FRAMING_UNTIL_CLOSE && body_is_complete(tunnel->down.limit);
}

struct tunnel *tunnel_open(struct peer *peer, const struct far_end *far_end)
{
    struct tunnel *tunnel = calloc(1, sizeof *tunnel);
    if (!tunnel)
        close(far_end->fd);
    if (!tunnel || !transport_open(&tunnel->far, far_end->fd, &peer->task)) {
        free(tunnel);
        return NULL;
    }
    tunnel->peer = peer;
    tunnel->up = (struct flow){&peer->transport, &tunnel->far, .is_drained = peer->has_closed};
    tunnel->down = (struct flow){.from = &tunnel->far, .to = &peer->transport};
    if (far_end->response && far_end->response->status != 101)
        carry_only_the_reply(tunnel, far_end->response->framing);
    else
        buf_add(&tunnel->up.backlog, peer_input(peer));
    peer_consume(peer, peer_input(peer).len);
    write_answer(tunnel, far_end->response);
    buf_add(&tunnel->down.backlog, admit(&tunnel->down, far_end->early_bytes));
    return tunnel;
}

void tunnel_free(struct tunnel *tunnel)
{
    if (!tunnel)
        return;
    transport_close(&tunnel->far);
    timeout_stop(&tunnel->silence);
    buf_free(&tunnel->up.backlog);
    buf_free(&tunnel->down.backlog);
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

/* Bytes that nobody has to look at stay in the kernel, unless the other side is not ready for them.
 */
static enum io_result take_some(struct flow *flow, struct frontend *frontend, struct str *bytes)
{
    size_t passed = 0;
    bytes->ptr = frontend->scratch;
    enum io_result result =
        flow->limit ? transport_read(flow->from, frontend->scratch, FRONTEND_SCRATCH, &bytes->len)
                    : transport_pass(flow->from, flow->to, &frontend->conduit, &passed,
                                     frontend->scratch, FRONTEND_SCRATCH, &bytes->len);
    flow->bytes += passed;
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
        struct str bytes;
        enum io_result result = take_some(flow, frontend, &bytes);
        if (result == IO_BLOCKED)
            break;
        if (result == IO_FAILED && flow->limit) {
            flow->has_ended = true; /* without the close that would say "complete" */
            return;
        }
        flow->is_drained = result != IO_DONE;
        opposite->has_ended |= result == IO_FAILED; /* that side has gone altogether */
        bytes = admit(flow, bytes);
        buf_add(&flow->backlog, str_skip(bytes, write_some(flow, bytes)));
    }
    if (flow->backlog.failed || (flow->is_drained && flow->backlog.len == 0)) {
        transport_finish(flow->to);
        flow->has_ended = true;
    }
}

static int events_wanted(const struct flow *reading, const struct flow *writing)
{
    return (!reading->has_ended && reading->backlog.len == 0 ? WATCH_READ : 0) |
           (!writing->has_ended && writing->backlog.len > 0 ? WATCH_WRITE : 0);
}

bool tunnel_advance(struct tunnel *tunnel)
{
    struct peer *peer = tunnel->peer;
    uint64_t before = tunnel->up.bytes + tunnel->down.bytes;
    pump(&tunnel->down, &tunnel->up, peer->frontend);
    pump(&tunnel->up, &tunnel->down, peer->frontend);
    if (tunnel->up.has_ended && tunnel->down.has_ended)
        return false;

    bool has_moved = tunnel->up.bytes + tunnel->down.bytes != before;
    if (tunnel->silence.expired && !has_moved)
        return false;
    if (has_moved || !timeout_is_running(&tunnel->silence))
        timeout_start(&tunnel->silence, &peer->task, peer->frontend->config->proxy.tunnel_timeout);
    transport_want(&peer->transport, events_wanted(&tunnel->up, &tunnel->down));
    transport_want(&tunnel->far, events_wanted(&tunnel->down, &tunnel->up));
    return true;
}

bool tunnel_has_cut_reply(const struct tunnel *tunnel)
{
    return tunnel->down.limit && !(tunnel->down.is_drained && tunnel->down.backlog.len == 0);
}

uint64_t tunnel_bytes_to_client(const struct tunnel *tunnel)
{
    return tunnel->down.bytes;
}
