#include "proxy/http/fields.h"

#include "proxy/http/syntax.h"

enum {
    SAME_LENGTH_MAX = 6
};

/* Indexed by the name's length, so that most names are compared with one entry or none. */
static const struct known_name {
    const char *lower;
    enum field_id id;
} known_names[][SAME_LENGTH_MAX + 1] = {
    [2] = {{"te", FIELD_TE}},
    [3] = {{"age", FIELD_AGE}, {"via", FIELD_VIA}},
    [4] = {{"host", FIELD_HOST}, {"date", FIELD_DATE}, {"etag", FIELD_ETAG}, {"vary", FIELD_VARY}},
    [5] = {{"range", FIELD_RANGE}},
    [6] = {{"cookie", FIELD_COOKIE},
           {"expect", FIELD_EXPECT},
           {"origin", FIELD_ORIGIN},
           {"pragma", FIELD_PRAGMA}},
    [7] = {{"expires", FIELD_EXPIRES}, {"trailer", FIELD_TRAILER}, {"upgrade", FIELD_UPGRADE}},
    [8] = {{"location", FIELD_LOCATION},
           {"if-range", FIELD_IF_RANGE},
           {"if-match", FIELD_IF_MATCH}},
    [10] = {{"user-agent", FIELD_USER_AGENT},
            {"connection", FIELD_CONNECTION},
            {"keep-alive", FIELD_KEEP_ALIVE},
            {"set-cookie", FIELD_SET_COOKIE}},
    [11] = {{"set-cookie2", FIELD_SET_COOKIE}},
    [12] = {{"content-type", FIELD_CONTENT_TYPE},
            {"cache-status", FIELD_CACHE_STATUS},
            {"max-forwards", FIELD_MAX_FORWARDS}},
    [13] = {{"cache-control", FIELD_CACHE_CONTROL},
            {"last-modified", FIELD_LAST_MODIFIED},
            {"if-none-match", FIELD_IF_NONE_MATCH},
            {"content-range", FIELD_CONTENT_RANGE},
            {"authorization", FIELD_AUTHORIZATION}},
    [14] = {{"content-length", FIELD_CONTENT_LENGTH}},
    [15] = {{"accept-encoding", FIELD_ACCEPT_ENCODING}},
    [16] = {{"proxy-connection", FIELD_PROXY_CONNECTION},
            {"content-encoding", FIELD_CONTENT_ENCODING},
            {"content-location", FIELD_CONTENT_LOCATION}},
    [17] = {{"if-modified-since", FIELD_IF_MODIFIED_SINCE},
            {"transfer-encoding", FIELD_TRANSFER_ENCODING}},
    [18] = {{"proxy-authenticate", FIELD_PROXY_AUTHENTICATE}},
    [19] = {{"proxy-authorization", FIELD_PROXY_AUTHORIZATION},
            {"if-unmodified-since", FIELD_IF_UNMODIFIED_SINCE}},
    [25] = {{"proxy-authentication-info", FIELD_PROXY_AUTHENTICATION_INFO}},
};

/* Trailer is among them because trailers are dropped. */
static const field_set always_hop_by_hop =
    FIELD_BIT(CONNECTION) | FIELD_BIT(KEEP_ALIVE) | FIELD_BIT(PROXY_AUTHENTICATE) |
    FIELD_BIT(PROXY_AUTHENTICATION_INFO) | FIELD_BIT(PROXY_AUTHORIZATION) |
    FIELD_BIT(PROXY_CONNECTION) | FIELD_BIT(TE) | FIELD_BIT(TRAILER) |
    FIELD_BIT(TRANSFER_ENCODING) | FIELD_BIT(UPGRADE);

/*
 * If Connection could remove these, the next hop would frame, route or cache a message differently
 * from this one, and a stored head would lose what it was judged by.
 */
static const field_set never_hop_by_hop =
    FIELD_BIT(HOST) | FIELD_BIT(CONTENT_LENGTH) | FIELD_BIT(CONTENT_RANGE) |
    FIELD_BIT(CONTENT_ENCODING) | FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(DATE) | FIELD_BIT(EXPIRES) |
    FIELD_BIT(ETAG) | FIELD_BIT(LAST_MODIFIED) | FIELD_BIT(VARY);

enum field_id field_identify(struct str name)
{
    if (name.len >= COUNT_OF(known_names))
        return FIELD_OTHER;
    for (const struct known_name *known = known_names[name.len]; known->lower; known++) {
        size_t same = 0;
        while (same < name.len && ascii_lower(name.ptr[same]) == known->lower[same])
            same++;
        if (same == name.len)
            return known->id;
    }
    return FIELD_OTHER;
}

void fields_init(struct fields *fields, struct field *items, size_t capacity)
{
    fields->count = 0;
    fields->capacity = capacity;
    fields->present = 0;
    fields->items = items;
}

bool fields_add(struct fields *fields, struct str name, struct str value)
{
    if (fields->count == fields->capacity)
        return false;
    enum field_id id = field_identify(name);
    fields->items[fields->count++] = (struct field){
        .name = name,
        .value = str_trim(value),
        .id = id,
        .hop_by_hop = field_set_has(always_hop_by_hop, id),
    };
    fields->present |= field_set_of(id);
    return true;
}

void fields_remove(struct fields *fields, enum field_id id)
{
    size_t kept = 0;
    for (size_t i = 0; i < fields->count; i++) {
        if (fields->items[i].id != id)
            fields->items[kept++] = fields->items[i];
    }
    fields->count = kept;
    fields->present &= ~field_set_of(id);
}

bool fields_finish(struct fields *fields)
{
    struct field_cursor cursor = fields_members(fields, FIELD_CONNECTION);
    struct str option;
    for (size_t seen = 0; field_cursor_next(&cursor, &option); seen++) {
        if (seen == CONNECTION_OPTIONS_MAX)
            return false;
        for (size_t i = 0; i < fields->count; i++) {
            struct field *field = &fields->items[i];
            if (str_equal_nocase(field->name, option) &&
                !field_set_has(never_hop_by_hop, field->id))
                field->hop_by_hop = true;
        }
    }
    return true;
}

/* The first line of the field at or after `from`, or the count if there is none. */
static size_t find_line(const struct fields *fields, enum field_id id, size_t from)
{
    if (!field_set_has(fields->present, id))
        return fields->count;
    while (from < fields->count && fields->items[from].id != id)
        from++;
    return from;
}

size_t fields_count(const struct fields *fields, enum field_id id)
{
    size_t count = 0;
    for (size_t i = find_line(fields, id, 0); i < fields->count; i = find_line(fields, id, i + 1))
        count++;
    return count;
}

struct str fields_get(const struct fields *fields, enum field_id id)
{
    size_t line = find_line(fields, id, 0);
    return line < fields->count ? fields->items[line].value : STR("");
}

struct str fields_get_named(const struct fields *fields, struct str name)
{
    for (size_t i = 0; i < fields->count; i++) {
        if (str_equal_nocase(fields->items[i].name, name))
            return fields->items[i].value;
    }
    return STR("");
}

struct str fields_get_agreed(const struct fields *fields, enum field_id id)
{
    struct str first = fields_get(fields, id);
    for (size_t i = find_line(fields, id, 0); i < fields->count; i = find_line(fields, id, i + 1)) {
        if (!str_equal(fields->items[i].value, first))
            return STR("");
    }
    return first;
}

struct field_cursor fields_members(const struct fields *fields, enum field_id id)
{
    return (struct field_cursor){.fields = fields, .id = id};
}

bool field_cursor_next(struct field_cursor *cursor, struct str *member)
{
    for (;;) {
        while (cursor->rest.len > 0) {
            *member = syntax_cut_member(&cursor->rest);
            if (member->len > 0)
                return true;
        }
        size_t line = find_line(cursor->fields, cursor->id, cursor->next_line);
        if (line == cursor->fields->count)
            return false;
        cursor->rest = cursor->fields->items[line].value;
        cursor->next_line = line + 1;
    }
}

bool fields_have_token(const struct fields *fields, enum field_id id, struct str token)
{
    struct field_cursor cursor = fields_members(fields, id);
    for (struct str member; field_cursor_next(&cursor, &member);) {
        if (str_equal_nocase(member, token))
            return true;
    }
    return false;
}

void field_write(struct buf *out, struct str name, struct str value)
{
    buf_add(out, name);
    buf_add(out, STR(": "));
    buf_add(out, value);
    buf_add(out, STR("\r\n"));
}

void fields_write(struct buf *out, const struct fields *fields, field_set omit)
{
    fields_write_only(out, fields, ~omit);
}

void fields_write_only(struct buf *out, const struct fields *fields, field_set only)
{
    for (size_t i = 0; i < fields->count; i++) {
        const struct field *field = &fields->items[i];
        if (!field->hop_by_hop && field_set_has(only, field->id))
            field_write(out, field->name, field->value);
    }
}
