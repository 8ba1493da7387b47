/* A node's life. Stands in for cluster thread.c, whose steps it takes in the same order. */
#include "tests/unit/cluster/world.h"

static bool follow_roster(struct process *process, const struct roster_state *state)
{
    struct cluster *cluster = process->home.cluster.cluster;
    if (state->edition == process->edition)
        return false;
    process->edition = state->edition;
    cluster_set_view(
        cluster, view_new(&world.config, state->nodes, state->count, state->self, state->edition));
    invalidation_queue_repeat_recent(&cluster->invalidations);
    return true;
}

static void work(struct task *task)
{
    struct process *process = CONTAINER_OF(task, struct process, work);
    struct cluster *cluster = process->home.cluster.cluster;
    const struct roster_state *state = roster_state(process->roster);
    bool is_due = follow_roster(process, state) || !timeout_is_running(&process->tick);
    bool has_unread_handoffs = handoff_reader_step(&process->handoffs);
    struct view *view = cluster_loop_view(&process->home.cluster);
    if (is_due) {
        timeout_start(&process->tick, task, TIMER);
        heartbeats_send(&process->heartbeats, view);
        invalidation_queue_review(&cluster->invalidations, view);
    }
    if (is_due && cluster_may_serve(cluster))
        invalidation_queue_forget_old(&cluster->invalidations, &world.config);
    heartbeats_collect(&process->heartbeats);
    invalidation_sender_check_handoffs(&process->sender);
    struct fencing_evidence evidence = {state->member_until, has_unread_handoffs,
                                        view->recognised_at};
    cluster->serves_until = fencing_review(&process->fencing, view->ring, &evidence, world.now);
    if (cluster->serves_until == 0)
        return;
    if (!cluster_may_serve(cluster) && !process->is_cut_off)
        invalidation_queue_doubt_recent(&cluster->invalidations);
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
    process->heartbeats.home = &process->home.cluster;
    process->heartbeats.task = &process->work;
    process->handoffs = (struct handoff_reader){
        .home = &process->home, .roster = process->roster, .task = &process->work};
    process->fencing = (struct fencing){.timeout = TIMEOUT, .grace = LEASE};
    invalidation_sender_start(&process->sender, &process->home.cluster, process->roster);
}

void process_kill(struct host *host)
{
    struct process *process = host->process;
    struct cluster *cluster = process->home.cluster.cluster;
    for (struct list *place; (place = list_pop_front(&process->jobs));)
        job_end(CONTAINER_OF(place, struct job, place));
    invalidation_sender_stop(&process->sender);
    heartbeats_stop(&process->heartbeats);
    handoff_reader_stop(&process->handoffs);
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
