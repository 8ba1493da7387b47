#include "proxy/cache/invalidate.h"

bool invalidate_url(struct cache *cache, const struct url *url)
{
    struct buf text = {0};
    rules_apply(cache->catalog.config->rules, url, &text);
    struct key key = key_of(buf_str(&text));
    backlog_forget(&cache->backlog, key);
    bool was_cached = !text.failed && catalog_purge(&cache->catalog, key);
    buf_free(&text);
    return was_cached;
}

static bool invalidate_reference(struct cache *cache, const struct url *base, struct str reference)
{
    struct buf text = {0};
    struct url url;
    bool was_cached = reference.len > 0 && url_write_reference(&text, base, reference) &&
                      !text.failed && !url_parse(&url, buf_str(&text)) &&
                      invalidate_url(cache, &url);
    buf_free(&text);
    return was_cached;
}

bool invalidate_after(struct cache *cache, const struct request *request,
                      const struct response *response)
{
    static const enum field_id references[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    if (request_is_safe(request) || (response && response->status >= 400))
        return false;
    bool was_cached = invalidate_url(cache, &request->url);
    for (size_t i = 0; response && i < COUNT_OF(references); i++)
        was_cached |= invalidate_reference(cache, &request->url,
                                           fields_get(&response->fields, references[i]));
    return was_cached;
}
