#include "proxy/admin/jobs.h"

#include "proxy/admin/explain.h"
#include "proxy/admin/pin.h"
#include "proxy/cache/prefetch.h"
#include "proxy/event/timeout.h"

static const char *const result_names[] = {
    [PREFETCH_STORED] = "stored",
    [PREFETCH_CACHED] = "cached",
    [PREFETCH_UNCACHEABLE] = "uncacheable",
    [PREFETCH_FAILED] = "failed",
};

struct prefetch_slot {
    struct str url; /* empty while it is idle */
    struct prefetch prefetch;
    struct pin_change pin;
};

struct prefetch_job {
    struct list link;
    uint64_t id;
    struct task task;
    struct timeout lease;
    struct prefetch blank; /* what each slot starts from */
    struct admin_context *context;
    bool pins;

    struct params params;
    size_t next_param, unfinished;
    json_t *results; /* in the order of their ending; NULL if memory ran out */

    size_t slot_count;
    struct prefetch_slot slots[];
};

static void job_free(struct prefetch_job *job)
{
    for (size_t i = 0; i < job->slot_count; i++) {
        pin_change_stop(&job->slots[i].pin);
        prefetch_free(&job->slots[i].prefetch);
    }
    list_unlink(&job->link);
    timeout_stop(&job->lease);
    task_cancel(&job->task);
    params_free(&job->params);
    json_decref(job->results);
    free(job);
}

static json_t *describe_result(const struct prefetch_slot *slot)
{
    const struct prefetch *prefetch = &slot->prefetch;
    json_t *reason = json_null();
    if (prefetch->result == PREFETCH_FAILED)
        reason = json_text(str_of(prefetch->problem.cause));
    else if (prefetch->result == PREFETCH_UNCACHEABLE)
        reason = json_string(unstored_token(prefetch->unstored));
    return json_pack("{s:o, s:s, s:o, s:o}", "url", json_text(slot->url), "result",
                     result_names[prefetch->result], "bytes", json_count(prefetch->done), "reason",
                     reason);
}

static void start_next(struct prefetch_job *job, struct prefetch_slot *slot)
{
    while (slot->url.len == 0 && job->next_param < job->params.count) {
        const struct param *param = &job->params.items[job->next_param++];
        if (!str_equal(param->name, STR("url")))
            continue;
        *slot = (struct prefetch_slot){.url = param->value, .prefetch = job->blank};
        prefetch_start(&slot->prefetch, slot->url);
    }
}

/* Returns whether the slot has its result. The prefetch holds its object until it is pinned. */
static bool advance_slot(struct prefetch_job *job, struct prefetch_slot *slot, json_t **result)
{
    struct prefetch *prefetch = &slot->prefetch;
    if (!prefetch_advance(prefetch))
        return false;
    if (!job->pins ||
        (prefetch->result != PREFETCH_STORED && prefetch->result != PREFETCH_CACHED)) {
        *result = describe_result(slot);
        return true;
    }
    if (!slot->pin.is_running)
        pin_change_start(&slot->pin, &job->context->parts, buf_str(&prefetch->key), false,
                         &job->task);
    json_t *outcome;
    if (!pin_change_advance(&slot->pin, &outcome))
        return false;
    *result = json_with(describe_result(slot), "pin", outcome);
    return true;
}

static void advance(struct task *task)
{
    struct prefetch_job *job = CONTAINER_OF(task, struct prefetch_job, task);
    if (job->lease.expired) {
        job_free(job);
        return;
    }
    for (struct prefetch_slot *slot = job->slots; slot < job->slots + job->slot_count; slot++) {
        start_next(job, slot);
        json_t *result;
        if (slot->url.len == 0 || !advance_slot(job, slot, &result))
            continue;
        job->results = json_with_item(job->results, result);
        job->unfinished--;
        prefetch_free(&slot->prefetch);
        slot->url.len = 0;
        task_post(task);
    }
}

static bool read_number(struct admin_call *call, const char *name, uint64_t *number)
{
    struct str text = params_get(&call->params, name);
    return text.len == 0 || str_to_number(text, number);
}

static bool check_start(struct admin_call *call, uint64_t *slots, struct problem *problem)
{
    if (!read_number(call, "parallel", slots) || *slots < 1 || *slots > JOB_PARALLEL_MAX)
        return problem_set(problem, 400, "\"parallel\" is a number from 1 to %d.",
                           JOB_PARALLEL_MAX);
    struct str pin = params_get(&call->params, "pin");
    if (pin.len > 0 && !str_equal(pin, STR("yes")))
        return problem_set(problem, 400, "\"pin\" is \"yes\", or is left out.");
    for (size_t i = 0; i < call->params.count; i++) {
        const struct param *param = &call->params.items[i];
        struct url url;
        if (str_equal(param->name, STR("url")) && !explain_parse_url(&url, param->value, problem))
            return false;
    }
    size_t running = 0;
    LIST_EACH (link, &call->context->jobs)
        running++;
    return running < JOBS_MAX ||
           problem_set(problem, 503, "%d prefetches are running. Try again later.", JOBS_MAX);
}

void jobs_start(struct admin_call *call)
{
    struct admin_context *context = call->context;
    uint64_t slots = JOB_PARALLEL_DEFAULT;
    struct problem problem;
    if (!check_start(call, &slots, &problem)) {
        call_refuse(call, problem.status, problem.cause);
        return;
    }
    bool pins = params_count(&call->params, "pin") > 0;
    if (pins && !call_has_store(call))
        return;
    struct prefetch_job *job = calloc(1, sizeof *job + slots * sizeof job->slots[0]);
    if (!job) {
        call_refuse(call, 503, "The server is short of memory.");
        return;
    }
    job->id = random_number() >> 11; /* exact in any reader of JSON */
    job->blank =
        (struct prefetch){.cache_loop = context->parts.background,
                          .task = &job->task,
                          .clearance = call->is_local ? CLEARANCE_HOST : CLEARANCE_NETWORK};
    job->context = context;
    job->pins = pins;
    job->params = call->params;
    call->params = (struct params){0};
    job->unfinished = params_count(&job->params, "url");
    job->results = json_array();
    job->slot_count = slots;
    list_push_back(&context->jobs, &job->link);
    task_init(&job->task, context->parts.loop, advance);
    timeout_start(&job->lease, &job->task, JOB_LEASE_MS);
    task_post(&job->task);
    call_reply_json(call, 200, json_pack("{s:o}", "job", json_count(job->id)));
}

static struct prefetch_job *find_job(struct admin_context *context, uint64_t id)
{
    LIST_EACH (link, &context->jobs) {
        struct prefetch_job *job = CONTAINER_OF(link, struct prefetch_job, link);
        if (job->id == id)
            return job;
    }
    return NULL;
}

static json_t *describe_running(const struct prefetch_job *job)
{
    json_t *out = json_array();
    for (const struct prefetch_slot *slot = job->slots; slot < job->slots + job->slot_count;
         slot++) {
        if (slot->url.len > 0)
            out = json_with_item(out, json_pack("{s:o, s:o, s:o}", "url", json_text(slot->url),
                                                "bytes", json_count(slot->prefetch.done), "length",
                                                json_count(slot->prefetch.length)));
    }
    return out;
}

void jobs_report(struct admin_call *call)
{
    uint64_t id = 0;
    struct prefetch_job *job = read_number(call, "job", &id) ? find_job(call->context, id) : NULL;
    if (!job) {
        call_refuse(call, 404, "There is no such prefetch: it has ended, or the server restarted.");
        return;
    }
    bool needs_sync = job->pins && job->unfinished == 0;
    if (needs_sync && !call_defer(call))
        return;
    call->result = json_pack("{s:b, s:o, s:o}", "finished", job->unfinished == 0, "running",
                             describe_running(job), "results", job->results);
    if (needs_sync)
        call_resume_when_durable(call, job->context->parts.store, PIN_NOT_DURABLE);
    else
        call_reply_json(call, 200, json_incref(call->result));
    job->results = json_array();
    if (job->unfinished == 0)
        job_free(job);
    else
        timeout_start(&job->lease, &job->task, JOB_LEASE_MS);
}

void jobs_stop(struct admin_context *context)
{
    for (struct list *link; (link = list_pop_front(&context->jobs));)
        job_free(CONTAINER_OF(link, struct prefetch_job, link));
}
