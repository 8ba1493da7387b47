#include "proxy/cache/objects/shared.h"

bool cache_await_calm(struct cache *cache, struct gate_waiter *waiter, struct task *task)
{
    struct store *store = cache->catalog.store;
    if (!store || !store_is_busy(store))
        return false;
    gate_wait(&cache->calm, waiter, task);
    return store_is_busy(store);
}

bool cache_purge_key(struct cache *cache, struct str key)
{
    backlog_forget(&cache->backlog, key_of(key));
    return catalog_purge(&cache->catalog, key_of(key));
}
