#include "proxy/cache/objects/durable.h"

/* The store can't cancel a sync, so this outlives a wait that gives up. */
struct sync_request {
    struct task answered;
    struct durable_wait *wait; /* NULL once cancelled */
    bool is_durable;
};

static void on_synced(void *context, bool durable)
{
    struct sync_request *request = context;
    request->is_durable = durable;
    task_post(&request->answered);
}

static void deliver(struct task *task)
{
    struct sync_request *request = CONTAINER_OF(task, struct sync_request, answered);
    struct durable_wait *wait = request->wait;
    if (wait) {
        wait->request = NULL;
        wait->has_failed = !request->is_durable;
        task_post(wait->waiter);
    }
    free(request);
}

void durable_wait_start(struct durable_wait *wait, const struct catalog *catalog,
                        struct task *waiter)
{
    bool has_store = catalog->store || catalog->queue;
    struct sync_request *request = has_store ? malloc(sizeof *request) : NULL;
    *wait = (struct durable_wait){request, waiter, .has_failed = has_store && !request};
    if (!request)
        return;
    request->wait = wait;
    task_init(&request->answered, waiter->loop, deliver);
    if (catalog->store)
        store_sync(catalog->store, on_synced, request);
    else
        store_queue_sync(catalog->queue, on_synced, request);
}

enum progress durable_wait_progress(const struct durable_wait *wait)
{
    if (wait->request)
        return PROGRESS_WAITING;
    return wait->has_failed ? PROGRESS_FAILED : PROGRESS_DONE;
}

void durable_wait_cancel(struct durable_wait *wait)
{
    if (wait->request)
        wait->request->wait = NULL;
    wait->request = NULL;
}
