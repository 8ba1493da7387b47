#include "proxy/admin/purge.h"

#include "proxy/admin/explain.h"
#include "proxy/cache/objects/shared.h"
#include "proxy/cluster/outbound/invalidation_wait.h"

struct purge {
    struct task task;
    struct admin_call *call;
    struct store *store;
    struct invalidation_wait others;
    uint64_t purged[]; /* for each parameter */
};

static bool write_key(struct buf *out, const struct rules *rules, struct str text,
                      struct problem *problem)
{
    buf_clear(out);
    return explain_write_key(out, rules, text, problem);
}

static json_t *describe(const struct purge *purge)
{
    const struct params *params = &purge->call->params;
    json_t *urls = json_array();
    uint64_t purged = 0;
    for (size_t i = 0; i < params->count; i++) {
        bool was_cached = purge->purged[i] > 0;
        purged += was_cached;
        urls =
            json_with_item(urls, json_pack("{s:o, s:b}", "url", json_text(params->items[i].value),
                                           "purged", was_cached));
    }
    return json_pack("{s:o, s:o}", "purged", json_count(purged), "urls", urls);
}

static void await_others(struct task *task)
{
    struct purge *purge = CONTAINER_OF(task, struct purge, task);
    struct admin_call *call = purge->call;
    enum progress progress = invalidation_wait_progress(&purge->others);
    if (progress == PROGRESS_WAITING)
        return;
    invalidation_wait_end(&purge->others);
    task_cancel(task);
    call->result = describe(purge);
    if (progress == PROGRESS_FAILED)
        call_resume_refused(call, 500, PURGE_NOT_DELIVERED);
    else /* even if nothing was found: an earlier removal of the same URL may not be durable yet */
        call_resume_when_durable(call, call_is_abandoned(call) ? NULL : purge->store,
                                 CACHE_PURGE_NOT_DURABLE);
    free(purge);
}

static struct purge *prepare(struct admin_call *call, struct buf *key, struct problem *problem)
{
    const struct admin_options *parts = &call->context->parts;
    for (size_t i = 0; i < call->params.count; i++) {
        if (!write_key(key, parts->config->rules, call->params.items[i].value, problem))
            return NULL;
    }
    struct purge *purge = calloc(1, sizeof *purge + call->params.count * sizeof *purge->purged);
    if (!purge) {
        problem_out_of_memory(problem);
        return NULL;
    }
    task_init(&purge->task, parts->loop, await_others);
    purge->call = call;
    purge->store = parts->store;
    purge->others =
        (struct invalidation_wait){.cluster_loop = parts->cluster, .task = &purge->task};
    return purge;
}

void purge_urls(struct admin_call *call)
{
    const struct admin_options *parts = &call->context->parts;
    struct buf key = {0};
    struct problem problem;
    struct purge *purge = prepare(call, &key, &problem);
    if (!purge)
        call_refuse(call, problem.status, problem.cause);
    if (purge && call_defer(call)) {
        for (size_t i = 0; i < call->params.count; i++) {
            write_key(&key, parts->config->rules, call->params.items[i].value, &problem);
            purge->purged[i] = cache_purge_key(parts->cache, buf_str(&key));
            invalidation_wait_add(&purge->others,
                                  (struct invalidation){INVALIDATION_PURGE, buf_str(&key)},
                                  &purge->purged[i]);
        }
        await_others(&purge->task);
    } else {
        free(purge);
    }
    buf_free(&key);
}
