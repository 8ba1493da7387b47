#include "proxy/admin/connection.h"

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

_Static_assert((int)CALLS_DEFERRED_MAX < (int)ADMIN_CONNECTIONS_MAX,
               "some connection can always give way");

enum {
    READ_SIZE = 16 * 1024
};

enum admin_connection_state {
    READING_HEAD,
    READING_BODY,
    WORKING,
    WRITING,
    LINGERING, /* closing with input unread would reset the connection, and lose the reply */
};

enum step {
    STEP_AGAIN,
    STEP_WAIT,
    STEP_CLOSE,
};

struct admin_connection {
    struct list link;
    struct admin_connections *connections;
    enum admin_connection_state state;
    int fd;
    struct endpoints ends;
    struct watch *watch;
    struct task task;
    struct timeout timeout;

    struct buf input, form, output;
    struct request_scan scan;
    struct request *request;
    struct body_decoder decoder;
    struct admin_call *call;
};

static void destroy(struct admin_connection *connection)
{
    list_unlink(&connection->link);
    connection->connections->count--;
    timeout_stop(&connection->timeout);
    task_cancel(&connection->task);
    watch_close(connection->watch);
    close(connection->fd);
    call_release(connection->call);
    request_release(connection->request);
    buf_free(&connection->input);
    buf_free(&connection->form);
    buf_free(&connection->output);
    free(connection);
}

static enum step wait_for(struct admin_connection *connection, int events)
{
    watch_want(connection->watch, events);
    return STEP_WAIT;
}

static enum step after_failed_io(struct admin_connection *connection, int events)
{
    return errno == EAGAIN || errno == EINTR ? wait_for(connection, events) : STEP_CLOSE;
}

static enum step receive(struct admin_connection *connection)
{
    char bytes[READ_SIZE];
    ssize_t size = recv(connection->fd, bytes, sizeof bytes, 0);
    if (size < 0)
        return after_failed_io(connection, WATCH_READ);
    buf_add(&connection->input, (struct str){bytes, (size_t)size});
    if (size == 0 || connection->input.failed)
        return STEP_CLOSE;
    task_post(&connection->task); /* rather than going on, so that no sender can keep the loop */
    return STEP_WAIT;
}

static void write_reply(struct buf *out, const struct admin_call *call, bool with_body)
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
    buf_add(out, STR("Server: " ADMIN_SERVER_NAME "\r\n"
                     "Cache-Control: no-store\r\n"
                     "X-Content-Type-Options: nosniff\r\n"
                     "Content-Security-Policy: " DASHBOARD_POLICY "\r\n"
                     "Connection: close\r\n\r\n"));
    if (with_body)
        buf_add(out, buf_str(&call->body));
}

static enum step start_reply(struct admin_connection *connection)
{
    write_reply(&connection->output, connection->call,
                !connection->request || connection->request->method != METHOD_HEAD);
    connection->state = WRITING;
    timeout_start(&connection->timeout, &connection->task, ADMIN_IO_TIMEOUT_MS);
    return connection->output.failed ? STEP_CLOSE : STEP_AGAIN;
}

static enum step refuse(struct admin_connection *connection, int status, const char *cause)
{
    call_refuse(connection->call, status, cause);
    return start_reply(connection);
}

static enum step refuse_large_body(struct admin_connection *connection)
{
    return refuse(connection, 413, "The body is larger than 1 MiB.");
}

static enum step read_head(struct admin_connection *connection)
{
    struct problem problem = {0};
    size_t used;
    enum parse_result result = request_parse(&connection->scan, buf_str(&connection->input), &used,
                                             &connection->request, &problem);
    if (result == PARSE_INCOMPLETE)
        return receive(connection);
    const struct request *request = connection->request;
    if (result == PARSE_FAILED ||
        !guard_admits(&connection->connections->guard, &connection->ends, request, &problem))
        return refuse(connection, problem.status, problem.cause);
    if (request->framing.length > ADMIN_BODY_MAX)
        return refuse_large_body(connection);

    /* Nothing has been sent yet, so the socket has room for this. */
    const struct str go_on = STR("HTTP/1.1 100 Continue\r\n\r\n");
    if (request->expects_continue &&
        send(connection->fd, go_on.ptr, go_on.len, MSG_NOSIGNAL) != (ssize_t)go_on.len)
        return STEP_CLOSE;
    buf_drop_front(&connection->input, used);
    body_decoder_init(&connection->decoder, request->framing);
    connection->state = READING_BODY;
    return STEP_AGAIN;
}

static enum step read_body(struct admin_connection *connection)
{
    enum body_result result = request_has_body(connection->request) ? BODY_MORE : BODY_END;
    for (struct str rest = buf_str(&connection->input), data;
         result == BODY_MORE && rest.len > 0;) {
        result = body_decode(&connection->decoder, &rest, &data);
        if (result == BODY_MALFORMED)
            return refuse(connection, 400, "The body's chunks are malformed.");
        buf_add(&connection->form, data);
    }
    buf_clear(&connection->input);
    if (connection->form.failed)
        return STEP_CLOSE;
    if (connection->form.len > ADMIN_BODY_MAX)
        return refuse_large_body(connection);
    if (result == BODY_MORE)
        return receive(connection);

    connection->state = WORKING;
    timeout_start(&connection->timeout, &connection->task, ADMIN_WORK_TIMEOUT_MS);
    connection->call->is_local = address_is_loopback(&connection->ends.remote);
    routes_dispatch(connection->call, connection->request, buf_str(&connection->form));
    return STEP_AGAIN;
}

static enum step await_reply(struct admin_connection *connection)
{
    return connection->call->status != 0 ? start_reply(connection) : wait_for(connection, 0);
}

static enum step send_reply(struct admin_connection *connection)
{
    ssize_t size =
        send(connection->fd, connection->output.ptr, connection->output.len, MSG_NOSIGNAL);
    if (size < 0)
        return after_failed_io(connection, WATCH_WRITE);
    buf_drop_front(&connection->output, (size_t)size);
    if (connection->output.len == 0) {
        shutdown(connection->fd, SHUT_WR);
        connection->state = LINGERING;
    }
    return STEP_AGAIN;
}

static enum step linger(struct admin_connection *connection)
{
    buf_clear(&connection->input);
    return receive(connection);
}

static enum step time_out(struct admin_connection *connection)
{
    if (connection->state != WORKING)
        return STEP_CLOSE;
    call_release(connection->call);
    connection->call = call_new(&connection->connections->context, &connection->task);
    if (!connection->call)
        return STEP_CLOSE;
    return refuse(connection, 504,
                  "The disks have not answered in time. The work may still be done.");
}

static void advance(struct task *task)
{
    static enum step (*const steps[])(struct admin_connection *) = {
        [READING_HEAD] = read_head, [READING_BODY] = read_body, [WORKING] = await_reply,
        [WRITING] = send_reply,     [LINGERING] = linger,
    };
    struct admin_connection *connection = CONTAINER_OF(task, struct admin_connection, task);
    enum step step = connection->timeout.expired ? time_out(connection) : STEP_AGAIN;
    while (step == STEP_AGAIN)
        step = steps[connection->state](connection);
    if (step == STEP_CLOSE)
        destroy(connection);
}

static void on_ready(void *context, int events)
{
    (void)events;
    task_post(&((struct admin_connection *)context)->task);
}

static bool read_endpoints(struct endpoints *ends, int fd)
{
    struct address local, remote;
    socklen_t local_size = sizeof local, remote_size = sizeof remote;
    return getsockname(fd, &local.any, &local_size) == 0 &&
           getpeername(fd, &remote.any, &remote_size) == 0 &&
           address_from_socket(&ends->local, &local.any) &&
           address_from_socket(&ends->remote, &remote.any);
}

/* Refusing the newcomer instead would let a few idle connections fail every health check. */
static void make_room(struct admin_connections *connections)
{
    LIST_EACH (link, &connections->open) {
        struct admin_connection *connection = CONTAINER_OF(link, struct admin_connection, link);
        if (connection->state != WORKING) {
            destroy(connection);
            return;
        }
    }
}

void admin_connections_accept(struct admin_connections *connections, int fd)
{
    if (connections->count >= ADMIN_CONNECTIONS_MAX)
        make_room(connections);
    struct admin_connection *connection = calloc(1, sizeof *connection);
    if (!connection) {
        close(fd);
        return;
    }
    struct loop *loop = connections->context.parts.loop;
    connection->connections = connections;
    connection->fd = fd;
    list_push_back(&connections->open, &connection->link);
    connections->count++;
    task_init(&connection->task, loop, advance);
    connection->watch = watch_open(loop, fd, on_ready, connection);
    connection->call = call_new(&connections->context, &connection->task);
    if (!connection->watch || !connection->call || !read_endpoints(&connection->ends, fd)) {
        destroy(connection);
        return;
    }
    timeout_start(&connection->timeout, &connection->task, ADMIN_IO_TIMEOUT_MS);
    task_post(&connection->task);
}

void admin_connections_close(struct admin_connections *connections)
{
    for (struct list *link; (link = list_pop_front(&connections->open));)
        destroy(CONTAINER_OF(link, struct admin_connection, link));
}
