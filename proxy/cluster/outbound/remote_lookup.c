#include "proxy/cluster/outbound/remote_lookup.h"

struct remote_lookup *remote_lookup_new(struct cache_loop *cache_loop, const struct query *query,
                                        uint64_t peer_id, struct task *task,
                                        enum owner_place *owner)
{
    struct remote_lookup *remote = malloc(sizeof *remote);
    if (!remote)
        return NULL;
    *remote = (struct remote_lookup){
        .owner = cluster_loop_owner(cache_loop->cluster, query->url.text),
        .peer_request = {cache_loop, task},
        .recall = {cache_loop, task},
        .writes = {cache_loop->cluster, task},
        .query = query,
        .peer_id = peer_id,
    };
    if (remote->owner.place == OWNER_PEER && peer_id != 0) /* the members have just changed */
        remote->owner.place = OWNER_UNAVAILABLE;
    *owner = remote->owner.place;
    return remote;
}

void remote_lookup_free(struct remote_lookup *remote)
{
    peer_request_close(&remote->peer_request);
    recall_cancel(&remote->recall);
    invalidation_wait_end(&remote->writes);
    timeout_stop(&remote->time_limit);
    owner_release(&remote->owner);
    free(remote);
}

static struct catalog *catalog_of(const struct remote_lookup *remote)
{
    return &remote->recall.cache_loop->cache->catalog;
}

static bool is_url(const struct remote_lookup *remote, struct key key)
{
    return key_equal(key, remote->query->url);
}

static struct entry *find_copy(struct remote_lookup *remote, struct key key)
{
    const struct owner *owner = &remote->owner;
    struct catalog *catalog = catalog_of(remote);
    struct entry *entry = memory_get(catalog->memory, key);
    if (!entry)
        return NULL;
    uint64_t object =
        is_url(remote, key) ? owner->object : secret_id(&catalog->cluster->secret, key.text);
    enum stamp_validity validity =
        view_check_stamp(owner->view, owner->manager, object, entry->facts.copy_stamp);
    if (validity == STAMP_VOID)
        memory_release(catalog->memory, entry);
    if (validity != STAMP_VALID)
        entry_assign(&entry, NULL);
    return entry;
}

/* A copy from the time when another node was the manager is worth nothing now. */
static bool is_in_own_memory(struct memory *memory, struct key key)
{
    struct entry *entry = memory_peek(memory, key);
    bool is_own = entry && entry->facts.copy_stamp == 0;
    if (entry && !is_own)
        memory_release(memory, entry);
    entry_release(entry);
    return is_own;
}

static bool find_own(struct remote_lookup *remote, struct lookup *lookup, struct key key,
                     unsigned flags, struct entry **entry, bool *is_remote)
{
    struct catalog *catalog = catalog_of(remote);
    struct recall *recall = &remote->recall;
    if (lookup_is_idle(lookup) && recall_is_idle(recall)) {
        lookup->changes = catalog_changes(catalog, key);
        if (!is_in_own_memory(catalog->memory, key) && remote->owner.view)
            recall_copy(recall, remote->owner.view, remote->query->url.text, key, remote->peer_id);
    }
    if (!recall_is_idle(recall)) {
        if (!recall_await_copy(recall, key, entry))
            return false;
        *is_remote = *entry != NULL;
    }
    if (!*is_remote)
        return lookup_find(lookup, catalog, key, flags | (remote->peer_id ? LOOKUP_REMOTE : 0),
                           recall->task, entry);
    catalog_take_back(catalog, *entry, lookup->changes);
    return true;
}

static bool is_trusted(const struct remote_lookup *remote, const struct entry *entry)
{
    const struct owner *owner = &remote->owner;
    return owner->view ? hash_ring_trusts(owner->view->ring, owner->object, entry->facts.era)
                       : entry->facts.era == catalog_of(remote)->cluster->alone_era;
}

bool remote_lookup_find(struct remote_lookup *remote, struct lookup *lookup, struct key key,
                        unsigned flags, struct entry **entry, bool *is_remote)
{
    *is_remote = false;
    if (remote->owner.place == OWNER_PEER) {
        *entry = find_copy(remote, key);
        return true;
    }
    if (!find_own(remote, lookup, key, flags, entry, is_remote))
        return false;
    /* Variants and slices go with the entry that names them. */
    if (*entry && is_url(remote, key) && !is_trusted(remote, *entry))
        catalog_retire(catalog_of(remote), *entry);
    else if (!*entry || (*entry)->facts.copy_stamp == 0)
        return true;
    entry_assign(entry, NULL);
    return true;
}

enum progress remote_lookup_revoke_token(struct remote_lookup *remote)
{
    return recall_token(&remote->recall, remote->query->url.text, 0);
}

void remote_lookup_supersede(struct remote_lookup *remote)
{
    invalidation_queue_add(&catalog_of(remote)->cluster->invalidations,
                           (struct invalidation){INVALIDATION_WRITE, remote->query->url.text},
                           &remote->owner, NULL);
}

void remote_lookup_invalidate(struct remote_lookup *remote, struct str key)
{
    invalidation_wait_add(&remote->writes, (struct invalidation){INVALIDATION_WRITE, key}, NULL);
}

bool remote_lookup_is_invalidating(struct remote_lookup *remote)
{
    struct timeout *time_limit = &remote->time_limit;
    if (time_limit->expired || invalidation_wait_progress(&remote->writes) != PROGRESS_WAITING)
        return false;
    if (!timeout_is_running(time_limit))
        timeout_start(time_limit, remote->writes.task,
                      catalog_of(remote)->cluster->config->cluster.timeout);
    return true;
}

void remote_lookup_ask(struct remote_lookup *remote, bool is_background)
{
    peer_request_start(&remote->peer_request, &remote->owner, remote->query, is_background);
}

enum peer_request_step remote_lookup_next(struct remote_lookup *remote, struct piece *piece)
{
    return peer_request_next(&remote->peer_request, piece);
}

struct entry *remote_lookup_outcome(const struct remote_lookup *remote, struct cache_status *status)
{
    const struct peer_request *request = &remote->peer_request;
    bool has_head = peer_request_has_head(request);
    *status = has_head ? request->head.status : (struct cache_status){.is_remote = true};
    status->manager = remote->owner.view->ring->nodes[remote->owner.manager].name;
    return has_head ? NULL : request->copy;
}

struct reply remote_lookup_write_head(const struct remote_lookup *remote, struct buf *out)
{
    buf_add(out, remote->peer_request.head.text);
    return remote->peer_request.head.reply;
}
