/* The input is the value of a Range or Content-Range field. */
#include "proxy/http/range.h"
#include "tests/fuzz/require.h"

static struct str value_of(const struct buf *line)
{
    struct str text = buf_str(line);
    str_cut(&text, ' ');
    return str_cut(&text, '\r');
}

static void check_span(struct span span, uint64_t length)
{
    REQUIRE(span.start < span.end && span.end <= length);
    struct buf line = {0};
    struct span read;
    uint64_t total;
    content_range_write(&line, span, length);
    REQUIRE(content_range_parse(value_of(&line), &read, &total));
    REQUIRE(read.start == span.start && read.end == span.end && total == length);
    buf_free(&line);
}

static void check_resolving(struct str value, size_t asked, uint64_t length)
{
    struct span spans[RANGES_MAX];
    size_t count;
    enum range_result result = range_resolve(value, length, spans, &count);
    REQUIRE(count <= asked && (count > 0) == (result == RANGE_SATISFIABLE));
    if (asked <= 1 && length > 0)
        REQUIRE((result == RANGE_IGNORED) == (asked == 0));
    uint64_t total = 0;
    for (size_t i = 0; i < count; i++) {
        check_span(spans[i], length);
        total += spans[i].end - spans[i].start;
        REQUIRE(total <= 2 * length);
    }
}

static void check_forwarding(struct range range)
{
    struct buf line = {0};
    struct range read;
    range_write(&line, range);
    REQUIRE(range_first(value_of(&line), &read) == 1 && read.is_suffix == range.is_suffix);
    REQUIRE(read.span.start == range.span.start && read.span.end == range.span.end);
    buf_free(&line);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const uint64_t lengths[] = {0, 1, 1000, (uint64_t)50 << 30, INT64_MAX};
    struct str value = {(const char *)data, size};
    struct range first;
    size_t asked = range_first(value, &first);
    REQUIRE(asked <= RANGES_MAX);
    if (asked > 0)
        check_forwarding(first);
    for (size_t i = 0; i < COUNT_OF(lengths); i++)
        check_resolving(value, asked, lengths[i]);

    struct span span;
    uint64_t length;
    if (content_range_parse(value, &span, &length))
        check_span(span, length);
    return 0;
}
