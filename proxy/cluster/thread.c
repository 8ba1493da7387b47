#include "proxy/cluster/thread.h"

#include "base/clock.h"
#include "proxy/cluster/inbound/handoff_reader.h"
#include "proxy/cluster/outbound/heartbeat.h"
#include "proxy/cluster/outbound/invalidation_sender.h"
#include "proxy/cluster/protocol/fencing.h"
#include "proxy/log/log.h"

enum {
    FAREWELL_CHECK_MS = 10,
    JOIN_TIMEOUTS =
        3, /* of cluster.timeout, after which clients wait no longer for the first join */
};

struct steward {
    struct loop loop;
    pthread_t thread;
    bool is_running;
    struct cluster *cluster;
    struct cache_loop home;
    struct task work, adopt, leave, stop;
    sem_t *adopted;
    struct timeout tick, farewell;
    int64_t stop_deadline; /* 0 until it is to stop */

    struct roster *roster;
    uint64_t edition;
    struct pulses pulses;
    struct courier courier;
    struct mail mail;
    struct standing standing;
    bool is_cut_off;

    int64_t join_deadline; /* 0 once `has_tried` has been posted */
    sem_t has_tried;
};

static void log_changes(const struct ring *from, const struct ring *to, const char *verb)
{
    for (size_t i = 0; i < to->present_count; i++) {
        const struct node *node = &to->nodes[i];
        if (i != to->self && (!from || ring_find(from, node->id) == NO_NODE))
            log_notice("node %s %s", node->name, verb);
    }
}

/* Returns whether there is a new view. If memory is short, the next turn tries again. */
static bool follow_roster(struct steward *steward, const struct roster_state *state)
{
    struct cluster *cluster = steward->cluster;
    cluster_set_etcd_fault(cluster, state->fault);
    if (state->edition == steward->edition)
        return false;
    struct view *view =
        view_new(cluster->config, state->nodes, state->count, state->self, state->edition);
    if (!view)
        return false;
    const struct view *old = cluster_loop_view(&steward->home.cluster);
    log_changes(old ? old->ring : NULL, view->ring, "is in the cluster");
    if (old)
        log_changes(view->ring, old->ring, "has left the cluster");
    steward->edition = state->edition;
    cluster_set_view(cluster, view);
    notices_repeat_recent(&cluster->notices);
    return true;
}

static void note_cut_off(struct steward *steward, bool is_cut_off)
{
    if (is_cut_off == steward->is_cut_off)
        return;
    steward->is_cut_off = is_cut_off;
    if (is_cut_off) {
        notices_doubt_recent(&steward->cluster->notices);
        log_warning("this node has lost touch with etcd and with most other nodes, so its share "
                    "of the URLs is passed to the origins. Check the network and etcd.");
    } else {
        log_notice("this node is in touch with the cluster again");
    }
}

static void review_standing(struct steward *steward, struct view *view, bool has_unread_mail)
{
    const struct roster_state *state = roster_state(steward->roster);
    struct evidence evidence = {
        .member_until = state->edition == steward->edition ? state->member_until : 0,
        .has_unread_mail = has_unread_mail,
        .recognised_at = view->recognised_at,
    };
    int64_t now = clock_lease();
    view_lock(view);
    int64_t until = standing_review(&steward->standing, view->ring, &evidence, now);
    view_unlock(view);
    steward->cluster->serves_until = until;
    if (until != 0) /* or it is joining, leaving or reading its mail */
        note_cut_off(steward, until <= now);
}

/* The last clients' writes get cluster.timeout to reach the others. */
static void stop_once_done(struct steward *steward, const struct roster_state *state)
{
    if (state->has_left && (!notices_are_under_way(&steward->cluster->notices) ||
                            clock_steady() >= steward->stop_deadline))
        loop_stop(&steward->loop);
    else
        timeout_start(&steward->farewell, &steward->work, FAREWELL_CHECK_MS);
}

static void work(struct task *task)
{
    struct steward *steward = CONTAINER_OF(task, struct steward, work);
    const struct roster_state *state = roster_state(steward->roster);
    bool is_due = follow_roster(steward, state) || !timeout_is_running(&steward->tick);
    bool has_unread_mail = mail_read(&steward->mail);
    struct view *view = cluster_loop_view(&steward->home.cluster);
    if (is_due)
        timeout_start(&steward->tick, task, steward->cluster->config->cluster.timer);
    if (is_due && view) {
        pulses_send(&steward->pulses, view);
        notices_review(&steward->cluster->notices, view);
    }
    if (is_due && cluster_may_serve(steward->cluster))
        notices_forget_old(&steward->cluster->notices, steward->cluster->config);
    pulses_collect(&steward->pulses);
    courier_check_mail(&steward->courier);
    if (view)
        review_standing(steward, view, has_unread_mail);

    state = roster_state(steward->roster);
    if (steward->join_deadline != 0 &&
        (state->has_tried || clock_steady() >= steward->join_deadline)) {
        steward->join_deadline = 0;
        sem_post(&steward->has_tried);
    }
    if (steward->stop_deadline != 0)
        stop_once_done(steward, state);
}

static void adopt(struct task *task)
{
    sem_post(CONTAINER_OF(task, struct steward, adopt)->adopted);
}

static void leave(struct task *task)
{
    struct steward *steward = CONTAINER_OF(task, struct steward, leave);
    roster_leave(steward->roster);
    task_post(&steward->work);
}

static void stop(struct task *task)
{
    struct steward *steward = CONTAINER_OF(task, struct steward, stop);
    steward->stop_deadline = clock_steady() + (int64_t)steward->cluster->config->cluster.timeout;
    leave(&steward->leave);
}

static void *run(void *context)
{
    struct steward *steward = context;
    pthread_setname_np(pthread_self(), "cluster");
    loop_run(&steward->loop);
    return NULL;
}

/* A node without disks takes a share by its memory. */
static uint64_t capacity_of(const struct catalog *catalog)
{
    uint64_t bytes =
        catalog->store ? store_capacity(catalog->store) : catalog->config->cache.memory;
    return bytes > 0 ? bytes : 1;
}

static bool set_up(struct steward *steward, struct cache *cache, struct str name)
{
    const struct config *config = steward->cluster->config;
    struct roster_options options = {config, &steward->cluster->secret,
                                     capacity_of(&cache->catalog), &steward->work};
    if (!cache_loop_init(&steward->home, cache, &steward->loop, name) ||
        !(steward->roster = roster_start(&options)))
        return false;
    steward->pulses = (struct pulses){.home = &steward->home.cluster, .task = &steward->work};
    steward->mail =
        (struct mail){.home = &steward->home, .roster = steward->roster, .task = &steward->work};
    steward->standing = (struct standing){.timeout = (int64_t)config->cluster.timeout,
                                          .probation = (int64_t)config->cluster.lease};
    steward->join_deadline = clock_steady() + JOIN_TIMEOUTS * (int64_t)config->cluster.timeout;
    courier_start(&steward->courier, &steward->home.cluster, steward->roster);
    task_post(&steward->work);
    return true;
}

static void warn_of_weak_secret(const struct config *config)
{
    if (config->cluster.secret.len < SECRET_ADVISED_LENGTH)
        log_warning("the cluster's secret is so short that it could be guessed from a recorded "
                    "connection. Put %d or more random characters in cluster.secret_file.",
                    SECRET_ADVISED_LENGTH);
}

struct steward *steward_start(struct cache *cache, struct str name)
{
    struct steward *steward = calloc(1, sizeof *steward);
    if (steward && loop_init(&steward->loop, NULL)) {
        steward->cluster = cache->catalog.cluster;
        warn_of_weak_secret(steward->cluster->config);
        sem_init(&steward->has_tried, 0, 0);
        task_init(&steward->work, &steward->loop, work);
        task_init(&steward->adopt, &steward->loop, adopt);
        task_init(&steward->leave, &steward->loop, leave);
        task_init(&steward->stop, &steward->loop, stop);
        steward->is_running = set_up(steward, cache, name) &&
                              pthread_create(&steward->thread, NULL, run, steward) == 0;
        while (steward->is_running && sem_wait(&steward->has_tried) != 0)
            continue;
        if (steward->is_running)
            return steward;
        steward_stop(steward);
        steward_free(steward);
    } else {
        free(steward);
    }
    log_error("cannot start the cluster's thread: raise the limits on memory, threads and open "
              "files (ulimit -a).");
    return NULL;
}

void steward_adopt(struct steward *steward, sem_t *adopted)
{
    steward->adopted = adopted;
    task_post(&steward->adopt);
}

void steward_leave(struct steward *steward)
{
    if (steward)
        task_post(&steward->leave);
}

void steward_stop(struct steward *steward)
{
    if (!steward)
        return;
    if (steward->is_running) {
        task_post(&steward->stop);
        pthread_join(steward->thread, NULL);
    }
    if (steward->roster) {
        courier_stop(&steward->courier);
        pulses_stop(&steward->pulses);
        mail_stop(&steward->mail);
        roster_free(steward->roster);
    }
    timeout_stop(&steward->tick);
    timeout_stop(&steward->farewell);
    task_cancel(&steward->work);
    task_cancel(&steward->leave);
    cache_loop_destroy(&steward->home);
}

void steward_free(struct steward *steward)
{
    if (!steward)
        return;
    loop_destroy(&steward->loop);
    sem_destroy(&steward->has_tried);
    free(steward);
}
