#include "proxy/cache/objects/query.h"

#include "proxy/http/secrets.h"

struct origin_request origin_request_under(const struct ruling *ruling, struct request *request,
                                           enum clearance clearance)
{
    struct origin_request origin_request = {request, request->url, .clearance = clearance,
                                            .follows_redirects = ruling->follows_redirects};
    if (ruling->use_https) {
        origin_request.url.scheme = SCHEME_HTTPS;
        origin_request.url.port = scheme_port(SCHEME_HTTPS);
        if (str_ends_with(origin_request.url.authority, STR(":80")))
            origin_request.url.authority.len -= STR(":80").len;
    }
    return origin_request;
}

/* Maven says no-cache and no-store of everything. Nothing is gained by asking for a file again. */
static void adapt_to_registry(struct query *query, const struct config *config)
{
    struct cache_control *directives = &query->directives;
    query->has_credentials =
        query->ruling.hides_secret || secret_is_in_fields(&query->origin_request.request->fields);
    query->ruling.freshness.stale_if_error = (uint32_t)(config->cache.max_stale / 1000);
    directives->no_store &= !query->ruling.freshness.is_registry;
    if (query_is_for_file(query)) {
        directives->no_cache = false;
        directives->max_age = directives->min_fresh = DIRECTIVE_ABSENT;
    }
}

bool query_init(struct query *query, struct catalog *catalog, struct request *request,
                enum clearance clearance)
{
    query->variants = NULL;
    query->url_text = (struct buf){0};
    query->ruling = rules_apply(catalog->config->rules, &request->url, &query->url_text);
    query->origin_request = origin_request_under(&query->ruling, request_hold(request), clearance);
    query->url = key_of(buf_str(&query->url_text));
    query->purge_stamp = catalog_purge_stamp(catalog, query->url);
    query->url_changes = 0;
    cache_control_of_request(&query->directives, &request->fields);
    query->has_credentials = false;
    if (query->ruling.path.registry != REGISTRY_NONE)
        adapt_to_registry(query, catalog->config);
    return !query->url_text.failed;
}

bool query_copy(struct query *copy, const struct query *query)
{
    *copy = *query;
    request_hold(copy->origin_request.request);
    blob_hold(copy->origin_request.barred.blob);
    entry_hold(copy->variants);
    copy->url_text = (struct buf){0};
    buf_add(&copy->url_text, query->url.text);
    copy->url.text = buf_str(&copy->url_text);
    return !copy->url_text.failed;
}

void query_free(struct query *query)
{
    request_release(query->origin_request.request);
    piece_release(&query->origin_request.barred);
    entry_release(query->variants);
    buf_free(&query->url_text);
}

/* A file's Vary is otherwise ignored, but it may name a credential that does not look like one. */
static bool varies_by_unusual_field(const struct fields *request, const struct fields *response)
{
    const field_set usual = FIELD_BIT(ACCEPT_ENCODING) | FIELD_BIT(HOST) | FIELD_BIT(ORIGIN) |
                            FIELD_BIT(RANGE) | FIELD_BIT(USER_AGENT);
    struct field_cursor cursor = fields_members(response, FIELD_VARY);
    for (struct str name; field_cursor_next(&cursor, &name);) {
        if (!field_set_has(usual, field_identify(name)) && !str_equal_nocase(name, STR("Accept")) &&
            fields_get_named(request, name).len > 0)
            return true;
    }
    return false;
}

bool query_gets_private(const struct query *query, const struct response *response)
{
    struct cache_control directives;
    cache_control_of_response(&directives, &response->fields);
    return query->has_credentials || directives.is_private ||
           (query_is_for_file(query) &&
            varies_by_unusual_field(&query->origin_request.request->fields, &response->fields));
}

bool query_is_too_large(const struct query *query, const struct config *config, uint64_t length)
{
    uint64_t ruled = query->ruling.max_object_size;
    uint64_t limit = ruled > 0 ? ruled : config->cache.max_object_size;
    return limit > 0 && length > limit;
}

struct freshness query_freshness(const struct query *query, const struct entry *object)
{
    return freshness_under_rule(object->facts.freshness, object->facts.status,
                                &query->ruling.freshness);
}
