#include "proxy/cluster/thread.h"

#include "base/clock.h"
#include "proxy/cache/cache.h"
#include "proxy/cluster/maintenance.h"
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
    struct cache_loop cache_loop;
    struct task work, adopt, leave, stop;
    sem_t *adopted;
    struct timeout stop_check;
    int64_t stop_deadline; /* 0 until it is to stop */
    struct maintenance maintenance;

    int64_t join_deadline; /* 0 once `has_tried` has been posted */
    sem_t has_tried;
};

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
    maintenance_step(&thread->maintenance);
    const struct roster_state *state = roster_state(thread->maintenance.roster);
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
    roster_leave(thread->maintenance.roster);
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

static bool set_up(struct cluster_thread *thread, struct cache *cache, struct str name)
{
    int64_t timeout = (int64_t)thread->cluster->config->cluster.timeout;
    thread->join_deadline = clock_steady() + JOIN_TIMEOUTS * timeout;
    return cache_loop_init(&thread->cache_loop, cache, &thread->loop, name) &&
           maintenance_start(&thread->maintenance, &thread->cache_loop, &thread->work);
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

struct loop *cluster_thread_loop(struct cluster_thread *thread)
{
    return &thread->loop;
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
    maintenance_stop(&thread->maintenance);
    timeout_stop(&thread->stop_check);
    task_cancel(&thread->work);
    task_cancel(&thread->leave);
    cache_loop_destroy(&thread->cache_loop);
}

void cluster_thread_free(struct cluster_thread *thread)
{
    if (!thread)
        return;
    loop_destroy(&thread->loop);
    sem_destroy(&thread->has_tried);
    free(thread);
}
