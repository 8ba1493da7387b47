#include "proxy/client/lancache.h"

#include "proxy/http/syntax.h"

#define HEARTBEAT_PATH "/lancache-heartbeat"
#define PROCESSED_BY "X-LanCache-Processed-By"

bool lancache_is_heartbeat(const struct request *request)
{
    struct str path = request->url.path;
    return str_starts_with(path, STR(HEARTBEAT_PATH)) &&
           str_cut(&path, '?').len == STR(HEARTBEAT_PATH).len && request_is_safe(request) &&
           request->url.scheme == SCHEME_HTTP;
}

bool lancache_has_processed(const struct request *request, struct str name)
{
    for (size_t i = 0; i < request->fields.count; i++) {
        const struct field *field = &request->fields.items[i];
        if (!str_equal_nocase(field->name, STR(PROCESSED_BY)))
            continue;
        for (struct str names = field->value; names.len > 0;) {
            if (str_equal_nocase(syntax_cut_member(&names), name))
                return true;
        }
    }
    return false;
}

void lancache_write_heartbeat(struct buf *out, struct str name)
{
    field_write(out, STR(PROCESSED_BY), name);
    field_write(out, STR("Access-Control-Allow-Origin"), STR("*"));
    field_write(out, STR("Access-Control-Expose-Headers"), STR("*"));
}
