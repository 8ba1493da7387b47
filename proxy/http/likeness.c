#include "proxy/http/likeness.h"

/* What two heads say of one property. */
enum evidence {
    DIFFERENT,
    UNSTATED,
    SAME
};

static enum evidence compare(struct str a, struct str b)
{
    if (a.len == 0 || b.len == 0)
        return UNSTATED;
    return str_equal(a, b) ? SAME : DIFFERENT;
}

static struct str etag_of(const struct response *response)
{
    return fields_get_agreed(&response->fields, FIELD_ETAG);
}

static bool has_strong_etag(const struct response *response)
{
    return etag_of(response).len > 0 && !str_starts_with(etag_of(response), STR("W/"));
}

static struct str digest_of(const struct response *response)
{
    return fields_get_named(&response->fields, STR("Docker-Content-Digest"));
}

static enum evidence compare_lengths(uint64_t length, const struct response *reply)
{
    struct span part;
    uint64_t stated;
    const struct fields *fields = &reply->fields;
    bool is_stated =
        reply->status == 206
            ? content_range_parse(fields_get(fields, FIELD_CONTENT_RANGE), &part, &stated)
            : str_to_number(fields_get(fields, FIELD_CONTENT_LENGTH), &stated);
    if (!is_stated || length == LENGTH_UNKNOWN)
        return UNSTATED;
    return stated == length ? SAME : DIFFERENT;
}

static bool is_page(const struct response *response)
{
    struct str type = fields_get(&response->fields, FIELD_CONTENT_TYPE);
    return str_equal_nocase(str_trim(str_cut(&type, ';')), STR("text/html"));
}

bool likeness_names_version(const struct response *response)
{
    return has_strong_etag(response) || digest_of(response).len > 0;
}

/* A login page comes with status 200 too, and a client may be able to choose its length. */
bool likeness_holds(const struct response *stored, uint64_t length, const struct response *reply,
                    enum likeness_standard standard)
{
    enum evidence lengths = compare_lengths(length, reply);
    enum evidence digests = compare(digest_of(stored), digest_of(reply));
    enum evidence etags = compare(etag_of(stored), etag_of(reply));
    if ((reply->status != 200 && reply->status != 206) || lengths == DIFFERENT ||
        digests == DIFFERENT || (is_page(reply) && !is_page(stored)))
        return false;
    if (digests == SAME || (etags == SAME && has_strong_etag(stored)))
        return true;
    return lengths == SAME &&
           (standard == LIKENESS_OF_DIGEST || (standard == LIKENESS_OF_FILE && etags != DIFFERENT));
}
