/* Why an exchange has missed, and whether a rule could safely change that. */
#include "proxy/cache/exchange/state.h"

#include "proxy/http/secrets.h"

static enum miss_reason reason_of(const struct exchange *exchange)
{
    if (exchange->status.unstored != STORABLE)
        return miss_reason_of(exchange->status.unstored);
    switch (exchange->status.forward) {
    case FORWARD_VARY_MISS:
        return MISS_VARIANT;
    case FORWARD_STALE:
        return MISS_STALE;
    case FORWARD_REQUEST:
        return MISS_RELOAD;
    case FORWARD_PARTIAL:
        return MISS_GAP;
    default:
        return miss_was_stored(misses_latest(exchange->query.url.hash)) ? MISS_EVICTED : MISS_NEW;
    }
}

static bool is_page_or_data(struct str content_type)
{
    struct str type = str_trim(str_cut(&content_type, ';'));
    struct str ending = str_skip(type, type.len > 4 ? type.len - 4 : 0);
    return str_equal_nocase(ending, STR("html")) || str_equal_nocase(ending, STR("json"));
}

/* Its origin says nothing of caching, and nothing suggests that it is made for each request. */
static bool is_plain_file(const struct exchange *exchange)
{
    const struct request *request = request_of(exchange);
    const struct fields *reply = &fetch_head(exchange->relay.fetch).response->fields;
    return !fields_have(reply, FIELD_BIT(CACHE_CONTROL) | FIELD_BIT(EXPIRES) | FIELD_BIT(PRAGMA) |
                                   FIELD_BIT(SET_COOKIE)) &&
           !is_page_or_data(fields_get(reply, FIELD_CONTENT_TYPE)) &&
           !str_contains(request->url.path, '?') && !secret_is_in_fields(&request->fields);
}

static bool is_only_over_limit(const struct exchange *exchange, uint64_t length)
{
    const struct catalog *catalog = &cache_of(exchange)->catalog;
    return query_is_too_large(&exchange->query, config_of(exchange), length) &&
           (catalog_fits_memory(catalog, length) || catalog_fits_disk(catalog, length));
}

static enum remedy remedy_for(const struct exchange *exchange, struct reply reply)
{
    const struct ruling *ruling = &exchange->query.ruling;
    enum unstored unstored = exchange->status.unstored;
    if (reply.status != 200 || ruling->path.registry != REGISTRY_NONE)
        return REMEDY_NONE;
    if (unstored == UNSTORED_NO_FRESHNESS && ruling->freshness.mode == LIFETIME_FROM_ORIGIN &&
        exchange->state == RELAYING && is_plain_file(exchange))
        return REMEDY_DEFAULT_TTL;
    if (unstored == UNSTORED_TOO_LARGE && reply.framing.kind == FRAMING_LENGTH &&
        is_only_over_limit(exchange, reply.framing.length))
        return REMEDY_MAX_OBJECT_SIZE;
    return REMEDY_NONE;
}

struct miss exchange_note_miss(const struct exchange *exchange, struct reply reply)
{
    const struct request *request = request_of(exchange);
    struct miss miss = {.reason = reason_of(exchange), .remedy = remedy_for(exchange, reply)};
    if (request->method != METHOD_GET)
        return miss;
    miss.url_hash = exchange->query.url.hash;
    if (exchange->status.unstored != UNSTORED_RULE) /* which may be for this client alone */
        misses_note(miss.url_hash, miss.reason);
    if (reply.status == 200)
        miss.download_hash = miss.url_hash;
    else if (reply.status == 206)
        miss.download_hash = miss.url_hash ^ hash_text(fields_get(&request->fields, FIELD_RANGE));
    return miss;
}
