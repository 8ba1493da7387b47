/* The proxy's own replies: refusals, and its pages. */
#include "proxy/client/service/state.h"

#include "proxy/client/own_reply.h"
#include "proxy/client/sni_relay.h"

static enum turn answer(struct service *service, int status, const char *content_type,
                        struct str body)
{
    struct buf *text = &service->responder.outbox.text;
    own_reply_write_head(text, &frontend_of(service)->cache.upstream, status, content_type);
    buf_add(text, buf_str(&service->own.fields));
    text->failed |= service->own.fields.failed;
    str_copy(service->content_type, sizeof service->content_type,
             str_of(content_type ? content_type : ""));
    service_end_head(service, status,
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

/* The client can tell: its framing is left incomplete, or its connection is reset. */
static enum turn cut_short(struct service *service)
{
    drop_exchange(service);
    service->is_cut_short = true;
    service->responder.keeps_alive = false;
    return go(service, FLUSHING);
}

enum turn service_refuse(struct service *service, const struct problem *problem)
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

enum turn service_refuse_because(struct service *service, int status, const char *cause)
{
    struct problem problem;
    problem_set(&problem, status, "%s", cause);
    return service_refuse(service, &problem);
}

enum turn service_run_out_of_memory(struct service *service)
{
    struct problem problem;
    problem_out_of_memory(&problem);
    return service_refuse(service, &problem);
}

enum turn service_send_own_answer(struct service *service)
{
    const struct own_answer *own = &service->own;
    if (own->body.failed)
        return service_run_out_of_memory(service);
    service->outcome = OUTCOME_OWN;
    return answer(service, own->status, own->content_type, buf_str(&own->body));
}

enum turn service_answer_itself(struct service *service)
{
    struct problem problem;
    enum progress progress =
        own_answer_advance(&service->own, service->client, service->request, &problem);
    if (progress != PROGRESS_DONE)
        return progress == PROGRESS_WAITING ? WAIT : service_refuse(service, &problem);
    return service_send_own_answer(service);
}
