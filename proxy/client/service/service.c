/* The state machine, and the timing of the client. */
#include "proxy/client/service/state.h"

#include "proxy/log/latency.h"

enum {
    PROBE_MS = 2000
};

void service_end_head(struct service *service, int status, struct framing framing)
{
    /* The rest of a body that nobody wants is not worth reading to find the next request. */
    if (service->is_uploading || service->client->is_ending)
        service->responder.keeps_alive = false;
    /* A login may need the same connection for its next step. */
    if (frontend_of(service)->is_superseded && status != 401)
        service->responder.keeps_alive = false;
    responder_end_head(&service->responder, status, framing);
    const struct outbox *outbox = &service->responder.outbox;
    if (framing.kind == FRAMING_LENGTH)
        service->size = outbox->sent + outbox->text.len + framing.length;
    service->answered_us = latency_clock();
}

enum io_result service_write_outbox(struct service *service)
{
    struct outbox *outbox = &service->responder.outbox;
    uint64_t before = outbox->sent;
    enum io_result result = outbox_flush(outbox, &service->connection->transport);
    if (outbox->sent != before)
        timeout_stop(&service->stall);
    service->connection->is_broken |= result == IO_FAILED;
    return result;
}

static enum turn flush(struct service *service)
{
    service->connection->transport.is_ending =
        !service->responder.keeps_alive && !service->is_cut_short;
    return service_write_outbox(service) == IO_DONE ? go(service, FINISHED) : WAIT;
}

/* The clock runs only while the client is the one who keeps us waiting. */
static bool has_client_stalled(struct service *service)
{
    struct downstream *connection = service->connection;
    bool is_blocked = !outbox_is_empty(&service->responder.outbox);
    transport_want(&connection->transport, (downstream_can_receive(connection) ? WATCH_READ : 0) |
                                               (is_blocked ? WATCH_WRITE : 0));
    if (!is_blocked && !wants_upload(service))
        timeout_stop(&service->stall);
    else if (!timeout_is_running(&service->stall) && !service->stall.expired)
        timeout_start(&service->stall, &connection->task,
                      frontend_of(service)->config->proxy.stall_timeout);
    return service->stall.expired;
}

/* One that has finished sending may still be reading, or may have gone since. */
static void probe_client(struct service *service)
{
    struct downstream *connection = service->connection;
    if (!connection->has_closed || timeout_is_running(&service->probe))
        return;
    connection->is_broken |= transport_has_failed(&connection->transport);
    timeout_start(&service->probe, &connection->task, PROBE_MS);
}

static enum service_result conclude(const struct service *service)
{
    const struct request *request = service->request;
    if (service->responder.keeps_alive)
        return SERVICE_KEEP;
    if (service->is_cut_short && service->responder.framing == FRAMING_UNTIL_CLOSE)
        return SERVICE_CLOSE;
    if (service->client->decryption) /* its close_notify is still to come */
        return SERVICE_LINGER;
    bool has_said_all = request && !request->keep_alive && !service->is_uploading &&
                        !service->tunnel && downstream_input(service->connection).len == 0;
    return has_said_all ? SERVICE_CLOSE : SERVICE_LINGER;
}

/* These states read the socket, and time the client, by themselves. */
static bool has_handed_over(const struct service *service)
{
    return service->state == TUNNELLING || service->state == DECRYPTING;
}

static enum service_result advance(struct service *service)
{
    static enum turn (*const states[])(struct service *) = {
        [ADMITTING] = service_admit,
        [EXCHANGING] = service_exchange,
        [ANSWERING] = service_answer_itself,
        [CONNECTING] = service_await_far_end,
        [SWITCHING] = service_switch_to_tunnel,
        [TUNNELLING] = service_run_tunnel,
        [FLUSHING] = flush,
        [INVITING] = service_invite,
        [DECRYPTING] = service_decrypt,
        [TRANSLATING] = service_translate,
    };
    struct downstream *connection = service->connection;
    if (!has_handed_over(service) && service->state != ADMITTING)
        downstream_receive(connection); /* a reset shows only in a read */
    probe_client(service);
    while (!connection->is_broken) {
        if (service->state == FINISHED)
            return conclude(service);
        if (states[service->state](service) == GO_ON || connection->is_broken)
            continue;
        if (service->state == ADMITTING)
            downstream_receive(connection);
        if (has_handed_over(service) || !has_client_stalled(service))
            return SERVICE_WAITING;
        if (!outbox_is_empty(&service->responder.outbox))
            break;
        timeout_stop(&service->stall);
        service_refuse_because(service, 408, "The request's body did not arrive in time.");
    }
    return SERVICE_CLOSE;
}

enum service_result service_advance(struct service *service)
{
    enum service_result result = advance(service);
    if (result == SERVICE_WAITING)
        service_count_progress(service);
    return result;
}

struct service *service_start(struct client *client, struct request *request)
{
    struct service *service = malloc(sizeof *service);
    if (!service) {
        request_release(request);
        return NULL;
    }
    memset(service, 0, offsetof(struct service, upload));
    service->client = client;
    service->connection = &client->connection;
    service->request = request;
    service->responder.request = request;
    service->responder.keeps_alive = request && request->keep_alive;
    service->outcome = OUTCOME_ERROR;
    service->started_us = latency_clock();
    service->is_uploading = request && request_has_body(request);
    if (service->is_uploading)
        body_decoder_init(&service->upload, request->framing);
    return service;
}

struct service *service_start_refusal(struct client *client, const struct problem *problem)
{
    struct service *service = service_start(client, NULL);
    if (service)
        service_refuse(service, problem);
    return service;
}

void service_evict(struct service *service)
{
    if (service->responder.status)
        return;
    service_refuse_because(service, 503,
                           "The proxy is short of connections, and this one was silent.");
    service_write_outbox(service);
}

void service_free(struct service *service)
{
    if (!service)
        return;
    if (!service->is_unlogged)
        service_account(service);
    /* Where only the close ends a body, an ordinary one would pass a part off as the whole. */
    if (service->responder.framing == FRAMING_UNTIL_CLOSE &&
        (service->is_cut_short || service->state != FINISHED))
        transport_abort(&service->connection->transport);
    timeout_stop(&service->stall);
    timeout_stop(&service->probe);
    auth_abandon(service->auth_check);
    exchange_free(service->exchange);
    mirroring_free(service->mirroring);
    own_answer_free(&service->own);
    decryption_free(service->decryption);
    fetch_free(service->connect);
    tunnel_free(service->tunnel);
    throttle_free(&service->throttle);
    piece_release(&service->held);
    outbox_free(&service->responder.outbox);
    request_release(service->request);
    free(service);
}
