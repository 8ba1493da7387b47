/* An exchange's reply to the client, and the request's body to it. */
#include "proxy/client/service/state.h"

enum {
    BYTES_PER_TURN = 4 * 1024 * 1024
};

/* Returns false if the body can't be passed on whole. */
static bool pass_upload(struct service *service)
{
    struct downstream *connection = service->connection;
    while (wants_upload(service)) {
        if (downstream_input(connection).len == 0 && !downstream_receive(connection))
            return !connection->has_closed;
        struct str input = downstream_input(connection), rest = input, data;
        enum body_result result = body_decode(&service->upload, &rest, &data);
        if (result == BODY_MALFORMED)
            return false;
        service->is_uploading = result == BODY_MORE;
        exchange_upload(service->exchange, data, result == BODY_END);
        downstream_consume(connection, input.len - rest.len);
        timeout_stop(&service->stall);
    }
    return true;
}

static void note_content_type(struct service *service, struct str head)
{
    while (head.len > 0) {
        struct str value = str_cut(&head, '\n');
        if (str_equal_nocase(str_cut(&value, ':'), STR("Content-Type")))
            str_copy(service->content_type, sizeof service->content_type,
                     str_trim(str_cut(&value, '\r')));
    }
}

/* What a relayed reply says about this connection, and not just about the origin's. */
static void write_hop_fields(struct buf *text, const struct response *response)
{
    const struct fields *fields = &response->fields;
    if ((response->status == 101 || response->status == 426) &&
        fields_have(fields, FIELD_BIT(UPGRADE))) {
        field_write(text, STR("Upgrade"), fields_get(fields, FIELD_UPGRADE));
        field_write(text, STR("Connection"), STR("Upgrade"));
    }
    if (response->status == 401 && binding_is_offered(fields)) /* RFC 4559 section 6 */
        field_write(text, STR("Proxy-Support"), STR("Session-Based-Authentication"));
}

/* Returns the status. */
static int send_head(struct service *service)
{
    struct buf *text = &service->responder.outbox.text;
    size_t start = text->len;
    struct reply reply = service->mirroring
                             ? mirroring_write_head(service->mirroring, service->exchange, text)
                             : exchange_write_head(service->exchange, text);
    const struct fetch *relayed = exchange_relayed_fetch(service->exchange);
    if (relayed)
        write_hop_fields(text, fetch_head(relayed).response);
    service->outcome = cache_status_outcome(exchange_status(service->exchange));
    service->label = exchange_label(service->exchange);
    if (service->outcome == OUTCOME_MISS && reply.status != 101)
        service->miss = exchange_note_miss(service->exchange, reply);
    if (frontend_of(service)->access_log)
        note_content_type(service, str_skip(buf_str(text), start));
    if (reply.status == 101) {
        buf_add(text, STR("\r\n"));
        service_begin_tunnel(service, reply.status);
    } else {
        service_end_head(service, reply.status, reply.framing);
    }
    return reply.status;
}

/* Bytes that are being fetched are no hit, or two requests for one URL would get round a limit. */
void service_match_limits(struct service *service)
{
    struct frontend *frontend = frontend_of(service);
    const struct exchange *exchange = service->exchange;
    if (!throttle_may_apply(&service->throttle, frontend->config))
        return;
    struct traffic_kind kind = {
        .url = &service->request->url,
        .requester = requester_of(service),
        .is_connect = service->request->method == METHOD_CONNECT,
        .is_hit = exchange && exchange_is_from_cache(exchange) && !exchange_follows_fill(exchange),
        .is_from_origin = service->tunnel != NULL,
    };
    throttle_match(&service->throttle, frontend->config, &kind, &frontend->cache.upstream.ticker,
                   &service->connection->task);
}

/* What a limit holds back is not in the outbox, so the client is not taken to have stalled. */
static bool pass_held(struct service *service)
{
    struct piece piece;
    service_match_limits(service);
    if (!throttle_cut(&service->throttle, &service->held, &piece)) {
        service->connection->transport.has_moved = true; /* nor to be worth evicting */
        exchange_note_limited(service->exchange);
        return false;
    }
    responder_add_body(&service->responder, piece);
    return true;
}

/* Moves the exchange's next steps into the outbox. WAIT means that it has no more for now. */
static enum turn gather(struct service *service)
{
    struct responder *responder = &service->responder;
    while (outbox_has_room(&responder->outbox)) {
        if (service->held.blob) {
            if (!pass_held(service))
                return WAIT;
            continue;
        }
        struct piece piece;
        switch (service->mirroring ? mirroring_next(service->mirroring, service->exchange, &piece)
                                   : exchange_next(service->exchange, &piece)) {
        case EXCHANGE_WAIT:
            return WAIT;
        case EXCHANGE_INTERIM:
            responder_add_interim(responder, piece);
            break;
        case EXCHANGE_HEAD:
            if (send_head(service) == 101)
                return go(service, SWITCHING);
            break;
        case EXCHANGE_BODY:
            reply_bytes_queue(&service->bytes, outcome_is_hit(service->outcome), piece.bytes.len,
                              exchange_is_from_cache(service->exchange));
            service->held = piece;
            break;
        case EXCHANGE_END:
            responder_end_body(responder);
            return go(service, FLUSHING);
        case EXCHANGE_FAILED:
            return service_refuse(service, exchange_problem(service->exchange));
        }
    }
    return GO_ON;
}

static bool start_exchange(struct service *service)
{
    struct downstream *connection = service->connection;
    struct exchange_options options = {
        .request = service->request,
        .clearance = clearance_of(connection),
        .consumer = &connection->task,
        .bypasses = service->bypasses,
        .binding = binding_for(&service->client->binding, service->request),
        .upgrades = tunnel_may_upgrade(service->request),
    };
    service->exchange = exchange_start(&frontend_of(service)->cache, &options);
    return service->exchange != NULL;
}

enum turn service_exchange(struct service *service)
{
    struct downstream *connection = service->connection;
    if (!service->exchange && !start_exchange(service))
        return service_run_out_of_memory(service);

    uint64_t limit = service->responder.outbox.sent + BYTES_PER_TURN;
    while (service->responder.outbox.sent < limit) {
        enum turn turn = gather(service);
        if (service->state != EXCHANGING)
            return GO_ON;
        if (!pass_upload(service))
            return service_refuse_because(service, 400,
                                          "The request's body is malformed or incomplete.");
        if (service_write_outbox(service) != IO_DONE || turn == WAIT)
            return WAIT;
    }
    task_post(&connection->task); /* the loop's other clients get their turn */
    return WAIT;
}
