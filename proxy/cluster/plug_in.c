#include "proxy/cluster/plug_in.h"

#include "proxy/cluster/outbound/invalidation_wait.h"
#include "proxy/cluster/outbound/remote_lookup.h"
#include "proxy/log/log.h"

static uint32_t era_of(const struct cluster *cluster)
{
    return cluster->era;
}

static void purge(struct invalidation_wait *wait, struct str key, uint64_t *purged)
{
    invalidation_wait_add(wait, (struct invalidation){INVALIDATION_PURGE, key}, purged);
}

static const struct peers PEERS = {
    .era = era_of,
    .note_change = cluster_note_write,
    .void_copies = cluster_void_copies,
    .open_loop = cluster_loop_new,
    .close_loop = cluster_loop_free,
    .purge = purge,
    .purge_progress = invalidation_wait_progress,
    .end_purge = invalidation_wait_end,
    .start = remote_lookup_new,
    .end = remote_lookup_free,
    .find = remote_lookup_find,
    .revoke_token = remote_lookup_revoke_token,
    .supersede = remote_lookup_supersede,
    .invalidate = remote_lookup_invalidate,
    .is_invalidating = remote_lookup_is_invalidating,
    .ask = remote_lookup_ask,
    .next = remote_lookup_next,
    .outcome = remote_lookup_outcome,
    .write_head = remote_lookup_write_head,
};

struct cluster *cluster_plug_in(struct cache *cache)
{
    struct catalog *catalog = &cache->catalog;
    catalog->cluster = cluster_new(catalog->config);
    if (catalog->cluster)
        catalog->peers = &PEERS;
    else
        log_error("cannot start: memory is short. Free some, or raise the limit (ulimit -v).");
    return catalog->cluster;
}
