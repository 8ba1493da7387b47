#include "proxy/client/connection.h"

bool client_can_receive(const struct client_connection *connection)
{
    /* One byte more than a head may have is enough to refuse it. */
    return !connection->has_closed && !connection->is_broken &&
           client_input(connection).len <= REQUEST_HEAD_MAX;
}

bool client_receive(struct client_connection *connection)
{
    if (!client_can_receive(connection))
        return false;
    char *scratch = connection->frontend->scratch;
    size_t count;
    enum io_result result =
        transport_read(&connection->transport, scratch, REQUEST_HEAD_MAX, &count);
    if (result == IO_DONE) {
        buf_drop_front(&connection->input, connection->consumed);
        connection->consumed = 0;
        buf_add(&connection->input, (struct str){scratch, count});
    }
    connection->has_closed = result == IO_CLOSED;
    connection->is_broken = result == IO_FAILED || connection->input.failed;
    return result == IO_DONE && !connection->is_broken;
}

struct str client_input(const struct client_connection *connection)
{
    return str_skip(buf_str(&connection->input), connection->consumed);
}

void client_consume(struct client_connection *connection, size_t count)
{
    connection->consumed += count;
    if (connection->consumed == connection->input.len) {
        buf_free(&connection->input);
        connection->consumed = 0;
    }
}
