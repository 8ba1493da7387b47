#include "proxy/cache/fill/order.h"

#include "proxy/http/validator.h"

#define CONDITIONS (FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE))

/* Whole slices, so that all of the reply can be stored. */
static struct range widen(struct range range)
{
    /* Where a suffix starts is not known yet, but the slice before it holds a boundary. */
    if (range.is_suffix)
        return (struct range){true, {0, range.span.end + SLICE_SIZE}};
    uint64_t end =
        range.span.end == LENGTH_UNKNOWN ? LENGTH_UNKNOWN : slice_ceiling(range.span.end);
    return (struct range){false, {slice_floor(range.span.start), end}};
}

/* Of several ranges only the first is asked for. The others become gaps of the new object. */
static field_set write_range(const struct order *order, const struct request *request,
                             struct buf *out)
{
    struct range first;
    if (order->keeps_range || !fields_have(&request->fields, FIELD_BIT(RANGE)) ||
        range_first(fields_get(&request->fields, FIELD_RANGE), &first) == 0)
        return 0;
    range_write(out, widen(first));
    return FIELD_BIT(RANGE);
}

field_set order_write_fields(const struct order *order, const struct request *request,
                             struct buf *out)
{
    /* A client's own conditions go with it: its 304 is cheaper than a copy that nobody wants. */
    if (order->purpose == ORDER_FETCH)
        return write_range(order, request, out);

    struct response stored;
    if (!entry_parse_head(order->stored, &stored)) {
        out->failed = true;
        return 0;
    }
    if (order->purpose == ORDER_VALIDATE) {
        validator_write_conditions(out, &stored);
        return CONDITIONS | write_range(order, request, out);
    }
    range_write(out, (struct range){false, order->gap});
    field_write(out, STR("If-Range"), validator_strong(&stored));
    return CONDITIONS | FIELD_BIT(RANGE) | FIELD_BIT(IF_RANGE);
}
