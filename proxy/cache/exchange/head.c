/* What an exchange has come to: the head of its reply. */
#include "proxy/cache/exchange/state.h"

#include "proxy/cache/exchange/peer.h"
#include "proxy/log/counters.h"

static struct reply write_delivered_head(struct exchange *exchange, struct buf *out)
{
    struct cache_status *status = &exchange->status;
    const struct entry *object = exchange->reader.object;
    struct freshness freshness = query_freshness(&exchange->query, object);
    int64_t age = freshness_age(&freshness, exchange->now_ms);
    delivery_write_head(&exchange->delivery, object, out);
    buf_add(out, buf_str(&exchange->leader.own_fields));
    status->has_ttl = status->forward == FORWARD_NONE || status->is_stale_on_error;
    status->ttl = (int64_t)freshness.lifetime - age;

    if (!exchange->leader.is_first_hand) {
        buf_add(out, STR("Age: "));
        buf_add_number(out, (uint64_t)age);
        buf_add(out, STR("\r\n"));
    }
    return (struct reply){exchange->delivery.status, exchange->delivery.framing};
}

struct reply exchange_write_bare_head(struct exchange *exchange, struct buf *out)
{
    if (exchange->state == DELIVERING)
        return write_delivered_head(exchange, out);
    if (exchange->state == RELAYING_PEER)
        return peers_of(exchange)->write_head(exchange->remote, out);
    relay_write_head(&exchange->relay, out);
    return (struct reply){exchange->relay.status, exchange->relay.framing};
}

struct reply exchange_write_head(struct exchange *exchange, struct buf *out)
{
    struct reply reply = exchange_write_bare_head(exchange, out);
    bool is_http10 =
        exchange->state == RELAYING && fetch_head(exchange->relay.fetch).response->is_http10;
    upstream_write_via(&exchange->cache_loop->upstream, out, is_http10);
    cache_status_write(out, &exchange->status);
    if (exchange->status.unstored != STORABLE)
        counter_add(COUNTER_UNSTORED + exchange->status.unstored, 1);
    return reply;
}
