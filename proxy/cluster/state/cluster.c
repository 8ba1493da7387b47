#include "proxy/cluster/state/cluster.h"

#include <sodium.h>

#include "base/clock.h"
#include "base/hash.h"

struct cluster *cluster_new(const struct config *config)
{
    struct cluster *cluster = calloc(1, sizeof *cluster);
    if (!cluster)
        return NULL;
    cluster->config = config;
    cluster->era = cluster->alone_era = 1 + (uint32_t)(random_number() % ERA_ALONE_MAX);
    secret_derive(&cluster->secret, config->cluster.secret);
    invalidation_queue_init(&cluster->invalidations);
    pthread_mutex_init(&cluster->lock, NULL);
    return cluster;
}

void cluster_free(struct cluster *cluster)
{
    if (!cluster)
        return;
    view_release(cluster->view);
    invalidation_queue_destroy(&cluster->invalidations);
    pthread_mutex_destroy(&cluster->lock);
    sodium_memzero(&cluster->secret, sizeof cluster->secret);
    free(cluster);
}

/* The era moves last, so that nothing is stamped with it under the ring before. */
void cluster_set_view(struct cluster *cluster, struct view *view)
{
    pthread_mutex_lock(&cluster->lock);
    struct view *old = atomic_exchange(&cluster->view, view);
    cluster->era = view->ring->era;
    pthread_mutex_unlock(&cluster->lock);
    view_release(old);
}

void cluster_set_etcd_fault(struct cluster *cluster, const char *fault)
{
    pthread_mutex_lock(&cluster->lock);
    str_copy(cluster->etcd_fault, sizeof cluster->etcd_fault, str_of(fault));
    pthread_mutex_unlock(&cluster->lock);
}

struct view *cluster_hold_view(struct cluster *cluster)
{
    pthread_mutex_lock(&cluster->lock);
    struct view *view = view_hold(cluster->view);
    pthread_mutex_unlock(&cluster->lock);
    return view;
}

bool cluster_may_serve(const struct cluster *cluster)
{
    return clock_lease() < cluster->serves_until;
}

/* Copies that were granted under an earlier view need no word: their lease is not renewed. */
void cluster_note_write(struct cluster *cluster, struct str key)
{
    struct view *view = cluster_hold_view(cluster);
    if (!view)
        return;
    uint64_t object = secret_id(&cluster->secret, key);
    directory_note_write(view_lock(view), object);
    view_unlock(view);
    view_release(view);
}

void cluster_void_copies(struct cluster *cluster)
{
    struct view *view = cluster_hold_view(cluster);
    if (!view)
        return;
    directory_void_all(view_lock(view));
    view_unlock(view);
    view_release(view);
}

void cluster_status(struct cluster *cluster, struct cluster_status *status)
{
    pthread_mutex_lock(&cluster->lock);
    status->view = view_hold(cluster->view);
    status->may_serve = cluster_may_serve(cluster);
    memcpy(status->etcd_fault, cluster->etcd_fault, sizeof status->etcd_fault);
    pthread_mutex_unlock(&cluster->lock);
}

struct cluster_loop *cluster_loop_new(struct cluster *cluster, struct loop *loop)
{
    struct cluster_loop *cluster_loop = calloc(1, sizeof *cluster_loop);
    if (!cluster_loop)
        return NULL;
    cluster_loop->cluster = cluster;
    link_pool_init(&cluster_loop->links, loop, &cluster->secret);
    return cluster_loop;
}

void cluster_loop_free(struct cluster_loop *cluster_loop)
{
    link_pool_destroy(&cluster_loop->links);
    view_release(cluster_loop->view);
    free(cluster_loop);
}

struct view *cluster_loop_view(struct cluster_loop *cluster_loop)
{
    if (cluster_loop->view != cluster_loop->cluster->view) {
        view_release(cluster_loop->view);
        cluster_loop->view = cluster_hold_view(cluster_loop->cluster);
    }
    return cluster_loop->view;
}

struct owner cluster_loop_owner(struct cluster_loop *cluster_loop, struct str key)
{
    /* First, since a node that has come back must not be judged by the ring that it left. */
    bool may_serve = cluster_may_serve(cluster_loop->cluster);
    struct owner owner = {.view = view_hold(cluster_loop_view(cluster_loop)),
                          .object = secret_id(&cluster_loop->cluster->secret, key)};
    if (!owner.view)
        return owner;
    owner.is_doubtful = !may_serve;
    owner.manager = hash_ring_manager(owner.view->ring, owner.object);
    if (owner.manager == owner.view->ring->self)
        owner.place = may_serve ? OWNER_SELF : OWNER_UNAVAILABLE;
    else
        owner.place = view_is_in_touch(owner.view, owner.manager) ? OWNER_PEER : OWNER_UNAVAILABLE;
    return owner;
}
