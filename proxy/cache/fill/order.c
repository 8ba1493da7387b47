#include "proxy/cache/fill/order.h"

#include "proxy/cache/fill/widening.h"
#include "proxy/http/validator.h"

static field_set write_range(const struct order *order, const struct request *request,
                             struct buf *out)
{
    struct range widened;
    if (order->keeps_range || !fields_have(&request->fields, FIELD_BIT(RANGE)) ||
        !widening_apply(request, &widened))
        return 0;
    range_write(out, widened);
    return FIELD_BIT(RANGE);
}

static field_set write_gap(const struct order *order, struct buf *out)
{
    if (order->keeps_range)
        return 0;
    if (order->gap.start < order->gap.end)
        range_write(out, (struct range){false, order->gap});
    return FIELD_BIT(RANGE);
}

/*
 * With If-Range, a server that has another validator sends the whole. That saves a request only if
 * the client wants the whole, and its part could not have been joined.
 */
struct str order_if_range(const struct order *order, const struct query *query,
                          const struct response *stored)
{
    bool may_join_others =
        query->ruling.freshness.immutable ||
        (fields_have(&stored->fields, FIELD_BIT(ETAG)) && validator_has_strong_date(stored));
    if (order->keeps_range || may_join_others ||
        fields_have(&query->errand.request->fields, FIELD_BIT(RANGE)))
        return STR("");
    return validator_strong(stored);
}

field_set order_write_fields(const struct order *order, const struct query *query, struct buf *out)
{
    const struct request *request = query->errand.request;
    /* A client's own conditions go with it: its 304 is cheaper than a copy that nobody wants. */
    if (order->purpose == ORDER_FETCH || (order->purpose == ORDER_RESUME && order->keeps_range))
        return write_range(order, request, out);
    if (order->purpose == ORDER_RESTART)
        return ORDER_CONDITIONS | write_gap(order, out);

    struct response stored;
    if (!entry_parse_head(order->stored, &stored)) {
        out->failed = true;
        return 0;
    }
    if (order->purpose == ORDER_VALIDATE) {
        validator_write_conditions(out, &stored);
        return (ORDER_CONDITIONS & ~FIELD_BIT(IF_RANGE)) | write_range(order, request, out);
    }
    struct str condition = order_if_range(order, query, &stored);
    if (condition.len > 0)
        field_write(out, STR("If-Range"), condition);
    return ORDER_CONDITIONS | write_gap(order, out);
}
