#include "proxy/cache/fill/fetch_plan.h"

#include "proxy/cache/fill/widening.h"
#include "proxy/http/validator.h"

static field_set write_range(const struct fetch_plan *plan, const struct request *request,
                             struct buf *out)
{
    struct range widened;
    if (plan->keeps_range || !fields_have(&request->fields, FIELD_BIT(RANGE)) ||
        !widening_apply(request, &widened))
        return 0;
    range_write(out, widened);
    return FIELD_BIT(RANGE);
}

static field_set write_gap(const struct fetch_plan *plan, struct buf *out)
{
    if (plan->keeps_range)
        return 0;
    if (plan->gap.start < plan->gap.end)
        range_write(out, (struct range){false, plan->gap});
    return FIELD_BIT(RANGE);
}

/*
 * With If-Range, a server that has another validator sends the whole. That saves a request only if
 * the client wants the whole, and its part could not have been joined.
 */
struct str fetch_plan_if_range(const struct fetch_plan *plan, const struct query *query,
                               const struct response *stored)
{
    bool may_join_others =
        query->ruling.freshness.immutable ||
        (fields_have(&stored->fields, FIELD_BIT(ETAG)) && validator_has_strong_date(stored));
    if (plan->keeps_range || may_join_others ||
        fields_have(&query->origin_request.request->fields, FIELD_BIT(RANGE)))
        return STR("");
    return validator_strong(stored);
}

field_set fetch_plan_write_fields(const struct fetch_plan *plan, const struct query *query,
                                  struct buf *out)
{
    const struct request *request = query->origin_request.request;
    /* A client's own conditions go with it: its 304 is cheaper than a copy that nobody wants. */
    if (plan->purpose == PLAN_FETCH || (plan->purpose == PLAN_RESUME && plan->keeps_range))
        return write_range(plan, request, out);
    if (plan->purpose == PLAN_RESTART)
        return PLAN_CONDITIONS | write_gap(plan, out);

    struct response stored;
    if (!entry_parse_head(plan->stored, &stored)) {
        out->failed = true;
        return 0;
    }
    if (plan->purpose == PLAN_VALIDATE) {
        validator_write_conditions(out, &stored);
        return (PLAN_CONDITIONS & ~FIELD_BIT(IF_RANGE)) | write_range(plan, request, out);
    }
    struct str condition = fetch_plan_if_range(plan, query, &stored);
    if (condition.len > 0)
        field_write(out, STR("If-Range"), condition);
    return PLAN_CONDITIONS | write_gap(plan, out);
}

field_set fetch_plan_write_coding(const struct query *query, struct buf *out)
{
    if (!query_is_for_file(query))
        return 0;
    field_write(out, STR("Accept-Encoding"), STR("identity"));
    return FIELD_BIT(ACCEPT_ENCODING);
}
