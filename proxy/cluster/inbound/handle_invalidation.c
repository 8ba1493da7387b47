/* Acts on another node's write or purge. A write earns the token, if this node manages the key. */
#include "base/clock.h"
#include "proxy/cache/manage.h"
#include "proxy/cache/objects/durable.h"
#include "proxy/cluster/inbound/bulk_purge.h"
#include "proxy/cluster/inbound/inbound_rpc.h"
#include "proxy/cluster/outbound/recall.h"
#include "proxy/log/counters.h"

struct invalidation_work {
    struct invalidation invalidation;
    struct recall recall;
    struct bulk_purge *bulk_purge;
    bool has_acted;
    uint64_t purged, token_time;
    struct durable_wait sync;
};

static void free_work(void *context)
{
    struct invalidation_work *work = context;
    recall_cancel(&work->recall);
    bulk_purge_free(work->bulk_purge);
    durable_wait_cancel(&work->sync);
    free(work);
}

/*
 * The write enters the sets before the update is sent, or the writer's own would void the token
 * that goes with it.
 */
static bool grant_token(struct inbound_rpc *rpc, const struct owner *owner)
{
    struct view *view = rpc->view;
    directory_note_write(view_lock(view), owner->object);
    view_unlock(view);
    inbound_rpc_send_set_update(rpc);
    int64_t now = clock_lease();
    bool is_granted = directory_grant_token(view_lock(view), owner->object, rpc->caller, now,
                                            now + (int64_t)view->config->cluster.token_time);
    view_unlock(view);
    counter_add(COUNTER_CLUSTER_TOKENS_GRANTED, is_granted);
    return is_granted;
}

/* The token comes before the purge: a fill either sees it, or loses its purge_stamp. */
static enum progress act_on_write(struct inbound_rpc *rpc, struct invalidation_work *work)
{
    struct str key = work->invalidation.text;
    if (recall_token(&work->recall, key, rpc->caller_id) == PROGRESS_WAITING)
        return PROGRESS_WAITING;
    struct owner owner = cluster_loop_owner(rpc->cache_loop->cluster, key);
    if (owner.place == OWNER_SELF && owner.view == rpc->view && rpc->caller != NO_NODE &&
        grant_token(rpc, &owner))
        work->token_time = owner.view->config->cluster.token_time;
    owner_release(&owner);
    work->purged = cache_purge_key(rpc->cache_loop->cache, key);
    return PROGRESS_DONE;
}

static enum progress act(struct inbound_rpc *rpc, struct invalidation_work *work)
{
    if (work->invalidation.kind == INVALIDATION_WRITE)
        return act_on_write(rpc, work);
    if (work->invalidation.kind == INVALIDATION_PURGE) {
        work->purged = cache_purge_key(rpc->cache_loop->cache, work->invalidation.text);
        return PROGRESS_DONE;
    }
    if (!work->bulk_purge)
        work->bulk_purge = bulk_purge_start(rpc->cache_loop, work->invalidation.text, rpc->task);
    return work->bulk_purge ? bulk_purge_progress(work->bulk_purge, &work->purged)
                            : PROGRESS_FAILED;
}

/* The caller's ring is not this node's, and one of the two is out of date. */
static void pass_on_to_manager(struct inbound_rpc *rpc, struct invalidation invalidation)
{
    struct cluster_loop *cluster_loop = rpc->cache_loop->cluster;
    struct owner owner = cluster_loop_owner(cluster_loop, invalidation.text);
    const struct hash_ring *ring = owner.view->ring;
    if (!owner.is_doubtful && owner.manager != ring->self && owner.manager != NO_NODE &&
        ring->nodes[owner.manager].id != rpc->caller_id)
        invalidation_queue_add(&cluster_loop->cluster->invalidations, invalidation, &owner, NULL);
    owner_release(&owner);
}

static enum progress conclude(struct inbound_rpc *rpc, const struct invalidation_work *work)
{
    struct buf payload = {0};
    pack_number(&payload, work->purged);
    pack_number(&payload, work->token_time);
    enum progress progress =
        payload.failed ? PROGRESS_FAILED : inbound_rpc_finish(rpc, buf_str(&payload));
    buf_free(&payload);
    return progress;
}

static enum progress advance(struct inbound_rpc *rpc)
{
    struct invalidation_work *work = rpc->work;
    if (!work) {
        if (!(rpc->work = work = calloc(1, sizeof *work)))
            return PROGRESS_FAILED;
        work->invalidation = invalidation_unpack(&rpc->fields);
        work->recall = (struct recall){.cache_loop = rpc->cache_loop, .task = rpc->task};
    }
    if (!work->has_acted) {
        enum progress progress = rpc->fields.failed ? PROGRESS_FAILED : act(rpc, work);
        if (progress != PROGRESS_DONE)
            return progress;
        work->has_acted = true;
        if (work->invalidation.kind != INVALIDATION_SELECTION)
            pass_on_to_manager(rpc, work->invalidation);
        /* For a purge even if nothing was found: an earlier removal may not be durable yet. */
        if (work->purged > 0 || work->invalidation.kind != INVALIDATION_WRITE)
            durable_wait_start(&work->sync, &rpc->cache_loop->cache->catalog, rpc->task);
    }
    enum progress progress = durable_wait_progress(&work->sync);
    return progress == PROGRESS_DONE ? conclude(rpc, work) : progress;
}

const struct rpc_handler invalidation_handler = {advance, free_work};
