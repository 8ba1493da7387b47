/* A node's life. Stands in for the server and the cluster thread, and for the log. */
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

static void work(struct task *task)
{
    maintenance_step(&CONTAINER_OF(task, struct process, work)->maintenance);
}

void process_start(struct host *host)
{
    struct process *process = host->process = allocate(sizeof *process);
    struct cluster *cluster = cluster_new(&world.config);
    if (!cluster || !catalog_init(&process->cache.catalog, &world.config, NULL))
        abort();
    process->host = host;
    process->cache.catalog.cluster = cluster;
    process->home.cache = &process->cache;
    cluster_loop_init(&process->home.cluster, cluster, &host->loop);
    list_init(&process->jobs);

    task_init(&process->work, &host->loop, work);
    if (!maintenance_start(&process->maintenance, &process->home, &process->work))
        abort();
}

void process_kill(struct host *host)
{
    struct process *process = host->process;
    struct cluster *cluster = process->home.cluster.cluster;
    for (struct list *place; (place = list_pop_front(&process->jobs));)
        job_end(CONTAINER_OF(place, struct job, place));
    maintenance_stop(&process->maintenance);
    task_cancel(&process->work);
    cluster_loop_destroy(&process->home.cluster);
    catalog_destroy(&process->cache.catalog);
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
    task_cancel(&job->task);
    job->end(job);
}
