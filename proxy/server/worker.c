#include "proxy/server/worker.h"

#include "proxy/cache/cache.h"
#include "proxy/cluster/inbound/inbound_link.h"

static struct store *store_of(const struct worker *worker)
{
    return worker->frontend.cache.cache->catalog.store;
}

/* The disk jobs of a whole turn wake the arbitral thread once. */
static void end_turn(struct loop *loop)
{
    struct store *store = store_of(CONTAINER_OF(loop, struct worker, loop));
    if (store) {
        store_batch_end(store);
        store_batch_begin(store);
    }
}

static void set_live_config(struct frontend *frontend, const struct live_config *live)
{
    frontend->config = frontend->cache.upstream.config = live->config;
    frontend->cache.upstream.trust = live->trust;
    frontend->auth = live->auth;
    frontend->terminator = live->terminator;
    frontend->access_log = live->access_log;
}

static void adopt(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, adopt);
    unsigned connections = worker->next_live_config->config->proxy.max_connections;
    if (worker->acceptor && connections != worker->frontend.config->proxy.max_connections)
        acceptor_set_limit(worker->acceptor, connections);
    set_live_config(&worker->frontend, worker->next_live_config);
    clients_recheck(&worker->frontend);
    if (!worker->frontend.config->admin.keep_clients)
        recent_forget_clients(&worker->frontend.recent);
    sem_post(worker->adopted);
}

static void drain(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, drain);
    if (worker->acceptor)
        acceptor_close(worker->acceptor);
    clients_drain(&worker->frontend);
    downstream_set_wake(&worker->frontend.peers);
}

static void step_aside(struct task *task)
{
    struct worker *worker = CONTAINER_OF(task, struct worker, step_aside);
    if (worker->acceptor)
        acceptor_close(worker->acceptor);
    worker->frontend.is_superseded = true;
    downstream_set_wake(&worker->frontend.peers);
    sem_post(worker->adopted);
}

static void stop(struct task *task)
{
    loop_stop(task->loop);
}

static void *run(void *context)
{
    struct worker *worker = context;
    struct store *store = store_of(worker);
    pthread_setname_np(pthread_self(), "wisecache-loop");
    if (store)
        store_batch_begin(store);
    loop_run(&worker->loop);
    if ((store = store_of(worker)))
        store_batch_end(store);
    return NULL;
}

struct worker *worker_new(const struct worker_options *options)
{
    struct worker *worker = calloc(1, sizeof *worker);
    if (!worker || !splice_pipe_open(&worker->frontend.splice_pipe)) {
        free(worker);
        return NULL;
    }
    if (!loop_init(&worker->loop, end_turn)) {
        splice_pipe_close(&worker->frontend.splice_pipe);
        free(worker);
        return NULL;
    }
    struct frontend *frontend = &worker->frontend;
    frontend->loop = &worker->loop;
    inbound_links_init(frontend);
    task_init(&worker->adopt, &worker->loop, adopt);
    task_init(&worker->drain, &worker->loop, drain);
    task_init(&worker->step_aside, &worker->loop, step_aside);
    task_init(&worker->stop, &worker->loop, stop);
    bool has_cache =
        cache_loop_init(&frontend->cache, options->cache, &worker->loop, options->name);
    clients_init(frontend);
    if (!has_cache) {
        worker_stop(worker);
        worker_free(worker);
        return NULL;
    }
    set_live_config(frontend, options->live);
    worker->acceptor = options->acceptor;
    return worker;
}

bool worker_start(struct worker *worker)
{
    worker->is_running = pthread_create(&worker->thread, NULL, run, worker) == 0;
    return worker->is_running;
}

void worker_adopt(struct worker *worker, const struct live_config *live, sem_t *adopted)
{
    worker->next_live_config = live;
    worker->adopted = adopted;
    task_post(&worker->adopt);
}

void worker_step_aside(struct worker *worker, sem_t *done)
{
    worker->adopted = done;
    task_post(&worker->step_aside);
}

void worker_drain(struct worker *worker)
{
    task_post(&worker->drain);
}

void worker_stop(struct worker *worker)
{
    if (worker->is_running) {
        task_post(&worker->stop);
        pthread_join(worker->thread, NULL);
    }
    if (worker->acceptor)
        acceptor_close(worker->acceptor);
    clients_close(&worker->frontend);
    downstream_set_close(&worker->frontend.peers);
    cache_loop_destroy(&worker->frontend.cache);
}

void worker_free(struct worker *worker)
{
    loop_destroy(&worker->loop);
    splice_pipe_close(&worker->frontend.splice_pipe);
    free(worker);
}
