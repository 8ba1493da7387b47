/* A node's life. Stands in for the server and the cluster thread, and for the log. */
#include "proxy/cache/cache.h"
#include "proxy/cluster/plug_in.h"
#include "proxy/log/log.h"
#include "tests/unit/cluster/world.h"

void log_notice(const char *format, ...)
{
    (void)format;
}

void log_warning(const char *format, ...)
{
    (void)format;
}

void log_error(const char *format, ...)
{
    (void)format;
    abort();
}

static void work(struct task *task)
{
    maintenance_step(&CONTAINER_OF(task, struct process, work)->maintenance);
}

void process_start(struct host *host)
{
    struct process *process = host->process = allocate(sizeof *process);
    struct cache *cache = cache_open(world.config);
    process->host = host;
    list_init(&process->jobs);
    task_init(&process->work, &host->loop, work);
    if (!cache || !cluster_plug_in(cache))
        abort();
    cache->catalog.store = host->store;
    if (!cache_loop_init(&process->cache_loop, cache, &host->loop, STR("node")) ||
        !maintenance_start(&process->maintenance, &process->cache_loop, &process->work))
        abort();
}

void process_kill(struct host *host)
{
    struct process *process = host->process;
    struct cluster *cluster = process->cache_loop.cluster->cluster;
    for (struct list *place; (place = list_pop_front(&process->jobs));)
        job_end(CONTAINER_OF(place, struct job, place));
    maintenance_stop(&process->maintenance);
    task_cancel(&process->work);
    cache_loop_destroy(&process->cache_loop);
    cache_free(process->cache_loop.cache);
    cluster_free(cluster);
    free(process);
    host->process = NULL;
    host->left_at = world.now;
}

void job_start(struct job *job, struct process *process, void (*run)(struct task *task),
               void (*end)(struct job *job))
{
    job->end = end;
    list_push_back(&process->jobs, &job->place);
    task_init(&job->task, &process->host->loop, run);
    task_post(&job->task);
}

void job_end(struct job *job)
{
    list_unlink(&job->place);
    job->end(job);
    task_cancel(&job->task); /* last, since ending may post it */
    free(job);
}
