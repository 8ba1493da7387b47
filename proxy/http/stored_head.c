#include "proxy/http/stored_head.h"

#include "proxy/http/date.h"

/* Room for a status line's fixed part, and for the Date and Age that may be added. */
enum {
    SPARE_FIELDS = 2,
    SPARE_BYTES = 128,
};

static const field_set never_stored =
    FIELD_BIT(AGE) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(SET_COOKIE);

bool stored_head_fits(const struct response *response)
{
    const struct fields *fields = &response->fields;
    size_t size = response->reason.len + SPARE_BYTES;
    for (size_t i = 0; i < fields->count; i++)
        size += fields->items[i].name.len + fields->items[i].value.len + sizeof ": \r\n" - 1;
    return fields->count + SPARE_FIELDS <= FIELDS_MAX && size <= STORED_HEAD_MAX;
}

static void supply_date(struct buf *out, const struct response *response, int64_t now)
{
    if (fields_have(&response->fields, FIELD_BIT(DATE)))
        return;
    buf_add(out, STR("Date: "));
    date_write(out, now);
    buf_add(out, STR("\r\n"));
}

void stored_head_write(struct buf *out, const struct response *response, int64_t now)
{
    if (response->status == 206) {
        status_line_write(out, 200, STR("OK"));
        fields_write(out, &response->fields, never_stored | FIELD_BIT(CONTENT_RANGE));
    } else {
        status_line_write(out, response->status, response->reason);
        fields_write(out, &response->fields, never_stored);
    }
    supply_date(out, response, now);
}

/* The fields of an update that are not taken over. */
static field_set ignored_in(const struct response *update)
{
    field_set ignored = FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(SET_COOKIE) |
                        FIELD_BIT(CONTENT_ENCODING) | FIELD_BIT(CONTENT_RANGE) | FIELD_BIT(ETAG);
    bool is_multipart =
        update->status == 206 && !fields_have(&update->fields, FIELD_BIT(CONTENT_RANGE));
    return is_multipart ? ignored | FIELD_BIT(CONTENT_TYPE) : ignored;
}

static bool is_replaced(const struct field *field, const struct fields *update, field_set ignored)
{
    if (field_set_has(ignored, field->id))
        return false;
    for (size_t i = 0; i < update->count; i++) {
        if (!update->items[i].hop_by_hop && str_equal_nocase(update->items[i].name, field->name))
            return true;
    }
    return false;
}

void stored_head_merge(struct buf *out, const struct response *stored,
                       const struct response *update, int64_t now)
{
    field_set ignored = ignored_in(update);
    status_line_write(out, stored->status, stored->reason);
    for (size_t i = 0; i < stored->fields.count; i++) {
        const struct field *field = &stored->fields.items[i];
        if (!field->hop_by_hop && !field_set_has(never_stored | FIELD_BIT(DATE), field->id) &&
            !is_replaced(field, &update->fields, ignored))
            field_write(out, field->name, field->value);
    }
    fields_write(out, &update->fields, ignored);
    supply_date(out, update, now);
}

void stored_head_write_not_modified(struct buf *out, const struct response *stored)
{
    status_line_write(out, 304, STR("Not Modified"));
    fields_write_only(out, &stored->fields,
                      FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(CONTENT_LOCATION) | FIELD_BIT(DATE) |
                          FIELD_BIT(ETAG) | FIELD_BIT(EXPIRES) | FIELD_BIT(LAST_MODIFIED) |
                          FIELD_BIT(VARY) | FIELD_BIT(VIA));
}
