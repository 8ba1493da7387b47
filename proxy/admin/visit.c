#include "proxy/admin/visit.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/clock.h"
#include "proxy/admin/dashboard.h"
#include "proxy/admin/routes.h"
#include "proxy/event/timeout.h"
#include "proxy/event/watch.h"
#include "proxy/http/date.h"
#include "proxy/http/response.h"

_Static_assert((int)CALLS_DEFERRED_MAX < (int)VISITS_MAX, "some visit can always give way");

enum {
    READ_SIZE = 16 * 1024
};

enum visit_state {
    VISIT_READING_HEAD,
    VISIT_READING_BODY,
    VISIT_WORKING,
    VISIT_WRITING,
    VISIT_LINGERING, /* closing with input unread would reset the connection, and lose the reply */
};

enum step {
    STEP_AGAIN,
    STEP_WAIT,
    STEP_CLOSE,
};

struct visit {
    struct list link;
    struct visits *visits;
    enum visit_state state;
    int fd;
    struct endpoints ends;
    struct watch *watch;
    struct task task;
    struct timeout timeout;

    struct buf input, form, output;
    struct request_scan scan;
    struct request *request;
    struct body_decoder decoder;
    struct call *call;
};

static void visit_close(struct visit *visit)
{
    list_unlink(&visit->link);
    visit->visits->count--;
    timeout_stop(&visit->timeout);
    task_cancel(&visit->task);
    watch_close(visit->watch);
    close(visit->fd);
    call_release(visit->call);
    request_release(visit->request);
    buf_free(&visit->input);
    buf_free(&visit->form);
    buf_free(&visit->output);
    free(visit);
}

static enum step wait_for(struct visit *visit, int events)
{
    watch_want(visit->watch, events);
    return STEP_WAIT;
}

static enum step after_failed_io(struct visit *visit, int events)
{
    return errno == EAGAIN || errno == EINTR ? wait_for(visit, events) : STEP_CLOSE;
}

static enum step receive(struct visit *visit)
{
    char bytes[READ_SIZE];
    ssize_t size = recv(visit->fd, bytes, sizeof bytes, 0);
    if (size < 0)
        return after_failed_io(visit, WATCH_READ);
    buf_add(&visit->input, (struct str){bytes, (size_t)size});
    if (size == 0 || visit->input.failed)
        return STEP_CLOSE;
    task_post(&visit->task); /* rather than going on, so that no sender can keep the loop */
    return STEP_WAIT;
}

static void write_reply(struct buf *out, const struct call *call, bool with_body)
{
    status_line_write(out, call->status, str_of(status_reason(call->status)));
    buf_add(out, STR("Date: "));
    date_write(out, clock_wall() / 1000);
    buf_printf(out, "\r\nContent-Type: %s\r\nContent-Length: %zu\r\n", call->content_type,
               call->body.len);
    if (call->allow)
        field_write(out, STR("Allow"), str_of(call->allow));
    if (call->status == 401)
        field_write(out, STR("WWW-Authenticate"), STR("Basic realm=\"wisecache\""));
    buf_add(out, STR("Server: " VISIT_SERVER_NAME "\r\n"
                     "Cache-Control: no-store\r\n"
                     "X-Content-Type-Options: nosniff\r\n"
                     "Content-Security-Policy: " DASHBOARD_POLICY "\r\n"
                     "Connection: close\r\n\r\n"));
    if (with_body)
        buf_add(out, buf_str(&call->body));
}

static enum step start_reply(struct visit *visit)
{
    write_reply(&visit->output, visit->call,
                !visit->request || visit->request->method != METHOD_HEAD);
    visit->state = VISIT_WRITING;
    timeout_start(&visit->timeout, &visit->task, VISIT_IO_TIMEOUT_MS);
    return visit->output.failed ? STEP_CLOSE : STEP_AGAIN;
}

static enum step refuse(struct visit *visit, int status, const char *cause)
{
    call_refuse(visit->call, status, cause);
    return start_reply(visit);
}

static enum step refuse_large_body(struct visit *visit)
{
    return refuse(visit, 413, "The body is larger than 1 MiB.");
}

static enum step read_head(struct visit *visit)
{
    struct problem problem = {0};
    size_t used;
    enum parse_result result =
        request_parse(&visit->scan, buf_str(&visit->input), &used, &visit->request, &problem);
    if (result == PARSE_INCOMPLETE)
        return receive(visit);
    const struct request *request = visit->request;
    if (result == PARSE_FAILED ||
        !guard_admits(&visit->visits->guard, &visit->ends, request, &problem))
        return refuse(visit, problem.status, problem.cause);
    if (request->framing.length > VISIT_BODY_MAX)
        return refuse_large_body(visit);

    /* Nothing has been sent yet, so the socket has room for this. */
    const struct str go_on = STR("HTTP/1.1 100 Continue\r\n\r\n");
    if (request->expects_continue &&
        send(visit->fd, go_on.ptr, go_on.len, MSG_NOSIGNAL) != (ssize_t)go_on.len)
        return STEP_CLOSE;
    buf_drop_front(&visit->input, used);
    body_decoder_init(&visit->decoder, request->framing);
    visit->state = VISIT_READING_BODY;
    return STEP_AGAIN;
}

static enum step read_body(struct visit *visit)
{
    enum body_result result = request_has_body(visit->request) ? BODY_MORE : BODY_END;
    for (struct str rest = buf_str(&visit->input), data; result == BODY_MORE && rest.len > 0;) {
        result = body_decode(&visit->decoder, &rest, &data);
        if (result == BODY_MALFORMED)
            return refuse(visit, 400, "The body's chunks are malformed.");
        buf_add(&visit->form, data);
    }
    buf_clear(&visit->input);
    if (visit->form.failed)
        return STEP_CLOSE;
    if (visit->form.len > VISIT_BODY_MAX)
        return refuse_large_body(visit);
    if (result == BODY_MORE)
        return receive(visit);

    visit->state = VISIT_WORKING;
    timeout_start(&visit->timeout, &visit->task, VISIT_WORK_TIMEOUT_MS);
    visit->call->is_local = address_is_loopback(&visit->ends.peer);
    routes_dispatch(visit->call, visit->request, buf_str(&visit->form));
    return STEP_AGAIN;
}

static enum step await_reply(struct visit *visit)
{
    return visit->call->status != 0 ? start_reply(visit) : wait_for(visit, 0);
}

static enum step send_reply(struct visit *visit)
{
    ssize_t size = send(visit->fd, visit->output.ptr, visit->output.len, MSG_NOSIGNAL);
    if (size < 0)
        return after_failed_io(visit, WATCH_WRITE);
    buf_drop_front(&visit->output, (size_t)size);
    if (visit->output.len == 0) {
        shutdown(visit->fd, SHUT_WR);
        visit->state = VISIT_LINGERING;
    }
    return STEP_AGAIN;
}

static enum step linger(struct visit *visit)
{
    buf_clear(&visit->input);
    return receive(visit);
}

static enum step time_out(struct visit *visit)
{
    if (visit->state != VISIT_WORKING)
        return STEP_CLOSE;
    call_release(visit->call);
    visit->call = call_new(&visit->visits->service, &visit->task);
    if (!visit->call)
        return STEP_CLOSE;
    return refuse(visit, 504, "The disks have not answered in time. The work may still be done.");
}

static void advance(struct task *task)
{
    static enum step (*const steps[])(struct visit *) = {
        [VISIT_READING_HEAD] = read_head, [VISIT_READING_BODY] = read_body,
        [VISIT_WORKING] = await_reply,    [VISIT_WRITING] = send_reply,
        [VISIT_LINGERING] = linger,
    };
    struct visit *visit = CONTAINER_OF(task, struct visit, task);
    enum step step = visit->timeout.expired ? time_out(visit) : STEP_AGAIN;
    while (step == STEP_AGAIN)
        step = steps[visit->state](visit);
    if (step == STEP_CLOSE)
        visit_close(visit);
}

static void on_ready(void *context, int events)
{
    (void)events;
    task_post(&((struct visit *)context)->task);
}

static bool read_endpoints(struct endpoints *ends, int fd)
{
    struct address local, peer;
    socklen_t local_size = sizeof local, peer_size = sizeof peer;
    return getsockname(fd, &local.any, &local_size) == 0 &&
           getpeername(fd, &peer.any, &peer_size) == 0 &&
           address_from_socket(&ends->local, &local.any) &&
           address_from_socket(&ends->peer, &peer.any);
}

/* Refusing the newcomer instead would let a few idle connections fail every health check. */
static void make_room(struct visits *visits)
{
    LIST_EACH (link, &visits->open) {
        struct visit *visit = CONTAINER_OF(link, struct visit, link);
        if (visit->state != VISIT_WORKING) {
            visit_close(visit);
            return;
        }
    }
}

void visits_accept(struct visits *visits, int fd)
{
    if (visits->count >= VISITS_MAX)
        make_room(visits);
    struct visit *visit = calloc(1, sizeof *visit);
    if (!visit) {
        close(fd);
        return;
    }
    struct loop *loop = visits->service.parts.loop;
    visit->visits = visits;
    visit->fd = fd;
    list_push_back(&visits->open, &visit->link);
    visits->count++;
    task_init(&visit->task, loop, advance);
    visit->watch = watch_open(loop, fd, on_ready, visit);
    visit->call = call_new(&visits->service, &visit->task);
    if (!visit->watch || !visit->call || !read_endpoints(&visit->ends, fd)) {
        visit_close(visit);
        return;
    }
    timeout_start(&visit->timeout, &visit->task, VISIT_IO_TIMEOUT_MS);
    task_post(&visit->task);
}

void visits_close(struct visits *visits)
{
    for (struct list *link; (link = list_pop_front(&visits->open));)
        visit_close(CONTAINER_OF(link, struct visit, link));
}
