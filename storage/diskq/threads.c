/*
 * The arbitral thread and the workers. Workers are started when they are first needed. One that
 * finishes a request takes the next by itself, which spares two wake-ups.
 */
#include "storage/diskq/internal.h"

#include <errno.h>

#include "base/numbers.h"

enum {
    SPAWN_RETRY_MS = 100,
    OVERSLEPT_MS = 1000, /* the whole process was stopped, which is no member's fault */
};

static _Thread_local struct {
    unsigned depth;
    bool owes_wake;
} batch;

static uint64_t now_ms(const struct diskq *queue)
{
    return platform_now(queue->options.platform);
}

static int perform(const struct disk_worker *worker)
{
    const struct disk_request *request = &worker->copy;
    struct member *member = worker->member;
    if (!member)
        return ENODEV;
    if (request->operation == DISK_FLUSH)
        return member->methods->flush(member);
    if (request->is_uncached && request->operation != DISK_WRITE && member->methods->read_uncached)
        return member->methods->read_uncached(member, request->data, request->size,
                                              request->offset);
    if (request->is_uncached && request->operation == DISK_WRITE)
        return member->methods->write_uncached(member, worker->parts, worker->joined_count,
                                               request->offset);
    if (request->operation == DISK_WRITE)
        return member->methods->write(member, request->data, request->size, request->offset);
    if (worker->run_length > 0)
        return member->methods->try_read(member, request->data, request->size, request->offset);
    return member->methods->read(member, request->data, request->size, request->offset);
}

static void deliver(struct diskq *queue, struct disk_outcome outcome)
{
    if (outcome.failure)
        queue->options.on_failure(queue->options.context, outcome.lane, outcome.failure);
    for (size_t i = 0; i < outcome.completed_count; i++)
        outcome.completed[i]->done(outcome.completed[i]);
}

/* Carries out the assigned request. Returns false if that was given up meanwhile. */
static bool work(struct disk_worker *worker)
{
    struct diskq *queue = worker->queue;
    int error = perform(worker);
    struct disk_outcome outcome = {0};

    pthread_mutex_lock(&queue->lock);
    bool wanted = !worker->orphan;
    if (wanted)
        outcome = lanes_finish(queue, worker, error, now_ms(queue));
    pthread_mutex_unlock(&queue->lock);

    member_release(worker->member);
    deliver(queue, outcome);
    return wanted;
}

/* Takes the next request, or sleeps until one is handed over. Returns false to end the thread. */
static bool await_request(struct disk_worker *worker)
{
    struct diskq *queue = worker->queue;
    pthread_mutex_lock(&queue->lock);
    uint64_t now = now_ms(queue);
    bool assigned = lanes_assign(queue, worker, now);
    bool stopping = queue->stopping || queue->workers > queue->options.workers;
    if (!assigned) {
        queue->busy_workers--;
        if (!stopping)
            list_push_front(&queue->idle, &worker->link);
    }
    bool needs_help =
        assigned && queue->busy_workers < queue->options.workers && lanes_need_worker(queue, now);
    pthread_mutex_unlock(&queue->lock);

    if (needs_help)
        pthread_cond_signal(&queue->arbiter_wake);
    if (assigned || stopping)
        return assigned;
    while (sem_wait(&worker->wake) != 0)
        continue;
    return worker->copy.job != NULL;
}

/* Gives up the lock with the reference. */
static void release_and_unlock(struct diskq *queue)
{
    bool last = --queue->references == 0;
    pthread_mutex_unlock(&queue->lock);
    if (!last)
        return;
    pthread_cond_destroy(&queue->arbiter_wake);
    pthread_cond_destroy(&queue->job_finished);
    pthread_mutex_destroy(&queue->lock);
    free(queue);
}

static void *worker_main(void *argument)
{
    struct disk_worker *worker = argument;
    struct diskq *queue = worker->queue;
    while (sem_wait(&worker->wake) != 0)
        continue;
    if (worker->copy.job)
        while (work(worker) && await_request(worker))
            continue;

    pthread_mutex_lock(&queue->lock);
    queue->workers -= !worker->orphan;
    blob_release(worker->orphan);
    sem_destroy(&worker->wake);
    free(worker);
    pthread_cond_broadcast(&queue->job_finished);
    release_and_unlock(queue);
    return NULL;
}

/* Called with the lock, which it gives up meanwhile. */
static bool spawn_worker(struct diskq *queue)
{
    pthread_mutex_unlock(&queue->lock);
    pthread_t thread;
    struct disk_worker *worker = calloc(1, sizeof *worker);
    if (worker) {
        worker->queue = queue;
        sem_init(&worker->wake, 0, 0);
    }
    bool started = worker && thread_start(&thread, "disk-worker", worker_main, worker);
    pthread_mutex_lock(&queue->lock);
    if (!started) {
        free(worker);
        return false;
    }
    pthread_detach(thread);
    list_push_front(&queue->idle, &worker->link);
    queue->workers++;
    queue->references++;
    return true;
}

static void hand_over(struct diskq *queue, uint64_t now)
{
    struct disk_worker *worker = CONTAINER_OF(queue->idle.next, struct disk_worker, link);
    if (!lanes_assign(queue, worker, now))
        return;
    list_unlink(&worker->link);
    queue->busy_workers++;
    pthread_mutex_unlock(&queue->lock);
    sem_post(&worker->wake);
    pthread_mutex_lock(&queue->lock);
}

/* The worker is written off, so that another can be started in its place. */
static void give_up(struct diskq *queue, struct disk_request *request, uint64_t now)
{
    struct disk_worker *worker = request->worker;
    worker->orphan = blob_hold(request->job->memory);
    queue->workers--;
    queue->busy_workers--;
    queue->runners -= worker->run_length > 0;
    struct disk_outcome outcome = lanes_finish(queue, worker, ETIMEDOUT, now);
    pthread_mutex_unlock(&queue->lock);
    deliver(queue, outcome);
    pthread_mutex_lock(&queue->lock);
}

static void arbiter_sleep(struct diskq *queue, uint64_t deadline, uint64_t now)
{
    /* This also finds the requests that a busy worker has begun without telling. */
    deadline = u64_min(deadline, pace_next_review(queue));
    if (!list_is_empty(&queue->untried))
        deadline = u64_min(deadline, now + RUN_STALL_MS);
    condition_wait(&queue->arbiter_wake, &queue->lock, deadline);
    now = now_ms(queue);
    if (u64_excess(now, deadline) > OVERSLEPT_MS)
        lanes_restart_clocks(queue, now);
}

static void tick(struct diskq *queue)
{
    if (queue->options.on_tick)
        queue->options.on_tick(queue->options.context);
}

static void *arbiter_main(void *argument)
{
    struct diskq *queue = argument;
    pthread_mutex_lock(&queue->lock);
    while (!queue->stopping) {
        uint64_t now = now_ms(queue), deadline;
        if (pace_review(queue, now)) {
            pthread_mutex_unlock(&queue->lock);
            tick(queue);
            pthread_mutex_lock(&queue->lock);
            continue;
        }
        struct disk_request *urgent = lanes_most_urgent(queue, &deadline);
        if (deadline <= now)
            give_up(queue, urgent, now);
        else if (queue->busy_workers >= queue->options.workers || !lanes_need_worker(queue, now))
            arbiter_sleep(queue, deadline, now);
        else if (!list_is_empty(&queue->idle))
            hand_over(queue, now);
        else if (!spawn_worker(queue))
            arbiter_sleep(queue, u64_min(deadline, now + SPAWN_RETRY_MS), now);
    }
    pthread_mutex_unlock(&queue->lock);
    return NULL;
}

struct diskq *diskq_new(const struct diskq_options *options)
{
    struct diskq *queue = calloc(1, sizeof *queue);
    if (!queue)
        return NULL;
    queue->options = *options;
    queue->references = 1;
    pthread_mutex_init(&queue->lock, NULL);
    condition_init(&queue->arbiter_wake);
    condition_init(&queue->job_finished);
    list_init(&queue->untried);
    list_init(&queue->idle);
    for (struct disk_lane *lane = queue->lanes; lane < queue->lanes + LANE_COUNT; lane++) {
        lane->state = STORE_MEMBER_MISSING;
        list_init(&lane->reads);
        list_init(&lane->writes);
        list_init(&lane->active);
    }
    if (!options->platform->threaded ||
        thread_start(&queue->arbiter, "disk-arbiter", arbiter_main, queue))
        return queue;
    pthread_mutex_lock(&queue->lock);
    release_and_unlock(queue);
    return NULL;
}

/* Under the lock. */
static void dismiss_idle(struct diskq *queue, unsigned count)
{
    for (struct list *node; count > 0 && (node = list_pop_front(&queue->idle)); count--) {
        struct disk_worker *worker = CONTAINER_OF(node, struct disk_worker, link);
        worker->copy.job = NULL;
        sem_post(&worker->wake);
    }
}

void diskq_set_workers(struct diskq *queue, unsigned workers)
{
    pthread_mutex_lock(&queue->lock);
    queue->options.workers = workers;
    dismiss_idle(queue, u64_excess(queue->workers, workers));
    pthread_mutex_unlock(&queue->lock);
    pthread_cond_signal(&queue->arbiter_wake);
}

void diskq_free(struct diskq *queue)
{
    pthread_mutex_lock(&queue->lock);
    queue->stopping = true;
    pthread_cond_signal(&queue->arbiter_wake);
    pthread_mutex_unlock(&queue->lock);
    if (queue->options.platform->threaded)
        pthread_join(queue->arbiter, NULL);
    for (unsigned lane = 0; lane < LANE_COUNT; lane++)
        diskq_attach(queue, lane, NULL, STORE_MEMBER_MISSING);

    pthread_mutex_lock(&queue->lock);
    dismiss_idle(queue, queue->workers);
    while (queue->workers > 0)
        pthread_cond_wait(&queue->job_finished, &queue->lock);
    release_and_unlock(queue);
}

void diskq_submit(struct diskq *queue, struct disk_job *job)
{
    pthread_mutex_lock(&queue->lock);
    job->unfinished = job->count;
    for (size_t i = 0; i < job->count; i++)
        lanes_add(queue, &job->requests[i]);
    pthread_mutex_unlock(&queue->lock);
    if (batch.depth > 0)
        batch.owes_wake = true;
    else
        pthread_cond_signal(&queue->arbiter_wake);
}

void diskq_wait(struct diskq *queue, struct disk_job *job)
{
    if (!queue->options.platform->threaded)
        while (job->unfinished > 0)
            diskq_step(queue);
    pthread_mutex_lock(&queue->lock);
    while (job->unfinished > 0)
        pthread_cond_wait(&queue->job_finished, &queue->lock);
    pthread_mutex_unlock(&queue->lock);
}

bool diskq_run(struct diskq *queue, struct disk_job *job)
{
    job->done = NULL;
    diskq_submit(queue, job);
    diskq_wait(queue, job);
    return disk_job_succeeded(job);
}

bool diskq_step(struct diskq *queue)
{
    struct disk_worker worker = {.queue = queue};
    bool is_assigned = lanes_assign(queue, &worker, now_ms(queue));
    if (is_assigned)
        work(&worker);
    queue->runners = 0;
    if (pace_review(queue, now_ms(queue)))
        tick(queue);
    return is_assigned;
}

void diskq_batch_begin(void)
{
    batch.depth++;
}

void diskq_batch_end(struct diskq *queue)
{
    if (batch.depth > 0)
        batch.depth--;
    if (batch.depth == 0 && batch.owes_wake) {
        batch.owes_wake = false;
        pthread_cond_signal(&queue->arbiter_wake);
    }
}
