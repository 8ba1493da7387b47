#include "proxy/admin/connection.h"

#include "base/clock.h"
#include "proxy/admin/dashboard.h"
#include "proxy/admin/routes.h"
#include "proxy/client/outbox.h"
#include "proxy/http/date.h"
#include "proxy/http/response.h"

_Static_assert((int)CALLS_DEFERRED_MAX < (int)ADMIN_CONNECTIONS_MAX,
               "some connection can always give way");

/*   READING_HEAD ─► READING_BODY ─► WORKING ─► WRITING ─► LINGERING. A refusal goes to WRITING. */
enum admin_connection_state {
    READING_HEAD,
    READING_BODY,
    WORKING,
    WRITING,
    LINGERING,
};

struct admin_connection {
    struct downstream connection;
    enum admin_connection_state state;
    struct endpoints ends;
    struct request *request;
    struct body_decoder decoder;
    struct buf form;
    struct admin_call *call;
    struct outbox outbox;
};

static struct admin_connections *shared_by(const struct admin_connection *admin)
{
    return CONTAINER_OF(admin->connection.set, struct admin_connections, set);
}

static enum turn go(struct admin_connection *admin, enum admin_connection_state state)
{
    admin->state = state;
    return GO_ON;
}

static bool renew_call(struct admin_connection *admin)
{
    call_release(admin->call);
    admin->call = call_new(&shared_by(admin)->context, &admin->connection.task);
    return admin->call != NULL;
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

static enum turn start_reply(struct admin_connection *admin)
{
    write_reply(&admin->outbox.text, admin->call,
                !admin->request || admin->request->method != METHOD_HEAD);
    timeout_stop(&admin->connection.timeout);
    return go(admin, WRITING);
}

static enum turn refuse(struct admin_connection *admin, int status, const char *cause)
{
    call_refuse(admin->call, status, cause);
    return start_reply(admin);
}

static enum turn refuse_large_body(struct admin_connection *admin)
{
    return refuse(admin, 413, "The body is larger than 1 MiB.");
}

static enum turn await_request(struct downstream *connection)
{
    return downstream_can_receive(connection)
               ? downstream_wait(connection, WATCH_READ, ADMIN_IO_TIMEOUT_MS)
               : downstream_close(connection);
}

static enum turn read_head(struct admin_connection *admin)
{
    struct downstream *connection = &admin->connection;
    struct problem problem = {0};
    enum parse_result result = downstream_read_head(connection, &admin->request, &problem);
    if (result == PARSE_INCOMPLETE)
        return await_request(connection);
    const struct request *request = admin->request;
    if (result == PARSE_FAILED ||
        !guard_admits(&shared_by(admin)->guard, &admin->ends, request, &problem))
        return refuse(admin, problem.status, problem.cause);
    if (request->framing.length > ADMIN_BODY_MAX)
        return refuse_large_body(admin);

    /* Nothing has been sent yet, so the socket has room for this. */
    if (request->expects_continue)
        buf_add(&admin->outbox.text, STR("HTTP/1.1 100 Continue\r\n\r\n"));
    if (outbox_flush(&admin->outbox, &connection->transport) != IO_DONE)
        return downstream_close(connection);
    body_decoder_init(&admin->decoder, request->framing);
    return go(admin, READING_BODY);
}

static enum turn read_body(struct admin_connection *admin)
{
    struct downstream *connection = &admin->connection;
    enum body_result result = request_has_body(admin->request) ? BODY_MORE : BODY_END;
    downstream_receive(connection); /* once a turn, so that no sender can keep the loop */
    struct str input = downstream_input(connection);
    for (struct str rest = input, data; result == BODY_MORE && rest.len > 0;) {
        result = body_decode(&admin->decoder, &rest, &data);
        if (result == BODY_MALFORMED)
            return refuse(admin, 400, "The body's chunks are malformed.");
        buf_add(&admin->form, data);
    }
    downstream_consume(connection, input.len);
    if (admin->form.failed)
        return downstream_close(connection);
    if (admin->form.len > ADMIN_BODY_MAX)
        return refuse_large_body(admin);
    if (result == BODY_MORE)
        return await_request(connection);

    timeout_stop(&connection->timeout);
    admin->call->is_local = address_is_loopback(&admin->ends.remote);
    routes_dispatch(admin->call, admin->request, buf_str(&admin->form));
    return go(admin, WORKING);
}

static enum turn await_reply(struct admin_connection *admin)
{
    struct downstream *connection = &admin->connection;
    if (admin->call->status != 0)
        return start_reply(admin);
    if (!connection->timeout.expired)
        return downstream_wait(connection, 0, ADMIN_WORK_TIMEOUT_MS);
    if (!renew_call(admin))
        return downstream_close(connection);
    return refuse(admin, 504, "The disks have not answered in time. The work may still be done.");
}

static enum turn send_reply(struct admin_connection *admin)
{
    struct downstream *connection = &admin->connection;
    enum io_result result = outbox_flush(&admin->outbox, &connection->transport);
    if (result == IO_BLOCKED)
        return downstream_wait(connection, WATCH_WRITE, ADMIN_IO_TIMEOUT_MS);
    if (result != IO_DONE)
        return downstream_close(connection);
    transport_finish(&connection->transport);
    return go(admin, LINGERING);
}

static enum turn linger(struct admin_connection *admin)
{
    return downstream_linger(&admin->connection, ADMIN_IO_TIMEOUT_MS);
}

static void advance(struct downstream *connection)
{
    static enum turn (*const states[])(struct admin_connection *) = {
        [READING_HEAD] = read_head, [READING_BODY] = read_body, [WORKING] = await_reply,
        [WRITING] = send_reply,     [LINGERING] = linger,
    };
    struct admin_connection *admin = CONTAINER_OF(connection, struct admin_connection, connection);
    while (states[admin->state](admin) == GO_ON)
        continue;
}

static void release(struct downstream *connection)
{
    struct admin_connection *admin = CONTAINER_OF(connection, struct admin_connection, connection);
    call_release(admin->call);
    request_release(admin->request);
    buf_free(&admin->form);
    outbox_free(&admin->outbox);
}

void admin_connections_init(struct admin_connections *connections, struct loop *loop)
{
    static const struct downstream_kind kind = {sizeof(struct admin_connection), advance, release};
    downstream_set_init(&connections->set, &kind, loop);
}

void admin_connections_interrupt(struct admin_connections *connections)
{
    LIST_EACH (link, &connections->set.open) {
        struct admin_connection *admin =
            CONTAINER_OF(link, struct admin_connection, connection.link);
        if (admin->state != WORKING)
            continue;
        if (renew_call(admin))
            refuse(admin, 503, CALL_INTERRUPTED);
        else
            go(admin, LINGERING);
        task_post(&admin->connection.task);
    }
}

/* Refusing the newcomer instead would let a few idle connections fail every health check. */
static void make_room(struct downstream_set *set)
{
    LIST_EACH (link, &set->open) {
        struct admin_connection *admin =
            CONTAINER_OF(link, struct admin_connection, connection.link);
        if (admin->state != WORKING) {
            downstream_destroy(&admin->connection);
            return;
        }
    }
}

void admin_connections_accept(struct admin_connections *connections, const struct arrival *arrival)
{
    if (connections->set.count >= ADMIN_CONNECTIONS_MAX)
        make_room(&connections->set);
    struct downstream *connection = downstream_arrive(&connections->set, arrival);
    if (!connection)
        return;
    struct admin_connection *admin = CONTAINER_OF(connection, struct admin_connection, connection);
    admin->ends.remote = arrival->address;
    downstream_open(connection);
    if (!renew_call(admin) || !downstream_local_address(connection, &admin->ends.local))
        downstream_destroy(connection);
}
