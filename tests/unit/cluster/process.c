/* A node's life. Stands in for steward.c, whose steps it takes in the same order. */
#include "tests/unit/cluster/world.h"

static bool follow_roster(struct process *process, const struct roster_state *state)
{
    struct cluster *cluster = process->home.cluster.cluster;
    if (state->edition == process->edition)
        return false;
    process->edition = state->edition;
    cluster_set_view(
        cluster, view_new(&world.config, state->nodes, state->count, state->self, state->edition));
    notices_repeat_recent(&cluster->notices);
    return true;
}

static void work(struct task *task)
{
    struct process *process = CONTAINER_OF(task, struct process, work);
    struct cluster *cluster = process->home.cluster.cluster;
    const struct roster_state *state = roster_state(process->roster);
    bool is_due = follow_roster(process, state) || !timeout_is_running(&process->tick);
    bool has_unread_mail = mail_read(&process->mail);
    struct view *view = cluster_loop_view(&process->home.cluster);
    if (is_due) {
        timeout_start(&process->tick, task, TIMER);
        pulses_send(&process->pulses, view);
        notices_review(&cluster->notices, view);
    }
    if (is_due && cluster_may_serve(cluster))
        notices_forget_old(&cluster->notices, &world.config);
    pulses_collect(&process->pulses);
    courier_check_mail(&process->courier);
    struct evidence evidence = {state->member_until, has_unread_mail, view->recognised_at};
    cluster->serves_until = standing_review(&process->standing, view->ring, &evidence, world.now);
    if (cluster->serves_until == 0)
        return;
    if (!cluster_may_serve(cluster) && !process->is_cut_off)
        notices_doubt_recent(&cluster->notices);
    process->is_cut_off = !cluster_may_serve(cluster);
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
    uint64_t capacity = 1 + (uint64_t)(host - world.hosts) % 3;
    process->roster = roster_start(
        &(struct roster_options){&world.config, &cluster->secret, capacity, &process->work});
    process->pulses.home = &process->home.cluster;
    process->pulses.task = &process->work;
    process->mail =
        (struct mail){.home = &process->home, .roster = process->roster, .task = &process->work};
    process->standing = (struct standing){.timeout = TIMEOUT, .probation = LEASE};
    courier_start(&process->courier, &process->home.cluster, process->roster);
}

void process_kill(struct host *host)
{
    struct process *process = host->process;
    struct cluster *cluster = process->home.cluster.cluster;
    for (struct list *place; (place = list_pop_front(&process->jobs));)
        job_end(CONTAINER_OF(place, struct job, place));
    courier_stop(&process->courier);
    pulses_stop(&process->pulses);
    mail_stop(&process->mail);
    roster_free(process->roster);
    timeout_stop(&process->tick);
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
