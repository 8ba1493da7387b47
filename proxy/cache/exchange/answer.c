/* Making sure of the bytes of an answer, and handing them out. */
#include "proxy/cache/exchange/state.h"

#include "proxy/cache/fill/widening.h"

enum {
    SETTLE_MS = 500
};

/* A missing slice is asked for before the head is sent, while a new version can still be served. */
static enum exchange_step fill_gap(struct exchange *exchange, struct span gap)
{
    if (exchange->status.is_stale_on_error) {
        problem_set(&exchange->problem, 502, "The origin has failed, and only a part is cached.");
        return go(exchange, FAILING);
    }
    entry_assign(&exchange->plan.stored, entry_hold(exchange->reader.object));
    exchange->plan.purpose = PLAN_RESUME;
    exchange->plan.gap = gap;
    return exchange_forward(exchange, FORWARD_PARTIAL);
}

/*
 * Finds a gap that the followed fill will not close. Once past a first one that it will, the search
 * is not repeated: the reader finds that fill again by itself.
 */
static bool find_open_gap(struct exchange *exchange, struct span *gap)
{
    struct reader *reader = &exchange->reader;
    if (exchange->has_looked_ahead || !delivery_find_gap(&exchange->delivery, reader, 0, gap))
        return false;
    uint64_t reach = fill_reach(&reader->follower, reader->object, gap->start);
    if (reach == gap->start)
        return true;
    exchange->has_looked_ahead = true;
    return delivery_find_gap(&exchange->delivery, reader, reach, gap);
}

/* Whether the reply that is being fetched answers the client's own If-Range. */
static bool has_origins_word(const struct exchange *exchange)
{
    return exchange->has_own_fill &&
           (exchange->plan.purpose != PLAN_RESUME || exchange->plan.keeps_range);
}

static bool should_ask_range(const struct exchange *exchange)
{
    return exchange->delivery.doubts_range && exchange->range_question == RANGE_UNASKED &&
           !has_origins_word(exchange) && !exchange->status.is_stale_on_error &&
           !exchange->query.directives.only_if_cached && !config_of(exchange)->origin.offline;
}

/* A gap has brought a new version, of which the reply needs more. */
static bool has_too_little(struct exchange *exchange)
{
    struct reader *reader = &exchange->reader;
    if (exchange->plan.purpose != PLAN_RESUME || !exchange->has_own_fill ||
        !exchange->leader.is_first_hand || exchange->leader.status != 206)
        return false;
    struct span extent = delivery_extent(&exchange->delivery);
    return fill_reach(&reader->follower, reader->object, extent.start) < extent.end;
}

static bool is_plain_hit(const struct exchange *exchange)
{
    return exchange_may_skip_disk(exchange) && !exchange->has_own_fill &&
           !exchange->reader.follower.fill && !exchange->status.is_stale_on_error;
}

/* Whether it is a plain hit on a large object whose first slice is on stalled disks. */
static bool has_stalled_slice(const struct exchange *exchange)
{
    const struct store *store = cache_of(exchange)->catalog.store;
    return store && store_is_stalled(store) && is_plain_hit(exchange) &&
           !reader_is_in_memory(&exchange->reader, delivery_extent(&exchange->delivery).start);
}

/* A body that lies in its object is held whole, for as long as its client takes. */
static bool has_body_beyond_budget(const struct exchange *exchange)
{
    const struct entry *object = exchange->reader.object;
    struct span extent = delivery_extent(&exchange->delivery);
    return exchange->status.from_disk && extent.end - extent.start > READER_PART_MIN &&
           entry_has_whole_body(object) && !budget_has_room(0, BUDGET_ALL) &&
           exchange->status.forward == FORWARD_NONE && is_plain_hit(exchange);
}

enum exchange_step exchange_prepare(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct reader *reader = &exchange->reader;
    struct delivery *delivery = &exchange->delivery;
    bool is_granted = has_origins_word(exchange) && exchange->leader.status == 206;
    if (!delivery_prepare(delivery, request_of(exchange), reader->object,
                          is_granted ? RANGE_ALWAYS : RANGE_IF_VALID))
        return run_out_of_memory(exchange);
    if (has_stalled_slice(exchange))
        return exchange_skip_disk(exchange, UNSTORED_SLOW_DISK);
    if (has_body_beyond_budget(exchange))
        return exchange_skip_disk(exchange, UNSTORED_LOW_MEMORY);
    reader_hold_in_store(reader, delivery_extent(delivery));
    if (should_ask_range(exchange))
        return exchange_ask_range(exchange);
    if (has_too_little(exchange)) {
        exchange->stands_alone = true;
        return exchange_fetch_anew(exchange);
    }
    if (exchange->has_own_fill && exchange->leader.status == 200 &&
        delivery_extent(delivery).start > SKIP_MAX) {
        delivery_prepare(delivery, request_of(exchange), reader->object, RANGE_NEVER);
        reader_hold_in_store(reader, delivery_extent(delivery));
    }

    struct span gap;
    if (!exchange->has_own_fill && find_open_gap(exchange, &gap))
        return fill_gap(exchange, gap);
    exchange->status.from_disk |= !reader_is_in_memory(reader, delivery_extent(delivery).start);
    return go(exchange, exchange->has_own_fill ? SENDING_HEAD : HOLDING_SLICES);
}

enum exchange_step exchange_hold_slices(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    struct span gap;
    enum progress progress =
        reader_hold_slices(&exchange->reader, delivery_extent(&exchange->delivery), &gap);
    if (progress == PROGRESS_WAITING)
        return EXCHANGE_WAIT;
    return progress == PROGRESS_DONE ? go(exchange, SENDING_HEAD) : fill_gap(exchange, gap);
}

/*
 * Once a client has been told that a fresh reply no longer holds, a crash should not bring it back.
 * That is rare enough to wait for, briefly, unless the disks are behind. A stale reply that came
 * back would only be revalidated again.
 */
enum exchange_step exchange_send_head(struct exchange *exchange, struct piece *piece)
{
    (void)piece;
    const struct catalog *catalog = &cache_of(exchange)->catalog;
    if (exchange->has_invalidated &&
        (catalog->queue || (catalog->store && !store_is_busy(catalog->store)))) {
        durable_wait_start(&exchange->settling, catalog, exchange->consumer);
        timeout_start(&exchange->deadline, exchange->consumer, SETTLE_MS);
    }
    exchange->has_invalidated = false;
    if (durable_wait_progress(&exchange->settling) == PROGRESS_WAITING &&
        !exchange->deadline.expired)
        return EXCHANGE_WAIT;
    if (exchange->remote && peers_of(exchange)->is_invalidating(exchange->remote))
        return EXCHANGE_WAIT;
    timeout_stop(&exchange->deadline);
    exchange->state = exchange->relay.fetch ? RELAYING : DELIVERING;
    if (exchange->state == DELIVERING)
        exchange_count_range(exchange);
    return EXCHANGE_HEAD;
}

enum exchange_step exchange_deliver(struct exchange *exchange, struct piece *piece)
{
    static const enum exchange_step steps[] = {
        [READ_BYTES] = EXCHANGE_BODY,
        [READ_WAIT] = EXCHANGE_WAIT,
        [READ_END] = EXCHANGE_END,
        [READ_FAILED] = EXCHANGE_FAILED,
    };
    return steps[delivery_next(&exchange->delivery, &exchange->reader, piece)];
}

enum exchange_step exchange_relay(struct exchange *exchange, struct piece *piece)
{
    static const enum exchange_step steps[] = {
        [FETCH_WAIT] = EXCHANGE_WAIT,
        [FETCH_BODY] = EXCHANGE_BODY,
        [FETCH_END] = EXCHANGE_END,
        [FETCH_FAILED] = EXCHANGE_FAILED,
    };
    return steps[relay_next(&exchange->relay, piece)];
}
