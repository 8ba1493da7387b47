#include "proxy/cache/exchange/invalidate.h"

static bool invalidate_url(struct cache *cache, struct remote_lookup *remote, const struct url *url)
{
    struct buf text = {0};
    rules_apply(cache->catalog.config->rules, url, &text);
    bool was_cached = !text.failed && cache_purge_key(cache, buf_str(&text));
    if (remote && !text.failed)
        cache->catalog.peers->invalidate(remote, buf_str(&text));
    buf_free(&text);
    return was_cached;
}

static bool invalidate_reference(struct cache *cache, struct remote_lookup *remote,
                                 const struct url *base, struct str reference)
{
    struct buf text = {0};
    struct url url;
    bool was_cached = reference.len > 0 && url_write_reference(&text, base, reference) &&
                      !text.failed && !url_parse(&url, buf_str(&text)) &&
                      invalidate_url(cache, remote, &url);
    buf_free(&text);
    return was_cached;
}

bool invalidate_after(struct cache *cache, struct remote_lookup *remote,
                      const struct request *request, const struct response *response)
{
    static const enum field_id references[] = {FIELD_LOCATION, FIELD_CONTENT_LOCATION};
    if (request_is_safe(request) || (response && response->status >= 400))
        return false;
    bool was_cached = invalidate_url(cache, remote, &request->url);
    for (size_t i = 0; response && i < COUNT_OF(references); i++)
        was_cached |= invalidate_reference(cache, remote, &request->url,
                                           fields_get(&response->fields, references[i]));
    return was_cached;
}
