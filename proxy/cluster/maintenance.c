#include "proxy/cluster/maintenance.h"

#include "base/clock.h"
#include "proxy/log/log.h"

static void log_changes(const struct hash_ring *from, const struct hash_ring *to, const char *verb)
{
    for (size_t i = 0; i < to->present_count; i++) {
        const struct node *node = &to->nodes[i];
        if (i != to->self && (!from || hash_ring_find(from, node->id) == NO_NODE))
            log_notice("node %s %s", node->name, verb);
    }
}

/* Returns whether there is a new view. If memory is short, the next turn tries again. */
static bool follow_roster(struct maintenance *maintenance, const struct roster_state *state)
{
    struct cluster *cluster = maintenance->cluster;
    cluster_set_etcd_fault(cluster, state->fault);
    if (state->edition == maintenance->edition)
        return false;
    struct view *view =
        view_new(cluster->config, state->nodes, state->count, state->self, state->edition);
    if (!view)
        return false;
    const struct view *old = cluster_loop_view(maintenance->cluster_loop);
    log_changes(old ? old->ring : NULL, view->ring, "is in the cluster");
    if (old)
        log_changes(view->ring, old->ring, "has left the cluster");
    maintenance->edition = state->edition;
    cluster_set_view(cluster, view);
    invalidation_queue_repeat_recent(&cluster->invalidations);
    return true;
}

static void note_cut_off(struct maintenance *maintenance, bool is_cut_off)
{
    if (is_cut_off == maintenance->is_cut_off)
        return;
    maintenance->is_cut_off = is_cut_off;
    if (is_cut_off) {
        invalidation_queue_doubt_recent(&maintenance->cluster->invalidations);
        log_warning("this node has lost touch with etcd and with most other nodes, so its share "
                    "of the URLs is passed to the origins. Check the network and etcd.");
    } else {
        log_notice("this node is in touch with the cluster again");
    }
}

static void review_fencing(struct maintenance *maintenance, struct view *view,
                           bool has_unread_handoffs)
{
    const struct roster_state *state = roster_state(maintenance->roster);
    struct fencing_evidence evidence = {
        .member_until = state->edition == maintenance->edition ? state->member_until : 0,
        .has_unread_handoffs = has_unread_handoffs,
        .recognised_at = view->recognised_at,
    };
    int64_t now = clock_lease();
    view_lock(view);
    int64_t until = fencing_review(&maintenance->fencing, view->ring, &evidence, now);
    view_unlock(view);
    maintenance->cluster->serves_until = until;
    if (until != 0) /* or it is joining, leaving or reading its handoffs */
        note_cut_off(maintenance, until <= now);
}

void maintenance_step(struct maintenance *maintenance)
{
    struct cluster *cluster = maintenance->cluster;
    bool is_due = follow_roster(maintenance, roster_state(maintenance->roster)) ||
                  !timeout_is_running(&maintenance->tick);
    bool has_unread_handoffs = handoff_reader_step(&maintenance->handoffs);
    struct view *view = cluster_loop_view(maintenance->cluster_loop);
    if (is_due)
        timeout_start(&maintenance->tick, maintenance->task, cluster->config->cluster.timer);
    if (is_due && view) {
        heartbeats_send(&maintenance->heartbeats, view);
        invalidation_queue_review(&cluster->invalidations, view);
    }
    if (is_due && cluster_may_serve(cluster))
        invalidation_queue_forget_old(&cluster->invalidations, cluster->config);
    heartbeats_collect(&maintenance->heartbeats);
    invalidation_sender_check_handoffs(&maintenance->sender);
    if (view)
        review_fencing(maintenance, view, has_unread_handoffs);
}

/* A node without disks takes a share by its memory. */
static uint64_t capacity_of(const struct catalog *catalog)
{
    uint64_t bytes =
        catalog->store ? store_capacity(catalog->store) : catalog->config->cache.memory;
    return bytes > 0 ? bytes : 1;
}

bool maintenance_start(struct maintenance *maintenance, struct cache_loop *cache_loop,
                       struct task *task)
{
    struct cluster *cluster = cache_loop->cluster->cluster;
    const struct config *config = cluster->config;
    struct roster *roster = roster_start(&(struct roster_options){
        config, &cluster->secret, capacity_of(&cache_loop->cache->catalog), task});
    if (!roster)
        return false;
    *maintenance = (struct maintenance){
        .roster = roster,
        .cluster = cluster,
        .cluster_loop = cache_loop->cluster,
        .task = task,
        .heartbeats = {.cluster_loop = cache_loop->cluster, .task = task},
        .handoffs = {.cache_loop = cache_loop, .roster = roster, .task = task},
        .fencing = {.timeout = (int64_t)config->cluster.timeout,
                    .grace = (int64_t)config->cluster.lease},
    };
    invalidation_sender_start(&maintenance->sender, cache_loop->cluster, roster);
    task_post(task);
    return true;
}

void maintenance_stop(struct maintenance *maintenance)
{
    if (!maintenance->roster)
        return;
    invalidation_sender_stop(&maintenance->sender);
    heartbeats_stop(&maintenance->heartbeats);
    handoff_reader_stop(&maintenance->handoffs);
    roster_free(maintenance->roster);
    timeout_stop(&maintenance->tick);
}
