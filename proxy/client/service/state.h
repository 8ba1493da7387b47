/* The inside of a service, which only this folder sees. */
#pragma once

#include "base/clock.h"
#include "proxy/cache/exchange/exchange.h"
#include "proxy/client/decryption.h"
#include "proxy/client/mirror/mirroring.h"
#include "proxy/client/own_answer.h"
#include "proxy/client/responder.h"
#include "proxy/client/service/service.h"
#include "proxy/client/tunnel.h"
#include "proxy/event/timeout.h"
#include "proxy/log/reply_bytes.h"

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
    CONTENT_TYPE_MAX = 96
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

/* admission.c */
enum turn service_admit(struct service *service);
enum turn service_translate(struct service *service);

/* answer.c */
enum turn service_refuse(struct service *service, const struct problem *problem);
enum turn service_refuse_because(struct service *service, int status, const char *cause);
enum turn service_run_out_of_memory(struct service *service);
enum turn service_send_own_answer(struct service *service);
enum turn service_answer_itself(struct service *service);

/* transfer.c */
void service_match_limits(struct service *service);
enum turn service_exchange(struct service *service);

/* connect.c */
enum turn service_start_connecting(struct service *service);
void service_begin_tunnel(struct service *service, int status);
enum turn service_invite(struct service *service);
enum turn service_decrypt(struct service *service);
enum turn service_await_far_end(struct service *service);
enum turn service_switch_to_tunnel(struct service *service);
enum turn service_run_tunnel(struct service *service);

/* accounting.c */
void service_count_progress(struct service *service);
void service_account(struct service *service);

/* service.c */
void service_end_head(struct service *service, int status, struct framing framing);
enum io_result service_write_outbox(struct service *service);

static inline enum turn go(struct service *service, enum service_state state)
{
    service->state = state;
    return GO_ON;
}

static inline struct frontend *frontend_of(const struct service *service)
{
    return service->client->frontend;
}

static inline enum clearance clearance_of(const struct downstream *connection)
{
    return address_is_loopback(&connection->arrival.address) ? CLEARANCE_HOST : CLEARANCE_NETWORK;
}

static inline struct requester requester_of(const struct service *service)
{
    return (struct requester){&service->connection->arrival.address, str_of(service->user),
                              service->request->method_name, clock_wall()};
}

static inline void drop_exchange(struct service *service)
{
    exchange_free(service->exchange);
    service->exchange = NULL;
}

static inline bool wants_upload(const struct service *service)
{
    return service->is_uploading && service->exchange &&
           exchange_has_upload_room(service->exchange);
}
