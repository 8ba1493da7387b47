#include "proxy/http/validator.h"

#include "proxy/http/date.h"
#include "proxy/http/syntax.h"

static struct str etag_of(const struct response *response)
{
    return fields_get_agreed(&response->fields, FIELD_ETAG);
}

static bool is_weak(struct str tag)
{
    return str_starts_with(tag, STR("W/"));
}

static struct str opaque_part(struct str tag)
{
    return is_weak(tag) ? str_skip(tag, 2) : tag;
}

static bool match_weakly(struct str a, struct str b)
{
    return a.len > 0 && b.len > 0 && str_equal(opaque_part(a), opaque_part(b));
}

/* A file can change twice within the second in which it was sent, but not once that is past. */
static bool read_strong_date(const struct response *response, int64_t *modified)
{
    int64_t date;
    return date_of_field(&response->fields, FIELD_LAST_MODIFIED, modified) &&
           date_of_field(&response->fields, FIELD_DATE, &date) && *modified < date;
}

bool validator_exists(const struct response *response)
{
    int64_t modified;
    return etag_of(response).len > 0 ||
           date_of_field(&response->fields, FIELD_LAST_MODIFIED, &modified);
}

struct str validator_strong(const struct response *response)
{
    if (fields_have(&response->fields, FIELD_BIT(ETAG))) {
        struct str tag = etag_of(response);
        return syntax_is_quoted(tag) ? tag : STR("");
    }
    if (!validator_has_strong_date(response))
        return STR("");
    return fields_get(&response->fields, FIELD_LAST_MODIFIED);
}

bool validator_has_strong_date(const struct response *response)
{
    int64_t modified;
    return read_strong_date(response, &modified);
}

bool validator_dates_agree(const struct response *a, const struct response *b)
{
    int64_t of_a, of_b;
    return read_strong_date(a, &of_a) && read_strong_date(b, &of_b) && of_a == of_b;
}

bool validator_is_identical(const struct response *a, const struct response *b)
{
    return str_equal(fields_get(&a->fields, FIELD_ETAG), fields_get(&b->fields, FIELD_ETAG)) &&
           str_equal(fields_get(&a->fields, FIELD_LAST_MODIFIED),
                     fields_get(&b->fields, FIELD_LAST_MODIFIED));
}

void validator_write_conditions(struct buf *out, const struct response *stored)
{
    struct str tag = etag_of(stored);
    if (tag.len > 0)
        field_write(out, STR("If-None-Match"), tag);
    /* The origin's own spelling goes back, since some compare it as text. */
    struct str date = fields_get_agreed(&stored->fields, FIELD_LAST_MODIFIED);
    int64_t modified;
    if (date_parse(date, &modified))
        field_write(out, STR("If-Modified-Since"), date);
}

bool validator_confirms(const struct response *stored, const struct response *not_modified)
{
    struct str ours = etag_of(stored), theirs = etag_of(not_modified);
    if (ours.len > 0 && theirs.len > 0)
        return match_weakly(ours, theirs);
    int64_t our_date, their_date;
    return !date_of_field(&stored->fields, FIELD_LAST_MODIFIED, &our_date) ||
           !date_of_field(&not_modified->fields, FIELD_LAST_MODIFIED, &their_date) ||
           our_date == their_date;
}

static bool client_has_tag(const struct fields *request, struct str tag)
{
    struct field_cursor cursor = fields_members(request, FIELD_IF_NONE_MATCH);
    for (struct str member; field_cursor_next(&cursor, &member);) {
        if (str_equal(member, STR("*")) || match_weakly(member, tag))
            return true;
    }
    return false;
}

static bool client_is_current(const struct fields *request, const struct fields *stored)
{
    enum field_id source =
        fields_have(stored, FIELD_BIT(LAST_MODIFIED)) ? FIELD_LAST_MODIFIED : FIELD_DATE;
    int64_t since, modified;
    return date_of_field(request, FIELD_IF_MODIFIED_SINCE, &since) &&
           date_of_field(stored, source, &modified) && modified <= since;
}

bool validator_not_modified(const struct fields *request, const struct response *stored)
{
    if (stored->status / 100 != 2)
        return false;
    if (fields_have(request, FIELD_BIT(IF_NONE_MATCH)))
        return client_has_tag(request, etag_of(stored));
    return client_is_current(request, &stored->fields);
}

bool validator_allows_range(const struct fields *request, const struct response *stored)
{
    if (!fields_have(request, FIELD_BIT(IF_RANGE)))
        return true;
    struct str condition = fields_get_agreed(request, FIELD_IF_RANGE);
    int64_t asked, modified;
    if (date_parse(condition, &asked))
        return read_strong_date(stored, &modified) && asked == modified;
    return condition.len > 0 && !is_weak(condition) && str_equal(condition, etag_of(stored));
}

bool validator_is_weak_if_range(const struct fields *request)
{
    return is_weak(fields_get(request, FIELD_IF_RANGE));
}
