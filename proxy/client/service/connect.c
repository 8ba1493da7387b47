/* CONNECT and upgrades: a tunnel, or the start of decryption. */
#include "proxy/client/service/state.h"

#include "proxy/log/latency.h"

enum turn service_start_connecting(struct service *service)
{
    struct downstream *connection = service->connection;
    struct origin_request origin_request = {service->request, service->request->url,
                                            .clearance = clearance_of(connection)};
    service->connect = fetch_start(&frontend_of(service)->cache.upstream, &origin_request, 0,
                                   STR(""), &connection->task);
    return service->connect ? go(service, CONNECTING) : service_run_out_of_memory(service);
}

void service_begin_tunnel(struct service *service, int status)
{
    service->outcome = OUTCOME_TUNNEL;
    service->answered_us = latency_clock();
    service->responder.status = status;
    service->responder.framing = FRAMING_UNTIL_CLOSE;
    service->responder.keeps_alive = false;
}

/* Does nothing the second time. */
static void accept_connect(struct service *service)
{
    struct buf *text = &service->responder.outbox.text;
    if (service->responder.status)
        return;
    if (!service->connection->arrival.is_tls) {
        buf_add(text, STR("HTTP/1.1 200 Connection established\r\n"));
        upstream_write_via(&frontend_of(service)->cache.upstream, text, false);
        if (service->state != INVITING)
            buf_add(text, STR("Cache-Status: wisecache; fwd=bypass\r\n"));
        buf_add(text, STR("\r\n"));
    }
    service_begin_tunnel(service, 200);
}

enum turn service_invite(struct service *service)
{
    accept_connect(service);
    if (service_write_outbox(service) != IO_DONE)
        return WAIT;
    service->decryption = decryption_new(service->client, service->request);
    return service->decryption ? go(service, DECRYPTING) : service_run_out_of_memory(service);
}

enum turn service_decrypt(struct service *service)
{
    enum decryption_step step = decryption_advance(service->decryption);
    if (step == DECRYPTION_WAITING)
        return WAIT;
    if (step == DECRYPTION_DECLINED)
        return service_start_connecting(service);
    if (step == DECRYPTION_READY) {
        service->client->decryption = service->decryption;
        service->decryption = NULL;
        service->responder.keeps_alive = service->is_unlogged = true;
    } else {
        service->outcome = OUTCOME_ERROR;
    }
    return go(service, FINISHED);
}

enum turn service_await_far_end(struct service *service)
{
    enum fetch_step step = fetch_next(service->connect, &(struct piece){0});
    if (step != FETCH_HEAD)
        return step == FETCH_WAIT ? WAIT : service_refuse(service, fetch_problem(service->connect));
    accept_connect(service);
    return go(service, SWITCHING);
}

enum turn service_switch_to_tunnel(struct service *service)
{
    if (service_write_outbox(service) != IO_DONE)
        return WAIT;
    struct fetch *fetch =
        service->connect ? service->connect : exchange_relayed_fetch(service->exchange);
    service->tunnel = tunnel_open(service->client, fetch, &service->throttle);
    fetch_free(service->connect);
    service->connect = NULL;
    drop_exchange(service);
    buf_free(&service->responder.outbox.text);
    return service->tunnel ? go(service, TUNNELLING) : service_run_out_of_memory(service);
}

enum turn service_run_tunnel(struct service *service)
{
    service_match_limits(service);
    return tunnel_advance(service->tunnel) ? WAIT : go(service, FINISHED);
}
