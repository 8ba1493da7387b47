#include "proxy/http/vary.h"

#include "proxy/http/syntax.h"

enum {
    SORTED_MAX = 32
};
_Static_assert((int)VARY_NAMES_MAX < (int)SORTED_MAX, "one name too many must fit, to be noticed");

/* Texts in order and once each, without regard to case. */
struct sorted {
    size_t count;
    struct str items[SORTED_MAX];
};

static int compare_nocase(struct str a, struct str b)
{
    for (size_t i = 0; i < a.len && i < b.len; i++) {
        int difference =
            (unsigned char)ascii_lower(a.ptr[i]) - (unsigned char)ascii_lower(b.ptr[i]);
        if (difference != 0)
            return difference;
    }
    return (a.len > b.len) - (a.len < b.len);
}

/* Returns false if there is no room. */
static bool sorted_add(struct sorted *set, struct str text)
{
    size_t at = 0;
    while (at < set->count && compare_nocase(set->items[at], text) < 0)
        at++;
    if (at < set->count && str_equal_nocase(set->items[at], text))
        return true;
    if (set->count == SORTED_MAX)
        return false;
    memmove(set->items + at + 1, set->items + at, (set->count - at) * sizeof set->items[0]);
    set->items[at] = text;
    set->count++;
    return true;
}

static void sorted_write(struct buf *out, const struct sorted *set)
{
    for (size_t i = 0; i < set->count; i++) {
        if (i > 0)
            buf_add_char(out, ',');
        buf_add_lower(out, set->items[i]);
    }
}

static bool collect_names(struct sorted *names, const struct fields *response)
{
    names->count = 0;
    struct field_cursor cursor = fields_members(response, FIELD_VARY);
    for (struct str name; field_cursor_next(&cursor, &name);) {
        if (str_equal(name, STR("*")) || !syntax_is_token(name) || !sorted_add(names, name))
            return false;
    }
    size_t length = 0;
    for (size_t i = 0; i < names->count; i++)
        length += names->items[i].len + (i > 0);
    return names->count <= VARY_NAMES_MAX && length <= VARY_TEXT_MAX;
}

bool vary_write_names_with(struct buf *out, const struct fields *response, struct str name)
{
    struct sorted names;
    if (!collect_names(&names, response) || !sorted_add(&names, name))
        return false;
    sorted_write(out, &names);
    return true;
}

bool vary_is_usable(const struct fields *response)
{
    struct sorted names;
    return collect_names(&names, response);
}

bool vary_write_names(struct buf *out, const struct fields *response)
{
    struct sorted names;
    if (!collect_names(&names, response))
        return false;
    sorted_write(out, &names);
    return true;
}

static bool reaches_origin_as(const struct field *field, struct str name)
{
    return !field->hop_by_hop && str_equal_nocase(field->name, name);
}

/* Returns false, having added nothing, if the field is absent or has too many members to sort. */
static bool write_as_set(struct buf *out, struct str name, const struct fields *request)
{
    struct sorted members;
    members.count = 0;
    bool is_present = false;
    for (size_t i = 0; i < request->count; i++) {
        if (!reaches_origin_as(&request->items[i], name))
            continue;
        is_present = true;
        for (struct str rest = request->items[i].value; rest.len > 0;) {
            struct str member = syntax_cut_member(&rest);
            if (member.len > 0 && !sorted_add(&members, member))
                return false;
        }
    }
    if (is_present) {
        buf_add_char(out, '=');
        sorted_write(out, &members);
    }
    return is_present;
}

/* The field's grammar is unknown, so even an empty member may matter to the origin. */
static void write_line(struct buf *out, struct str value)
{
    for (struct str rest = value; rest.len > 0;) {
        struct str member = syntax_cut_member(&rest);
        buf_add(out, member);
        bool was_last = rest.len == 0 && member.ptr + member.len == value.ptr + value.len;
        if (!was_last)
            buf_add_char(out, ',');
    }
}

static void write_as_list(struct buf *out, struct str name, const struct fields *request)
{
    char lead = '=';
    for (size_t i = 0; i < request->count; i++) {
        if (reaches_origin_as(&request->items[i], name)) {
            buf_add_char(out, lead);
            write_line(out, request->items[i].value);
            lead = ',';
        }
    }
}

/* Each field gives one line, and no value can hold a line end, so none can pose as another. */
void vary_write_selector(struct buf *out, struct str names, const struct fields *request)
{
    while (names.len > 0) {
        struct str name = str_cut(&names, ',');
        bool is_set = str_equal_nocase(name, STR("accept-encoding")) ||
                      str_equal_nocase(name, STR("accept-language"));
        buf_add(out, name);
        if (!is_set || !write_as_set(out, name, request))
            write_as_list(out, name, request);
        buf_add_char(out, '\n');
    }
}

bool vary_names_field(struct str names, struct str name)
{
    while (names.len > 0) {
        if (str_equal_nocase(str_cut(&names, ','), name))
            return true;
    }
    return false;
}
