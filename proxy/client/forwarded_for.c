#include "proxy/client/forwarded_for.h"

#include "proxy/http/restate.h"

#define FIELD_NAME STR("X-Forwarded-For")

/* On one line, since some origins read only the first. */
static void write_earlier(struct buf *out, const struct fields *fields)
{
    for (const struct field *field = fields->items; field < fields->items + fields->count;
         field++) {
        if (str_equal_nocase(field->name, FIELD_NAME) && !field->hop_by_hop && field->value.len > 0)
            buf_printf(out, "%.*s, ", STR_ARGS(field->value));
    }
}

struct request *forwarded_for_apply(enum forwarded_for mode, struct request *request,
                                    const struct address *client)
{
    struct buf value = {0};
    char text[ADDRESS_TEXT_MAX];
    if (mode == FORWARDED_FOR_ADD)
        write_earlier(&value, &request->fields);
    if (mode != FORWARDED_FOR_REMOVE)
        buf_add(&value, str_of(address_format_ip(client, text)));
    struct request *changed =
        value.failed ? NULL : request_with_field(request, FIELD_NAME, buf_str(&value));
    buf_free(&value);
    return changed;
}
