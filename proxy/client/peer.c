#include "proxy/client/peer.h"

bool peer_can_receive(const struct peer *peer)
{
    /* One byte more than a head may have is enough to refuse it. */
    return !peer->has_closed && !peer->is_broken && peer_input(peer).len <= REQUEST_HEAD_MAX;
}

bool peer_receive(struct peer *peer)
{
    if (!peer_can_receive(peer))
        return false;
    char *scratch = peer->frontend->scratch;
    size_t count;
    enum io_result result = transport_read(&peer->transport, scratch, REQUEST_HEAD_MAX, &count);
    if (result == IO_DONE) {
        buf_drop_front(&peer->input, peer->consumed);
        peer->consumed = 0;
        buf_add(&peer->input, (struct str){scratch, count});
    }
    peer->has_closed = result == IO_CLOSED;
    peer->is_broken = result == IO_FAILED || peer->input.failed;
    return result == IO_DONE && !peer->is_broken;
}

struct str peer_input(const struct peer *peer)
{
    return str_skip(buf_str(&peer->input), peer->consumed);
}

void peer_consume(struct peer *peer, size_t count)
{
    peer->consumed += count;
    if (peer->consumed == peer->input.len) {
        buf_free(&peer->input);
        peer->consumed = 0;
    }
}
