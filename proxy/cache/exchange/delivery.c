#include "proxy/cache/exchange/delivery.h"

#include <inttypes.h>

#include "proxy/http/stored_head.h"
#include "proxy/http/validator.h"

#define BOUNDARY "wisecache-%016" PRIx64

/* The text before a part, or after the last if `index` is the count. */
static void write_delimiter(const struct delivery *delivery, size_t index, struct buf *out)
{
    buf_printf(out, "%s--" BOUNDARY, index > 0 ? "\r\n" : "", delivery->boundary);
    if (index == delivery->part_count) {
        buf_add(out, STR("--\r\n"));
        return;
    }
    buf_add(out, STR("\r\n"));
    if (delivery->content_type.bytes.len > 0)
        field_write(out, STR("Content-Type"), delivery->content_type.bytes);
    content_range_write(out, delivery->parts[index], delivery->length);
    buf_add(out, STR("\r\n"));
}

static bool prepare_parts(struct delivery *delivery, const struct span *spans, size_t count,
                          const struct response *stored)
{
    struct str type = fields_get(&stored->fields, FIELD_CONTENT_TYPE);
    delivery->parts = malloc(count * sizeof *spans);
    if (!delivery->parts || (type.len > 0 && !piece_copy(&delivery->content_type, type)))
        return false;
    memcpy(delivery->parts, spans, count * sizeof *spans);
    delivery->recovery.parts = delivery->parts;
    delivery->part_count = delivery->recovery.part_count = count;
    delivery->boundary = random_number();
    delivery->span = (struct span){0};

    struct buf text = {0};
    bool is_measured = true;
    delivery->framing.length = 0;
    for (size_t i = 0; i <= count; i++) {
        buf_clear(&text);
        write_delimiter(delivery, i, &text);
        is_measured &= !text.failed;
        delivery->framing.length += text.len + (i < count ? spans[i].end - spans[i].start : 0);
    }
    buf_free(&text);
    return is_measured;
}

static bool prepare_ranges(struct delivery *delivery, struct str value,
                           const struct response *stored)
{
    struct span spans[RANGES_MAX];
    size_t count;
    enum range_result result = range_resolve(value, delivery->length, spans, &count);
    if (result == RANGE_IGNORED) {
        delivery->doubts_range = range_has_too_many(value);
        return true;
    }
    delivery->recovery.is_ranged = true;
    delivery->status = result == RANGE_SATISFIABLE ? 206 : 416;
    delivery->span = result == RANGE_SATISFIABLE ? spans[0] : (struct span){0};
    delivery->framing.length = delivery->span.end - delivery->span.start;
    return result != RANGE_SATISFIABLE || count == 1 ||
           prepare_parts(delivery, spans, count, stored);
}

static void prepare_no_body(struct delivery *delivery, int status)
{
    delivery->status = status;
    delivery->framing = (struct framing){FRAMING_NONE, 0};
    delivery->span = (struct span){0};
}

bool delivery_prepare(struct delivery *delivery, const struct request *request,
                      const struct entry *object, enum range_use use)
{
    uint64_t length = object->facts.length;
    delivery_free(delivery);
    *delivery = (struct delivery){
        .status = object->facts.status,
        .framing = {length == LENGTH_UNKNOWN ? FRAMING_CHUNKED : FRAMING_LENGTH, length},
        .length = length,
        .span = {0, length},
        .recovery.length = length,
    };
    if (request->method == METHOD_HEAD || delivery->status == 204)
        prepare_no_body(delivery, delivery->status);

    const struct fields *fields = &request->fields;
    bool has_range = use != RANGE_NEVER && fields_have(fields, FIELD_BIT(RANGE)) &&
                     delivery->status == 200 && delivery->framing.kind != FRAMING_NONE;
    if (!has_range && !fields_have(fields, FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE)))
        return true;
    struct response stored;
    if (!entry_parse_head(object, &stored))
        return true;
    if (validator_not_modified(fields, &stored))
        prepare_no_body(delivery, 304);
    else if (has_range && length != LENGTH_UNKNOWN &&
             (use == RANGE_ALWAYS || validator_allows_range(fields, &stored)))
        return prepare_ranges(delivery, fields_get(fields, FIELD_RANGE), &stored);
    else
        delivery->doubts_range = has_range && !validator_is_weak_if_range(fields);
    return true;
}

void delivery_free(struct delivery *delivery)
{
    recovery_end(&delivery->recovery);
    if (!delivery->parts)
        return;
    piece_release(&delivery->content_type);
    free(delivery->parts);
    delivery->parts = NULL;
}

struct span delivery_extent(const struct delivery *delivery)
{
    return delivery->parts ? range_extent(delivery->parts, delivery->part_count) : delivery->span;
}

bool delivery_find_gap(const struct delivery *delivery, struct reader *reader, uint64_t from,
                       struct span *gap)
{
    for (size_t i = 0; i <= delivery->part_count; i++) {
        struct span wanted = i < delivery->part_count ? delivery->parts[i] : delivery->span;
        wanted.start = wanted.start > from ? wanted.start : from;
        if (wanted.start < wanted.end && reader_find_gap(reader, wanted, gap))
            return true;
    }
    return false;
}

static void write_partial_head(const struct delivery *delivery, const struct response *stored,
                               struct buf *out)
{
    status_line_write(out, delivery->status, str_of(status_reason(delivery->status)));
    if (delivery->status == 416)
        fields_write_only(out, &stored->fields, FIELD_BIT(DATE));
    else
        fields_write(out, &stored->fields,
                     FIELD_BIT(CONTENT_RANGE) | (delivery->parts ? FIELD_BIT(CONTENT_TYPE) : 0));
    if (delivery->parts)
        buf_printf(out, "Content-Type: multipart/byteranges; boundary=" BOUNDARY "\r\n",
                   delivery->boundary);
    else
        content_range_write(out, delivery->span, delivery->length);
}

void delivery_write_head(const struct delivery *delivery, const struct entry *object,
                         struct buf *out)
{
    struct response stored;
    if (delivery->status == object->facts.status) {
        buf_add(out, object->text);
        bool answers_head = delivery->framing.kind == FRAMING_NONE && delivery->status != 204;
        if (answers_head && delivery->length != LENGTH_UNKNOWN)
            buf_printf(out, "Content-Length: %" PRIu64 "\r\n", delivery->length);
    } else if (!entry_parse_head(object, &stored)) {
        out->failed = true;
    } else if (delivery->status == 304) {
        stored_head_write_not_modified(out, &stored);
    } else {
        write_partial_head(delivery, &stored, out);
    }
}

static enum read_result begin_part(struct delivery *delivery, struct piece *piece)
{
    struct buf text = {0};
    size_t index = delivery->parts_begun++;
    write_delimiter(delivery, index, &text);
    if (index < delivery->part_count)
        delivery->span = delivery->parts[index];
    bool is_made = !text.failed && piece_copy(piece, buf_str(&text));
    buf_free(&text);
    return is_made ? READ_BYTES : READ_FAILED;
}

enum read_result delivery_next(struct delivery *delivery, struct reader *reader,
                               struct piece *piece)
{
    if (delivery->span.start == delivery->span.end) {
        bool has_more = delivery->parts && delivery->parts_begun <= delivery->part_count;
        return has_more ? begin_part(delivery, piece) : READ_END;
    }
    enum read_result reading = recovery_read(&delivery->recovery, reader, delivery->span, piece);
    if (reading != READ_BYTES)
        return reading;
    delivery->has_fetched = fill_has_fetched_for(&reader->follower, reader->object->facts.version,
                                                 delivery->span.start);
    delivery->span.start += piece->bytes.len;
    return reading;
}
