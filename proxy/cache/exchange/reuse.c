/*
 * Which requests the store counts as hits, and so keeps their objects for. One download that comes
 * as many ranges finds its own beginning in the cache, and that is no reuse. So a request with a
 * range is counted only once its answer is known.
 */
#include "proxy/cache/exchange/state.h"

enum {
    CONTINUATION_MS = 60 * 1000 /* within which a download's next range is expected */
};

static bool has_range(const struct exchange *exchange)
{
    return fields_have(&request_of(exchange)->fields, FIELD_BIT(RANGE));
}

unsigned exchange_reuse_flag(const struct exchange *exchange)
{
    return exchange->reader.follower.is_background || has_range(exchange) ? LOOKUP_NO_REUSE : 0;
}

/* Only the hash is used. */
static struct key place_in(const struct entry *object, uint64_t offset)
{
    struct key_space space;
    return (struct key){.hash = key_of_slice(&space, object->facts.version, offset).hash};
}

void exchange_count_range(struct exchange *exchange)
{
    struct reader *reader = &exchange->reader;
    struct cache *cache = cache_of(exchange);
    if (!has_range(exchange) || reader->follower.is_background || !cache->catalog.store)
        return;
    struct loop *loop = exchange->consumer->loop;
    struct span extent = delivery_extent(&exchange->delivery);
    struct key start = place_in(reader->object, extent.start);
    reader->is_continuation = expiring_set_has(&cache->continuations, start, uv_now(&loop->uv));
    expiring_set_remove(&cache->continuations, start);

    const struct cache_status *status = &exchange->status;
    bool is_cached =
        status->forward == FORWARD_NONE || status->is_confirmed || status->is_stale_on_error;
    if (is_cached && !reader->is_continuation) {
        lookup_count_hit(&cache->catalog, reader->object, loop);
        if (exchange->query.variants)
            lookup_count_hit(&cache->catalog, exchange->query.variants, loop);
    } else if (extent.start < extent.end) {
        expiring_set_add(&cache->continuations, place_in(reader->object, extent.end),
                         uv_now(&loop->uv) + CONTINUATION_MS);
    }
}
