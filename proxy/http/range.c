#include "proxy/http/range.h"

#include "proxy/http/syntax.h"

/* No object is larger, so a greater position can be read as this one. */
static const uint64_t position_max = INT64_MAX;

static bool read_range(struct str text, struct range *range)
{
    if (!str_contains(text, '-'))
        return false;
    struct str first = str_cut(&text, '-');
    *range = (struct range){.is_suffix = first.len == 0, .span.end = LENGTH_UNKNOWN};
    if (range->is_suffix)
        return syntax_read_number(text, position_max, &range->span.end);
    if (!syntax_read_number(first, position_max, &range->span.start))
        return false;
    if (text.len == 0)
        return true;
    uint64_t last;
    if (!syntax_read_number(text, position_max, &last) || last < range->span.start)
        return false;
    range->span.end = last + 1;
    return true;
}

/* Returns how many there are, or 0 if one is malformed. Keeps the first RANGES_MAX. */
static size_t read_all_ranges(struct str value, struct range ranges[RANGES_MAX])
{
    if (!syntax_skip_prefix(&value, STR("bytes=")))
        return 0;
    size_t count = 0;
    while (value.len > 0) {
        struct str member = str_trim(str_cut(&value, ','));
        struct range excess;
        if (member.len > 0 && !read_range(member, count < RANGES_MAX ? &ranges[count] : &excess))
            return 0;
        count += member.len > 0;
    }
    return count;
}

/* Returns how many there are, or 0 if the field must be ignored. */
static size_t read_ranges(struct str value, struct range ranges[RANGES_MAX])
{
    size_t count = read_all_ranges(value, ranges);
    return count <= RANGES_MAX ? count : 0;
}

bool range_has_too_many(struct str value)
{
    struct range ranges[RANGES_MAX];
    return read_all_ranges(value, ranges) > RANGES_MAX;
}

size_t range_first(struct str value, struct range *first)
{
    struct range ranges[RANGES_MAX];
    size_t count = read_ranges(value, ranges);
    if (count > 0)
        *first = ranges[0];
    return count;
}

static struct span span_within(struct range range, uint64_t length)
{
    uint64_t end = range.span.end < length ? range.span.end : length;
    if (range.is_suffix)
        return (struct span){length - end, length};
    return (struct span){range.span.start, end};
}

enum range_result range_resolve(struct str value, uint64_t length, struct span spans[RANGES_MAX],
                                size_t *count)
{
    struct range ranges[RANGES_MAX];
    size_t asked = read_ranges(value, ranges), kept = 0;
    uint64_t allowance = 2 * length; /* any two may overlap (RFC 9110 section 14.2) */
    *count = 0;
    for (size_t i = 0; i < asked; i++) {
        /* The end of an empty body is satisfiable, but no Content-Range can describe it. */
        if (length == 0 && ranges[i].is_suffix && ranges[i].span.end > 0)
            return RANGE_IGNORED;
        struct span span = span_within(ranges[i], length);
        if (span.start >= span.end)
            continue;
        if (span.end - span.start > allowance)
            return RANGE_IGNORED;
        allowance -= span.end - span.start;
        spans[kept++] = span;
    }
    *count = kept;
    if (asked == 0)
        return RANGE_IGNORED;
    return kept > 0 ? RANGE_SATISFIABLE : RANGE_UNSATISFIABLE;
}

struct span range_extent(const struct span *spans, size_t count)
{
    struct span extent = spans[0];
    for (size_t i = 1; i < count; i++) {
        extent.start = spans[i].start < extent.start ? spans[i].start : extent.start;
        extent.end = spans[i].end > extent.end ? spans[i].end : extent.end;
    }
    return extent;
}

bool range_is_within(struct str value, uint64_t length, struct span part, struct span *span)
{
    struct span spans[RANGES_MAX];
    size_t count;
    if (range_resolve(value, length, spans, &count) != RANGE_SATISFIABLE || count != 1)
        return false;
    *span = spans[0];
    return span->start >= part.start && span->end <= part.end;
}

bool range_of_reply(const struct response *response, struct span *part, uint64_t *length)
{
    const struct framing *framing = &response->framing;
    uint64_t size = framing->kind == FRAMING_LENGTH ? framing->length
                    : framing->kind == FRAMING_NONE ? 0
                                                    : LENGTH_UNKNOWN;
    *part = (struct span){0, size};
    *length = size;
    return response->status != 206 ||
           (content_range_parse(fields_get(&response->fields, FIELD_CONTENT_RANGE), part, length) &&
            (size == LENGTH_UNKNOWN || size == part->end - part->start));
}

bool content_range_parse(struct str value, struct span *span, uint64_t *length)
{
    uint64_t first, last, total;
    if (!syntax_skip_prefix(&value, STR("bytes ")) ||
        !str_to_number(str_cut(&value, '-'), &first) ||
        !str_to_number(str_cut(&value, '/'), &last) || !str_to_number(value, &total) ||
        first > last || last >= total)
        return false;
    *span = (struct span){first, last + 1};
    *length = total;
    return true;
}

static void write_span(struct buf *out, struct span span)
{
    buf_add_number(out, span.start);
    buf_add_char(out, '-');
    if (span.end != LENGTH_UNKNOWN)
        buf_add_number(out, span.end - 1);
}

void content_range_write(struct buf *out, struct span span, uint64_t length)
{
    buf_add(out, STR("Content-Range: bytes "));
    if (span.start < span.end)
        write_span(out, span);
    else
        buf_add_char(out, '*');
    buf_add_char(out, '/');
    buf_add_number(out, length);
    buf_add(out, STR("\r\n"));
}

void range_write(struct buf *out, struct range range)
{
    buf_add(out, STR("Range: bytes="));
    if (range.is_suffix) {
        buf_add_char(out, '-');
        buf_add_number(out, range.span.end);
    } else {
        write_span(out, range.span);
    }
    buf_add(out, STR("\r\n"));
}
