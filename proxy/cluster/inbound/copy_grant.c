#include "proxy/cluster/inbound/copy_grant.h"

#include "base/clock.h"
#include "proxy/cluster/link/serialised_entry.h"

/* The holder is noted first: a write either finds it there, or is seen here. */
static bool grant(struct inbound_rpc *rpc, const struct found_entry *found, bool is_only)
{
    struct catalog *catalog = &rpc->cache_loop->cache->catalog;
    uint64_t object = secret_id(&catalog->cluster->secret, found->entry->key.text);
    int64_t now = clock_lease();
    bool is_noted = directory_add_holder(view_lock(rpc->view), object, rpc->caller, is_only, now);
    view_unlock(rpc->view);
    return is_noted && catalog_is_unchanged(catalog, found->entry->key, found->changes);
}

bool copy_grant_send(struct inbound_rpc *rpc, struct exchange *exchange, uint64_t copy_max)
{
    struct catalog *catalog = &rpc->cache_loop->cache->catalog;
    bool moves = rpc->view->config->cluster.copies == COPIES_SINGLE;
    struct found_entry object, variants;
    if (rpc->caller == NO_NODE || !exchange_hit(exchange, &object, &variants) ||
        !entry_has_whole_body(object.entry) || object.entry->facts.length >= copy_max ||
        (variants.entry && !grant(rpc, &variants, false)) || !grant(rpc, &object, moves))
        return false;
    if (variants.entry)
        serialised_entry_send(rpc->link, catalog->memory, variants.entry);
    serialised_entry_send(rpc->link, catalog->memory, object.entry);
    /* What the disk lacks, or knows an older head of, stays for this node to write. */
    if (moves && catalog_has_on_disk(catalog, object.entry->key))
        memory_release(catalog->memory, object.entry);
    return true;
}
