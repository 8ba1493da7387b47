#include "proxy/client/downstream.h"

#include <stdlib.h>
#include <unistd.h>

#include "base/budget.h"

void downstream_set_init(struct downstream_set *set, const struct downstream_kind *kind,
                         struct loop *loop)
{
    *set = (struct downstream_set){.kind = kind, .loop = loop};
    list_init(&set->open);
}

void downstream_set_wake(struct downstream_set *set)
{
    LIST_EACH (link, &set->open)
        task_post(&CONTAINER_OF(link, struct downstream, link)->task);
}

void downstream_set_close(struct downstream_set *set)
{
    for (struct list *link; (link = list_pop_front(&set->open));)
        downstream_destroy(CONTAINER_OF(link, struct downstream, link));
}

static void run(struct task *task)
{
    struct downstream *connection = CONTAINER_OF(task, struct downstream, task);
    connection->set->kind->advance(connection);
    if (connection->is_over)
        downstream_destroy(connection);
}

struct downstream *downstream_arrive(struct downstream_set *set, const struct arrival *arrival)
{
    struct downstream *connection = calloc(1, set->kind->size);
    if (!connection) {
        close(arrival->fd);
        return NULL;
    }
    connection->set = set;
    connection->arrival = *arrival;
    set->count++;
    task_init(&connection->task, set->loop, run);
    task_post(&connection->task);
    return connection;
}

void downstream_open(struct downstream *connection)
{
    list_push_back(&connection->set->open, &connection->link);
    transport_open_accepted(&connection->transport, connection->arrival.fd, &connection->task);
}

enum turn downstream_close(struct downstream *connection)
{
    connection->is_over = true;
    return WAIT;
}

void downstream_destroy(struct downstream *connection)
{
    list_unlink(&connection->link);
    connection->set->kind->release(connection);
    timeout_stop(&connection->timeout);
    transport_close(&connection->transport);
    task_cancel(&connection->task);
    buf_free(&connection->input);
    connection->set->count--;
    free(connection);
}

enum turn downstream_wait(struct downstream *connection, int events, uint64_t limit_ms)
{
    if (connection->timeout.expired)
        return downstream_close(connection);
    if (!timeout_is_running(&connection->timeout))
        timeout_start(&connection->timeout, &connection->task, limit_ms);
    transport_want(&connection->transport, events);
    return WAIT;
}

enum turn downstream_linger(struct downstream *connection, uint64_t limit_ms)
{
    downstream_consume(connection, downstream_input(connection).len);
    downstream_receive(connection);
    if (connection->has_closed || connection->is_broken)
        return downstream_close(connection);
    return downstream_wait(connection, WATCH_READ, limit_ms);
}

bool downstream_local_address(const struct downstream *connection, struct address *address)
{
    struct address local;
    socklen_t size = sizeof local;
    return getsockname(connection->transport.fd, &local.any, &size) == 0 &&
           address_from_socket(address, &local.any);
}

/* Input */

bool downstream_can_receive(const struct downstream *connection)
{
    /* One byte more than a head may have is enough to refuse it. */
    return !connection->has_closed && !connection->is_broken &&
           downstream_input(connection).len <= REQUEST_HEAD_MAX;
}

bool downstream_receive(struct downstream *connection)
{
    if (!downstream_can_receive(connection))
        return false;
    char bytes[REQUEST_HEAD_MAX]; /* so that an idle connection needs no buffer */
    size_t count, size = budget_share(BUDGET_PIECE_MIN, sizeof bytes, BUDGET_MOST);
    enum io_result result = transport_read(&connection->transport, bytes, size, &count);
    if (result == IO_DONE) {
        buf_drop_front(&connection->input, connection->consumed);
        connection->consumed = 0;
        buf_add(&connection->input, (struct str){bytes, count});
    }
    connection->has_closed = result == IO_CLOSED;
    connection->is_broken = result == IO_FAILED || connection->input.failed;
    return result == IO_DONE && !connection->is_broken;
}

struct str downstream_input(const struct downstream *connection)
{
    return str_skip(buf_str(&connection->input), connection->consumed);
}

void downstream_consume(struct downstream *connection, size_t count)
{
    connection->consumed += count;
    if (connection->consumed == connection->input.len) {
        buf_free(&connection->input);
        connection->consumed = 0;
    }
}

enum parse_result downstream_read_head(struct downstream *connection, struct request **request,
                                       struct problem *problem)
{
    enum parse_result result;
    size_t used;
    connection->scan.tls_site = connection->site;
    do {
        struct str input = downstream_input(connection);
        result = request_parse(&connection->scan, input, &used, request, problem);
    } while (result == PARSE_INCOMPLETE && downstream_receive(connection));
    if (result == PARSE_DONE) {
        downstream_consume(connection, used);
        connection->scan = (struct request_scan){0};
    }
    return result;
}

enum hello_result downstream_read_hello(struct downstream *connection, struct hello *hello)
{
    enum hello_result result;
    do
        result = hello_read(hello, downstream_input(connection));
    while (result == HELLO_INCOMPLETE && downstream_receive(connection));
    return result;
}

bool downstream_has_partial_head(const struct downstream *connection)
{
    return downstream_input(connection).len > connection->scan.start;
}
