#include "proxy/cache/fill/widening.h"

#include "proxy/http/secrets.h"

/*
 * A rule that ignores the query is there to have such URLs cached. A registry's tokens are good for
 * any part of a file.
 */
bool widening_is_safe(const struct query *query)
{
    if (query_is_for_file(query))
        return true;
    return !fields_have(&query->origin_request.request->fields, FIELD_BIT(AUTHORIZATION)) &&
           !query->has_credentials &&
           (query->ruling.ignores_query || !secret_is_in_query(query->origin_request.url.path));
}

static struct range widen(struct range range)
{
    /* Where a suffix starts is not known yet, but the slice before it holds a boundary. */
    if (range.is_suffix)
        return (struct range){true, {0, range.span.end + SLICE_SIZE}};
    uint64_t end =
        range.span.end == LENGTH_UNKNOWN ? LENGTH_UNKNOWN : slice_ceiling(range.span.end);
    return (struct range){false, {slice_floor(range.span.start), end}};
}

bool widening_apply(const struct request *request, struct range *widened)
{
    struct range first;
    size_t count = range_first(fields_get(&request->fields, FIELD_RANGE), &first);
    if (count == 0)
        return false;
    *widened = widen(first);
    return count > 1 || widened->span.start != first.span.start ||
           widened->span.end != first.span.end;
}

/* Some origins ignore a range that passes the end. A near one can be cut out of their 200. */
static bool is_ignored_for_its_end(const struct request *request, uint64_t length)
{
    struct range widened;
    struct span span;
    if (!widening_apply(request, &widened) || widened.span.end == LENGTH_UNKNOWN ||
        widened.span.end <= length)
        return false;
    return !range_is_within(fields_get(&request->fields, FIELD_RANGE), length,
                            (struct span){0, length}, &span) ||
           span.start > SKIP_MAX;
}

bool widening_is_refused(const struct request *request, const struct response *response)
{
    if (response->status == 200 && response->framing.kind == FRAMING_LENGTH)
        return is_ignored_for_its_end(request, response->framing.length);
    return response->status >= 400;
}
