#include "proxy/cluster/thread.h"

#include "base/clock.h"
#include "proxy/cluster/inbound/handoff_reader.h"
#include "proxy/cluster/outbound/heartbeat.h"
#include "proxy/cluster/outbound/invalidation_sender.h"
#include "proxy/cluster/protocol/fencing.h"
#include "proxy/log/log.h"

enum {
    STOP_CHECK_MS = 10,
    JOIN_TIMEOUTS =
        3, /* of cluster.timeout, after which clients wait no longer for the first join */
};

struct cluster_thread {
    struct loop loop;
    pthread_t thread;
    bool is_running;
    struct cluster *cluster;
    struct cache_loop home;
    struct task work, adopt, leave, stop;
    sem_t *adopted;
    struct timeout tick, stop_check;
    int64_t stop_deadline; /* 0 until it is to stop */

    struct roster *roster;
    uint64_t edition;
    struct heartbeats heartbeats;
    struct invalidation_sender sender;
    struct handoff_reader handoffs;
    struct fencing fencing;
    bool is_cut_off;

    int64_t join_deadline; /* 0 once `has_tried` has been posted */
    sem_t has_tried;
};

static void log_changes(const struct hash_ring *from, const struct hash_ring *to, const char *verb)
{
    for (size_t i = 0; i < to->present_count; i++) {
        const struct node *node = &to->nodes[i];
        if (i != to->self && (!from || hash_ring_find(from, node->id) == NO_NODE))
            log_notice("node %s %s", node->name, verb);
    }
}

/* Returns whether there is a new view. If memory is short, the next turn tries again. */
static bool follow_roster(struct cluster_thread *thread, const struct roster_state *state)
{
    struct cluster *cluster = thread->cluster;
    cluster_set_etcd_fault(cluster, state->fault);
    if (state->edition == thread->edition)
        return false;
    struct view *view =
        view_new(cluster->config, state->nodes, state->count, state->self, state->edition);
    if (!view)
        return false;
    const struct view *old = cluster_loop_view(&thread->home.cluster);
    log_changes(old ? old->ring : NULL, view->ring, "is in the cluster");
    if (old)
        log_changes(view->ring, old->ring, "has left the cluster");
    thread->edition = state->edition;
    cluster_set_view(cluster, view);
    invalidation_queue_repeat_recent(&cluster->invalidations);
    return true;
}

static void note_cut_off(struct cluster_thread *thread, bool is_cut_off)
{
    if (is_cut_off == thread->is_cut_off)
        return;
    thread->is_cut_off = is_cut_off;
    if (is_cut_off) {
        invalidation_queue_doubt_recent(&thread->cluster->invalidations);
        log_warning("this node has lost touch with etcd and with most other nodes, so its share "
                    "of the URLs is passed to the origins. Check the network and etcd.");
    } else {
        log_notice("this node is in touch with the cluster again");
    }
}

static void review_fencing(struct cluster_thread *thread, struct view *view,
                           bool has_unread_handoffs)
{
    const struct roster_state *state = roster_state(thread->roster);
    struct fencing_evidence evidence = {
        .member_until = state->edition == thread->edition ? state->member_until : 0,
        .has_unread_handoffs = has_unread_handoffs,
        .recognised_at = view->recognised_at,
    };
    int64_t now = clock_lease();
    view_lock(view);
    int64_t until = fencing_review(&thread->fencing, view->ring, &evidence, now);
    view_unlock(view);
    thread->cluster->serves_until = until;
    if (until != 0) /* or it is joining, leaving or reading its handoffs */
        note_cut_off(thread, until <= now);
}

/* The last clients' writes get cluster.timeout to reach the others. */
static void stop_once_done(struct cluster_thread *thread, const struct roster_state *state)
{
    if (state->has_left && (!invalidation_queue_is_busy(&thread->cluster->invalidations) ||
                            clock_steady() >= thread->stop_deadline))
        loop_stop(&thread->loop);
    else
        timeout_start(&thread->stop_check, &thread->work, STOP_CHECK_MS);
}

static void work(struct task *task)
{
    struct cluster_thread *thread = CONTAINER_OF(task, struct cluster_thread, work);
    const struct roster_state *state = roster_state(thread->roster);
    bool is_due = follow_roster(thread, state) || !timeout_is_running(&thread->tick);
    bool has_unread_handoffs = handoff_reader_step(&thread->handoffs);
    struct view *view = cluster_loop_view(&thread->home.cluster);
    if (is_due)
        timeout_start(&thread->tick, task, thread->cluster->config->cluster.timer);
    if (is_due && view) {
        heartbeats_send(&thread->heartbeats, view);
        invalidation_queue_review(&thread->cluster->invalidations, view);
    }
    if (is_due && cluster_may_serve(thread->cluster))
        invalidation_queue_forget_old(&thread->cluster->invalidations, thread->cluster->config);
    heartbeats_collect(&thread->heartbeats);
    invalidation_sender_check_handoffs(&thread->sender);
    if (view)
        review_fencing(thread, view, has_unread_handoffs);

    state = roster_state(thread->roster);
    if (thread->join_deadline != 0 &&
        (state->has_tried || clock_steady() >= thread->join_deadline)) {
        thread->join_deadline = 0;
        sem_post(&thread->has_tried);
    }
    if (thread->stop_deadline != 0)
        stop_once_done(thread, state);
}

static void adopt(struct task *task)
{
    sem_post(CONTAINER_OF(task, struct cluster_thread, adopt)->adopted);
}

static void leave(struct task *task)
{
    struct cluster_thread *thread = CONTAINER_OF(task, struct cluster_thread, leave);
    roster_leave(thread->roster);
    task_post(&thread->work);
}

static void stop(struct task *task)
{
    struct cluster_thread *thread = CONTAINER_OF(task, struct cluster_thread, stop);
    thread->stop_deadline = clock_steady() + (int64_t)thread->cluster->config->cluster.timeout;
    leave(&thread->leave);
}

static void *run(void *context)
{
    struct cluster_thread *thread = context;
    pthread_setname_np(pthread_self(), "cluster");
    loop_run(&thread->loop);
    return NULL;
}

/* A node without disks takes a share by its memory. */
static uint64_t capacity_of(const struct catalog *catalog)
{
    uint64_t bytes =
        catalog->store ? store_capacity(catalog->store) : catalog->config->cache.memory;
    return bytes > 0 ? bytes : 1;
}

static bool set_up(struct cluster_thread *thread, struct cache *cache, struct str name)
{
    const struct config *config = thread->cluster->config;
    struct roster_options options = {config, &thread->cluster->secret, capacity_of(&cache->catalog),
                                     &thread->work};
    if (!cache_loop_init(&thread->home, cache, &thread->loop, name) ||
        !(thread->roster = roster_start(&options)))
        return false;
    thread->heartbeats = (struct heartbeats){.home = &thread->home.cluster, .task = &thread->work};
    thread->handoffs = (struct handoff_reader){
        .home = &thread->home, .roster = thread->roster, .task = &thread->work};
    thread->fencing = (struct fencing){.timeout = (int64_t)config->cluster.timeout,
                                       .grace = (int64_t)config->cluster.lease};
    thread->join_deadline = clock_steady() + JOIN_TIMEOUTS * (int64_t)config->cluster.timeout;
    invalidation_sender_start(&thread->sender, &thread->home.cluster, thread->roster);
    task_post(&thread->work);
    return true;
}

static void warn_of_weak_secret(const struct config *config)
{
    if (config->cluster.secret.len < SECRET_ADVISED_LENGTH)
        log_warning("the cluster's secret is so short that it could be guessed from a recorded "
                    "connection. Put %d or more random characters in cluster.secret_file.",
                    SECRET_ADVISED_LENGTH);
}

struct cluster_thread *cluster_thread_start(struct cache *cache, struct str name)
{
    struct cluster_thread *thread = calloc(1, sizeof *thread);
    if (thread && loop_init(&thread->loop, NULL)) {
        thread->cluster = cache->catalog.cluster;
        warn_of_weak_secret(thread->cluster->config);
        sem_init(&thread->has_tried, 0, 0);
        task_init(&thread->work, &thread->loop, work);
        task_init(&thread->adopt, &thread->loop, adopt);
        task_init(&thread->leave, &thread->loop, leave);
        task_init(&thread->stop, &thread->loop, stop);
        thread->is_running =
            set_up(thread, cache, name) && pthread_create(&thread->thread, NULL, run, thread) == 0;
        while (thread->is_running && sem_wait(&thread->has_tried) != 0)
            continue;
        if (thread->is_running)
            return thread;
        cluster_thread_stop(thread);
        cluster_thread_free(thread);
    } else {
        free(thread);
    }
    log_error("cannot start the cluster's thread: raise the limits on memory, threads and open "
              "files (ulimit -a).");
    return NULL;
}

void cluster_thread_adopt(struct cluster_thread *thread, sem_t *adopted)
{
    thread->adopted = adopted;
    task_post(&thread->adopt);
}

void cluster_thread_leave(struct cluster_thread *thread)
{
    if (thread)
        task_post(&thread->leave);
}

void cluster_thread_stop(struct cluster_thread *thread)
{
    if (!thread)
        return;
    if (thread->is_running) {
        task_post(&thread->stop);
        pthread_join(thread->thread, NULL);
    }
    if (thread->roster) {
        invalidation_sender_stop(&thread->sender);
        heartbeats_stop(&thread->heartbeats);
        handoff_reader_stop(&thread->handoffs);
        roster_free(thread->roster);
    }
    timeout_stop(&thread->tick);
    timeout_stop(&thread->stop_check);
    task_cancel(&thread->work);
    task_cancel(&thread->leave);
    cache_loop_destroy(&thread->home);
}

void cluster_thread_free(struct cluster_thread *thread)
{
    if (!thread)
        return;
    loop_destroy(&thread->loop);
    sem_destroy(&thread->has_tried);
    free(thread);
}
