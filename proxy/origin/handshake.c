#include "proxy/origin/handshake.h"

#include "proxy/event/transport.h"
#include "proxy/origin/dial.h"
#include "proxy/origin/inbox.h"
#include "proxy/origin/route.h"

enum {
    READ_SIZE = 4096
};

enum handshake_state {
    ROUTING,
    DIALLING,
    ASKING,
    LISTENING,
    OPEN,
};

struct handshake {
    enum handshake_state state;
    struct upstream *upstream;
    struct errand errand;
    struct task *waiter;
    struct route route;
    struct dial dial;
    struct transport transport;
    struct timeout timeout;
    struct buf text; /* the request, and then the reply */
    size_t head_size;
    unsigned interim_count;
    struct response response;
};

struct handshake *handshake_start(struct upstream *upstream, const struct errand *errand,
                                  struct task *waiter)
{
    struct handshake *handshake = calloc(1, sizeof *handshake);
    if (!handshake)
        return NULL;
    handshake->upstream = upstream;
    handshake->errand = *errand;
    handshake->waiter = waiter;
    route_start(&handshake->route, upstream, &handshake->errand, waiter);
    return handshake;
}

void handshake_free(struct handshake *handshake)
{
    if (!handshake)
        return;
    route_end(&handshake->route);
    dial_end(&handshake->dial);
    transport_close(&handshake->transport);
    timeout_stop(&handshake->timeout);
    buf_free(&handshake->text);
    free(handshake);
}

static bool is_connect(const struct handshake *handshake)
{
    return handshake->errand.request->method == METHOD_CONNECT;
}

static enum progress fail(struct handshake *handshake, struct problem *problem, int status,
                          const char *cause)
{
    route_blame(&handshake->route, problem, status, cause);
    return PROGRESS_FAILED;
}

static void write_request(struct handshake *handshake)
{
    const struct errand *errand = &handshake->errand;
    const char *credentials = handshake->upstream->config->origin.parent.authorization;
    struct buf *text = &handshake->text;
    buf_add(text, errand->request->method_name);
    buf_add_char(text, ' ');
    if (is_connect(handshake))
        forward_write_host_port(text, errand->url.host, errand->url.port);
    else
        forward_write_target(text, errand, handshake->route.via_parent);
    buf_add(text, STR(" HTTP/1.1\r\n"));
    forward_write_fields(text, handshake->upstream, errand, 0);
    if (!is_connect(handshake)) {
        field_write(text, STR("Connection"), STR("Upgrade"));
        field_write(text, STR("Upgrade"), fields_get(&errand->request->fields, FIELD_UPGRADE));
    }
    if (handshake->route.via_parent && credentials)
        field_write(text, STR("Proxy-Authorization"), str_of(credentials));
    buf_add(text, STR("\r\n"));
}

static enum progress find_route(struct handshake *handshake, struct problem *problem)
{
    enum progress progress = route_advance(&handshake->route, problem);
    if (progress == PROGRESS_DONE) {
        dial_start(&handshake->dial, &handshake->route.hops, handshake->waiter);
        timeout_start(&handshake->timeout, handshake->waiter,
                      handshake->upstream->config->origin.connect_timeout);
        handshake->state = DIALLING;
    }
    return progress;
}

static enum progress dial(struct handshake *handshake, struct problem *problem)
{
    int fd;
    enum progress progress = dial_advance(&handshake->dial, &fd);
    if (progress == PROGRESS_FAILED)
        return fail(handshake, problem, 502, strerror(handshake->dial.error));
    if (progress == PROGRESS_WAITING)
        return progress;
    bool must_ask = !is_connect(handshake) || handshake->route.via_parent;
    if (must_ask)
        write_request(handshake);
    if (!transport_open(&handshake->transport, fd, handshake->waiter) || handshake->text.failed)
        return fail(handshake, problem, 503, "memory is short");
    timeout_start(&handshake->timeout, handshake->waiter,
                  handshake->upstream->config->origin.stall_timeout);
    handshake->state = must_ask ? ASKING : OPEN;
    return PROGRESS_DONE;
}

static enum progress ask(struct handshake *handshake, struct problem *problem)
{
    struct iovec part = {handshake->text.ptr, handshake->text.len};
    size_t count;
    if (transport_write(&handshake->transport, &part, 1, &count) == IO_FAILED)
        return fail(handshake, problem, 502, "it was closed");
    buf_drop_front(&handshake->text, count);
    if (handshake->text.len > 0) {
        transport_want(&handshake->transport, WATCH_WRITE);
        return PROGRESS_WAITING;
    }
    handshake->state = LISTENING;
    return PROGRESS_DONE;
}

static enum progress judge_head(struct handshake *handshake, struct problem *problem)
{
    struct response *response = &handshake->response;
    struct str head = str_take(buf_str(&handshake->text), handshake->head_size);
    if (!response_parse(response, head, false, problem))
        return PROGRESS_FAILED;
    if (response->status < 200 && response->status != 101) {
        buf_drop_front(&handshake->text, head.len);
        return ++handshake->interim_count <= INTERIM_REPLIES_MAX
                   ? PROGRESS_DONE
                   : fail(handshake, problem, 502, "there were too many interim replies");
    }
    if (handshake->route.via_parent &&
        (is_connect(handshake) ? response->status / 100 != 2 : response->status == 407)) {
        problem_set(problem, response->status == 403 ? 403 : 502,
                    "The parent proxy refused the tunnel with status %d.", response->status);
        return PROGRESS_FAILED;
    }
    handshake->state = OPEN;
    return PROGRESS_DONE;
}

static enum progress listen_for_head(struct handshake *handshake, struct problem *problem)
{
    struct str text = buf_str(&handshake->text);
    const char *end = memmem(text.ptr, text.len, "\r\n\r\n", 4);
    if (end) {
        handshake->head_size = (size_t)(end + 4 - text.ptr);
        return judge_head(handshake, problem);
    }
    if (text.len > RESPONSE_HEAD_MAX || memmem(text.ptr, text.len, "\n\n", 2))
        return fail(handshake, problem, 502, "the reply head is malformed or too large");

    char bytes[READ_SIZE];
    size_t count;
    enum io_result result = transport_read(&handshake->transport, bytes, sizeof bytes, &count);
    if (result == IO_BLOCKED) {
        transport_want(&handshake->transport, WATCH_READ);
        return PROGRESS_WAITING;
    }
    if (result != IO_DONE)
        return fail(handshake, problem, 502, "it was closed before the reply was complete");
    buf_add(&handshake->text, (struct str){bytes, count});
    return handshake->text.failed ? fail(handshake, problem, 503, "memory is short")
                                  : PROGRESS_DONE;
}

enum progress handshake_advance(struct handshake *handshake, struct far_end *far_end,
                                struct problem *problem)
{
    static enum progress (*const steps[])(struct handshake *, struct problem *) = {
        [ROUTING] = find_route,
        [DIALLING] = dial,
        [ASKING] = ask,
        [LISTENING] = listen_for_head,
    };
    if (handshake->timeout.expired)
        return fail(handshake, problem, 504, "it timed out");
    while (handshake->state != OPEN) {
        enum progress progress = steps[handshake->state](handshake, problem);
        if (progress != PROGRESS_DONE)
            return progress;
    }
    *far_end = (struct far_end){
        .fd = transport_release(&handshake->transport),
        .response = is_connect(handshake) ? NULL : &handshake->response,
        .early_bytes = str_skip(buf_str(&handshake->text), handshake->head_size),
    };
    return PROGRESS_DONE;
}
