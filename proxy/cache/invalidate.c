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

static void invalidate_reference(struct cache *cache, const struct url *base, struct str reference)
{
    struct buf text = {0};
    struct url url;
    if (reference.len > 0 && url_write_reference(&text, base, reference) && !text.failed &&
        !url_parse(&url, buf_str(&text)))
        invalidate_url(cache, &url);
    buf_free(&text);
}

void invalidate_after(struct cache *cache, const struct request *request,
                      const struct response *response)
{
    if (request_is_safe(request) || (response && response->status >= 400))
        return;
    invalidate_url(cache, &request->url);
    if (!response)
        return;
    invalidate_reference(cache, &request->url, fields_get(&response->fields, FIELD_LOCATION));
    invalidate_reference(cache, &request->url,
                         fields_get(&response->fields, FIELD_CONTENT_LOCATION));
}
