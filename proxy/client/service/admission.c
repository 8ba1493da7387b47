/* Who may ask for what, and which state serves it. */
#include "proxy/client/service/state.h"

#include "proxy/client/forwarded_for.h"
#include "proxy/client/own_reply.h"
#include "proxy/client/permission.h"
#include "proxy/client/sni_relay.h"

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
        return service_refuse(service, &problem);
    if (service->own.topic != OWN_NOTHING)
        return go(service, ANSWERING);
    if (!apply_forwarded_for(service))
        return service_run_out_of_memory(service);
    const struct request *request = service->request;
    if (request->method != METHOD_CONNECT)
        return go(service, EXCHANGING);
    return decryption_is_wanted(service->client, request) ? go(service, INVITING)
                                                          : service_start_connecting(service);
}

enum turn service_admit(struct service *service)
{
    const struct request *request = service->request;
    struct problem problem;
    service->own.topic = own_topic_of(service->client, request);
    if (own_topic_is_public(service->own.topic))
        return go(service, ANSWERING);
    bool is_mirrored = mirroring_is_asked(service->client, request);
    if (!is_mirrored && !fits_connection(service, &problem))
        return service_refuse(service, &problem);
    bool as_at_origin = logs_in_as_at_origin(service, is_mirrored);
    enum auth_verdict verdict =
        authenticate(service, as_at_origin ? FIELD_AUTHORIZATION : FIELD_PROXY_AUTHORIZATION);
    if (verdict == AUTH_PENDING)
        return WAIT;
    if (verdict == AUTH_DENIED && service->client->decryption) /* a 407 would seem the origin's */
        return service_refuse_because(service, 403,
                                      "The proxy no longer accepts this connection's login.");
    if (verdict == AUTH_DENIED && as_at_origin)
        field_write(&service->own.fields, STR("WWW-Authenticate"), STR(PROXY_CHALLENGE));
    if (verdict == AUTH_DENIED)
        return service_refuse_because(service, as_at_origin ? 401 : 407,
                                      "The proxy needs a valid user name and password.");
    if (verdict == AUTH_OVERLOADED)
        return service_refuse_because(service, 503,
                                      "Too many passwords are being checked. Try again.");
    if (!is_mirrored)
        return dispatch(service);
    struct requester requester = requester_of(service);
    service->mirroring = mirroring_start(service->client, service->request, &requester,
                                         clearance_of(service->connection), as_at_origin);
    return service->mirroring ? go(service, TRANSLATING) : service_run_out_of_memory(service);
}

enum turn service_translate(struct service *service)
{
    struct request *request;
    struct problem problem;
    enum progress progress =
        mirroring_translate(service->mirroring, &request, &service->own, &problem);
    if (progress != PROGRESS_DONE)
        return progress == PROGRESS_WAITING ? WAIT : service_refuse(service, &problem);
    if (!request)
        return service_send_own_answer(service);
    request_release(service->request);
    service->responder.request = service->request = request;
    return dispatch(service);
}
