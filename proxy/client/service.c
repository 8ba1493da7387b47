#include "proxy/client/service.h"

#include "base/clock.h"
#include "base/numbers.h"
#include "proxy/cache/exchange/exchange.h"
#include "proxy/client/decryption.h"
#include "proxy/client/forwarded_for.h"
#include "proxy/client/mirror/mirroring.h"
#include "proxy/client/own_answer.h"
#include "proxy/client/own_reply.h"
#include "proxy/client/permission.h"
#include "proxy/client/responder.h"
#include "proxy/client/sni_relay.h"
#include "proxy/client/tunnel.h"
#include "proxy/event/timeout.h"
#include "proxy/log/latency.h"
#include "proxy/log/reply_bytes.h"
#include "proxy/log/traffic.h"
#include "proxy/origin/route.h"

/*
 *              ┌─► ANSWERING ───────┐
 *   ADMITTING ─┼─► EXCHANGING ─► FLUSHING ─► FINISHED       A refusal goes to FLUSHING
 *              │        └─ 101 ─┐                ▲          from anywhere.
 *              ├─► CONNECTING ─► SWITCHING ─► TUNNELLING
 *              │        ▲
 *              │        └─────────┐
 *              └─► INVITING ─► DECRYPTING ─► FINISHED
 *
 * A request to the mirror is in TRANSLATING after ADMITTING, and goes on as the one it stands for.
 */
enum service_state {
    ADMITTING,
    TRANSLATING,
    EXCHANGING,
    ANSWERING,  /* a request that is meant for the proxy itself */
    INVITING,   /* a hello, with the 200 to a CONNECT */
    DECRYPTING, /* up to the end of the handshake */
    CONNECTING,
    SWITCHING, /* to a tunnel, once the client has the head that says so */
    TUNNELLING,
    FLUSHING,
    FINISHED,
};

enum {
    BYTES_PER_TURN = 4 * 1024 * 1024,
    CONTENT_TYPE_MAX = 96,
    PROBE_MS = 2000,
};

struct service {
    enum service_state state;
    struct client *client;
    struct downstream *connection; /* the client's */
    struct request *request;
    struct auth_check *auth_check;
    struct exchange *exchange;
    struct own_answer own;
    struct decryption *decryption; /* until it is the client's */
    struct mirroring *mirroring;
    struct fetch *connect;
    struct tunnel *tunnel;
    struct responder responder;
    struct throttle throttle;
    struct piece held; /* of the body, on its way through the throttle */

    bool is_uploading; /* some of the request's body has not been read */
    bool bypasses;     /* the cache, by a rule with conditions */
    bool is_cut_short;
    bool is_unlogged; /* a CONNECT for which the requests inside it will stand */
    struct timeout stall, probe;

    enum outcome outcome;
    struct miss miss;
    unsigned label;
    uint64_t size; /* of the reply with its head, if that is known */
    uint64_t counted_growth;
    struct reply_bytes bytes;        /* as they were last counted */
    int64_t started_us, answered_us; /* the second is 0 until the reply has a head */
    char user[AUTH_USER_MAX], content_type[CONTENT_TYPE_MAX];

    struct body_decoder upload; /* not zeroed */
};

static enum turn go(struct service *service, enum service_state state)
{
    service->state = state;
    return GO_ON;
}

static struct frontend *frontend_of(const struct service *service)
{
    return service->client->frontend;
}

static enum clearance clearance_of(const struct downstream *connection)
{
    return address_is_loopback(&connection->arrival.address) ? CLEARANCE_HOST : CLEARANCE_NETWORK;
}

static void end_head(struct service *service, int status, struct framing framing)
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

static void drop_exchange(struct service *service)
{
    exchange_free(service->exchange);
    service->exchange = NULL;
}

/* The client can tell: its framing is left incomplete, or its connection is reset. */
static enum turn cut_short(struct service *service)
{
    drop_exchange(service);
    service->is_cut_short = true;
    service->responder.keeps_alive = false;
    return go(service, FLUSHING);
}

static enum turn answer(struct service *service, int status, const char *content_type,
                        struct str body)
{
    struct buf *text = &service->responder.outbox.text;
    own_reply_write_head(text, &frontend_of(service)->cache.upstream, status, content_type);
    buf_add(text, buf_str(&service->own.fields));
    text->failed |= service->own.fields.failed;
    str_copy(service->content_type, sizeof service->content_type,
             str_of(content_type ? content_type : ""));
    end_head(service, status,
             (struct framing){status == 204 ? FRAMING_NONE : FRAMING_LENGTH, body.len});
    if (!service->request || service->request->method != METHOD_HEAD)
        buf_add(text, body);
    return go(service, FLUSHING);
}

static enum turn refuse_with_alert(struct service *service, int status)
{
    sni_relay_write_refusal(&service->responder.outbox.text, status);
    service->responder.status = status;
    service->responder.keeps_alive = false;
    return go(service, FLUSHING);
}

static enum turn refuse(struct service *service, const struct problem *problem)
{
    if (service->responder.status)
        return cut_short(service);
    int status = problem->status;
    bool wants_login = status == 401 || status == 407;
    service->outcome = status == 403 || wants_login ? OUTCOME_DENIED : OUTCOME_ERROR;
    if (service->connection->arrival.is_tls)
        return refuse_with_alert(service, status);
    service->responder.keeps_alive &= wants_login && downstream_input(service->connection).len == 0;
    struct buf page = {0};
    own_reply_write_page(&page, problem, service->request);
    drop_exchange(service);
    answer(service, status, "text/html; charset=utf-8", buf_str(&page));
    buf_free(&page);
    return GO_ON;
}

static enum turn refuse_because(struct service *service, int status, const char *cause)
{
    struct problem problem;
    problem_set(&problem, status, "%s", cause);
    return refuse(service, &problem);
}

static enum turn run_out_of_memory(struct service *service)
{
    struct problem problem;
    problem_out_of_memory(&problem);
    return refuse(service, &problem);
}

/* ADMITTING */

/* An intercepted client does not know of the proxy. */
static bool needs_login(const struct service *service)
{
    const struct frontend *frontend = frontend_of(service);
    const struct arrival *arrival = &service->connection->arrival;
    return frontend->auth && !arrival->is_intercepted &&
           !network_list_contains(&frontend->config->proxy.auth_exempt, &arrival->address);
}

/* A client of the mirror takes it for a web server, and logs in as at one. */
static bool logs_in_as_at_origin(const struct service *service, bool is_mirrored)
{
    return is_mirrored && frontend_of(service)->auth && service->request->form == TARGET_ORIGIN &&
           !fields_have(&service->request->fields, FIELD_BIT(PROXY_AUTHORIZATION));
}

static enum auth_verdict authenticate(struct service *service, enum field_id field)
{
    struct downstream *connection = service->connection;
    if (!needs_login(service))
        return AUTH_ACCEPTED;
    const struct decryption *decryption = service->client->decryption;
    const struct request *request = decryption ? decryption_connect(decryption) : service->request;
    struct str credentials = fields_get(&request->fields, field);
    return auth_verify(frontend_of(service)->auth, credentials, &service->auth_check,
                       &connection->task, service->user);
}

static enum turn start_connecting(struct service *service)
{
    struct downstream *connection = service->connection;
    struct origin_request origin_request = {service->request, service->request->url,
                                            .clearance = clearance_of(connection)};
    service->connect = fetch_start(&frontend_of(service)->cache.upstream, &origin_request, 0,
                                   STR(""), &connection->task);
    return service->connect ? go(service, CONNECTING) : run_out_of_memory(service);
}

static bool fits_connection(struct service *service, struct problem *problem)
{
    struct client *client = service->client;
    const struct arrival *arrival = &service->connection->arrival;
    if (client->decryption)
        return decryption_admits(client->decryption, service->request, problem);
    if (arrival->is_tls)
        return sni_relay_admits(client, service->request, problem);
    return permission_for_form(service->request, arrival->is_intercepted, problem);
}

static struct requester requester_of(const struct service *service)
{
    return (struct requester){&service->connection->arrival.address, str_of(service->user),
                              service->request->method_name, clock_wall()};
}

static bool is_permitted(struct service *service, struct problem *problem)
{
    const struct frontend *frontend = frontend_of(service);
    const struct config *config = frontend->config;
    if (!permission_for_target(config, frontend->cache.upstream.name, service->request, problem))
        return false;
    if (!rules_have_conditions(config->rules))
        return true;
    struct requester requester = requester_of(service);
    return permission_for_requester(config, &requester, service->request, &service->bypasses,
                                    problem);
}

/* Returns false if memory is short. */
static bool apply_forwarded_for(struct service *service)
{
    enum forwarded_for mode = frontend_of(service)->config->origin.forwarded_for;
    if (mode == FORWARDED_FOR_KEEP)
        return true;
    struct request *request =
        forwarded_for_apply(mode, service->request, &service->connection->arrival.address);
    if (!request)
        return false;
    request_release(service->request);
    service->responder.request = service->request = request;
    return true;
}

static enum turn dispatch(struct service *service)
{
    struct problem problem;
    if (!is_permitted(service, &problem))
        return refuse(service, &problem);
    if (service->own.topic != OWN_NOTHING)
        return go(service, ANSWERING);
    if (!apply_forwarded_for(service))
        return run_out_of_memory(service);
    const struct request *request = service->request;
    if (request->method != METHOD_CONNECT)
        return go(service, EXCHANGING);
    return decryption_is_wanted(service->client, request) ? go(service, INVITING)
                                                          : start_connecting(service);
}

static enum turn admit(struct service *service)
{
    const struct request *request = service->request;
    struct problem problem;
    service->own.topic = own_topic_of(service->client, request);
    if (own_topic_is_public(service->own.topic))
        return go(service, ANSWERING);
    bool is_mirrored = mirroring_is_asked(service->client, request);
    if (!is_mirrored && !fits_connection(service, &problem))
        return refuse(service, &problem);
    bool as_at_origin = logs_in_as_at_origin(service, is_mirrored);
    enum auth_verdict verdict =
        authenticate(service, as_at_origin ? FIELD_AUTHORIZATION : FIELD_PROXY_AUTHORIZATION);
    if (verdict == AUTH_PENDING)
        return WAIT;
    if (verdict == AUTH_DENIED && service->client->decryption) /* a 407 would seem the origin's */
        return refuse_because(service, 403, "The proxy no longer accepts this connection's login.");
    if (verdict == AUTH_DENIED && as_at_origin)
        field_write(&service->own.fields, STR("WWW-Authenticate"), STR(PROXY_CHALLENGE));
    if (verdict == AUTH_DENIED)
        return refuse_because(service, as_at_origin ? 401 : 407,
                              "The proxy needs a valid user name and password.");
    if (verdict == AUTH_OVERLOADED)
        return refuse_because(service, 503, "Too many passwords are being checked. Try again.");
    if (!is_mirrored)
        return dispatch(service);
    struct requester requester = requester_of(service);
    service->mirroring = mirroring_start(service->client, service->request, &requester,
                                         clearance_of(service->connection), as_at_origin);
    return service->mirroring ? go(service, TRANSLATING) : run_out_of_memory(service);
}

/* EXCHANGING */

static bool wants_upload(const struct service *service)
{
    return service->is_uploading && service->exchange &&
           exchange_has_upload_room(service->exchange);
}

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

static void begin_tunnel(struct service *service, int status)
{
    service->outcome = OUTCOME_TUNNEL;
    service->answered_us = latency_clock();
    service->responder.status = status;
    service->responder.framing = FRAMING_UNTIL_CLOSE;
    service->responder.keeps_alive = false;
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
        begin_tunnel(service, reply.status);
    } else {
        end_head(service, reply.status, reply.framing);
    }
    return reply.status;
}

/* Bytes that are being fetched are no hit, or two requests for one URL would get round a limit. */
static void match_limits(struct service *service)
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
    match_limits(service);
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
            return refuse(service, exchange_problem(service->exchange));
        }
    }
    return GO_ON;
}

static enum io_result write_outbox(struct service *service)
{
    struct outbox *outbox = &service->responder.outbox;
    uint64_t before = outbox->sent;
    enum io_result result = outbox_flush(outbox, &service->connection->transport);
    if (outbox->sent != before)
        timeout_stop(&service->stall);
    service->connection->is_broken |= result == IO_FAILED;
    return result;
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

static enum turn exchange(struct service *service)
{
    struct downstream *connection = service->connection;
    if (!service->exchange && !start_exchange(service))
        return run_out_of_memory(service);

    uint64_t limit = service->responder.outbox.sent + BYTES_PER_TURN;
    while (service->responder.outbox.sent < limit) {
        enum turn turn = gather(service);
        if (service->state != EXCHANGING)
            return GO_ON;
        if (!pass_upload(service))
            return refuse_because(service, 400, "The request's body is malformed or incomplete.");
        if (write_outbox(service) != IO_DONE || turn == WAIT)
            return WAIT;
    }
    task_post(&connection->task); /* the loop's other clients get their turn */
    return WAIT;
}

/* The other states */

static enum turn send_own_answer(struct service *service)
{
    const struct own_answer *own = &service->own;
    if (own->body.failed)
        return run_out_of_memory(service);
    service->outcome = OUTCOME_OWN;
    return answer(service, own->status, own->content_type, buf_str(&own->body));
}

static enum turn answer_itself(struct service *service)
{
    struct problem problem;
    enum progress progress =
        own_answer_advance(&service->own, service->client, service->request, &problem);
    if (progress != PROGRESS_DONE)
        return progress == PROGRESS_WAITING ? WAIT : refuse(service, &problem);
    return send_own_answer(service);
}

static enum turn translate(struct service *service)
{
    struct request *request;
    struct problem problem;
    enum progress progress =
        mirroring_translate(service->mirroring, &request, &service->own, &problem);
    if (progress != PROGRESS_DONE)
        return progress == PROGRESS_WAITING ? WAIT : refuse(service, &problem);
    if (!request)
        return send_own_answer(service);
    request_release(service->request);
    service->responder.request = service->request = request;
    return dispatch(service);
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
    begin_tunnel(service, 200);
}

static enum turn invite(struct service *service)
{
    accept_connect(service);
    if (write_outbox(service) != IO_DONE)
        return WAIT;
    service->decryption = decryption_new(service->client, service->request);
    return service->decryption ? go(service, DECRYPTING) : run_out_of_memory(service);
}

static enum turn decrypt(struct service *service)
{
    enum decryption_step step = decryption_advance(service->decryption);
    if (step == DECRYPTION_WAITING)
        return WAIT;
    if (step == DECRYPTION_DECLINED)
        return start_connecting(service);
    if (step == DECRYPTION_READY) {
        service->client->decryption = service->decryption;
        service->decryption = NULL;
        service->responder.keeps_alive = service->is_unlogged = true;
    } else {
        service->outcome = OUTCOME_ERROR;
    }
    return go(service, FINISHED);
}

static enum turn await_far_end(struct service *service)
{
    enum fetch_step step = fetch_next(service->connect, &(struct piece){0});
    if (step != FETCH_HEAD)
        return step == FETCH_WAIT ? WAIT : refuse(service, fetch_problem(service->connect));
    accept_connect(service);
    return go(service, SWITCHING);
}

static enum turn switch_to_tunnel(struct service *service)
{
    if (write_outbox(service) != IO_DONE)
        return WAIT;
    struct fetch *fetch =
        service->connect ? service->connect : exchange_relayed_fetch(service->exchange);
    service->tunnel = tunnel_open(service->client, fetch, &service->throttle);
    fetch_free(service->connect);
    service->connect = NULL;
    drop_exchange(service);
    buf_free(&service->responder.outbox.text);
    return service->tunnel ? go(service, TUNNELLING) : run_out_of_memory(service);
}

static enum turn run_tunnel(struct service *service)
{
    match_limits(service);
    return tunnel_advance(service->tunnel) ? WAIT : go(service, FINISHED);
}

static enum turn flush(struct service *service)
{
    return write_outbox(service) == IO_DONE ? go(service, FINISHED) : WAIT;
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
        [ADMITTING] = admit,
        [EXCHANGING] = exchange,
        [ANSWERING] = answer_itself,
        [CONNECTING] = await_far_end,
        [SWITCHING] = switch_to_tunnel,
        [TUNNELLING] = run_tunnel,
        [FLUSHING] = flush,
        [INVITING] = invite,
        [DECRYPTING] = decrypt,
        [TRANSLATING] = translate,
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
        refuse_because(service, 408, "The request's body did not arrive in time.");
    }
    return SERVICE_CLOSE;
}

/* The loop's time is free, but may be from before the request. */
static int64_t now_us(const struct service *service)
{
    int64_t turn_us = (int64_t)uv_now(&frontend_of(service)->loop->uv) * 1000;
    return turn_us > service->started_us ? turn_us : service->started_us;
}

static uint64_t bytes_sent(const struct service *service)
{
    return service->responder.outbox.sent +
           (service->tunnel ? tunnel_bytes_to_client(service->tunnel) : 0);
}

/* The reply so far. Its bytes are taken to be counted from here on. */
static struct access_entry take_entry(struct service *service)
{
    struct reply_bytes counted = service->bytes;
    reply_bytes_advance(&service->bytes, outcome_is_hit(service->outcome), bytes_sent(service));
    uint64_t growth = service->mirroring ? mirroring_growth(service->mirroring) : 0;
    growth =
        u64_min(u64_excess(growth, service->counted_growth), service->bytes.sent - counted.sent);
    service->counted_growth += growth;
    return (struct access_entry){
        .client = &service->connection->arrival.address,
        .request = service->request,
        .outcome = service->outcome,
        .status = service->responder.status,
        .forgets_client = !frontend_of(service)->config->admin.keep_clients,
        .bytes_sent = service->bytes.sent,
        .bytes_saved = service->bytes.saved,
        .counted_sent = counted.sent,
        .counted_saved = counted.saved,
        .label = service->label,
        .growth = growth,
    };
}

/* Until then, its outcome may still change. */
static bool is_sending_reply(const struct service *service)
{
    return service->responder.status && service->state != INVITING &&
           service->state != DECRYPTING && service->state != CONNECTING;
}

enum service_result service_advance(struct service *service)
{
    enum service_result result = advance(service);
    if (result == SERVICE_WAITING && is_sending_reply(service) &&
        bytes_sent(service) > service->bytes.sent) {
        struct access_entry entry = take_entry(service);
        traffic_record_progress(&entry);
        reply_bytes_rate(&service->bytes, service->started_us, now_us(service));
    }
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

struct service *service_refuse(struct client *client, const struct problem *problem)
{
    struct service *service = service_start(client, NULL);
    if (service)
        refuse(service, problem);
    return service;
}

void service_evict(struct service *service)
{
    if (service->responder.status)
        return;
    refuse_because(service, 503, "The proxy is short of connections, and this one was silent.");
    write_outbox(service);
}

/* A request to the mirror that was refused may have been for any registry. Conda's hides most. */
static enum registry registry_for_log(const struct service *service)
{
    if (mirroring_is_asked(service->client, service->request))
        return REGISTRY_CONDA;
    return rules_registry_of_host(frontend_of(service)->config->rules, service->request->url.host);
}

/* Adds what it takes to show the request. Only a path that may hold a token costs a search. */
static void identify(const struct service *service, struct access_entry *entry)
{
    const struct request *request = service->request;
    entry->user = str_of(service->user);
    entry->miss = service->miss;
    entry->started_us = service->started_us;
    entry->seen_us = now_us(service);
    if (request &&
        (frontend_of(service)->access_log || registry_may_find_token_in(request->url.path)))
        entry->registry = registry_for_log(service);
}

static const char *source_of(const struct service *service)
{
    if (!is_sending_reply(service))
        return "waiting";
    if (service->outcome == OUTCOME_TUNNEL)
        return "tunnel";
    if (service->outcome > OUTCOME_TUNNEL)
        return "proxy";
    bool is_from_cache =
        service->bytes.queued > 0 ? service->bytes.is_from_cache : outcome_is_hit(service->outcome);
    if (!is_from_cache)
        return "origin";
    if (service->outcome == OUTCOME_COLLAPSED)
        return "shared";
    return service->outcome == OUTCOME_REMOTE_HIT ? "node" : "cache";
}

bool service_show(struct service *service, struct shown_transfer *transfer)
{
    if (!service->request)
        return false;
    struct access_entry entry = {.client = &service->connection->arrival.address,
                                 .request = service->request,
                                 .bytes_sent = service->bytes.sent,
                                 .bytes_saved = service->bytes.saved};
    identify(service, &entry);
    shown_request_set(&transfer->request, &entry);
    transfer->size = service->size;
    transfer->rate = reply_bytes_rate(&service->bytes, service->started_us, entry.seen_us);
    transfer->source = source_of(service);
    return true;
}

static void account(struct service *service)
{
    struct frontend *frontend = frontend_of(service);
    int64_t answered_us = service->answered_us ? service->answered_us : latency_clock();
    struct access_entry entry = take_entry(service);
    identify(service, &entry);
    entry.body_size = service->bytes.queued;
    entry.content_type = str_of(service->content_type);
    entry.aborted = service->is_cut_short || service->state != FINISHED;
    entry.latency_us = answered_us - service->started_us;
    traffic_record(&entry);
    if (service->request)
        recent_add(&frontend->recent, &entry);
    if (!frontend->access_log)
        return;
    entry.elapsed_ms = (latency_clock() - service->started_us) / 1000;
    if (service->request && route_uses_parent(frontend->config, &service->request->url))
        entry.parent = frontend->config->origin.parent.host;
    if (service->exchange)
        entry.manager = exchange_status(service->exchange)->manager;
    access_log_write(frontend->access_log, &entry);
}

void service_free(struct service *service)
{
    if (!service)
        return;
    if (!service->is_unlogged)
        account(service);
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
