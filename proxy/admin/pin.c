#include "proxy/admin/pin.h"

#include "proxy/admin/explain.h"
#include "proxy/admin/human.h"
#include "proxy/admin/nodes.h"
#include "proxy/cache/objects/shared.h"

/* One URL */

/* A pin that is left from when this node managed the URL can still be removed here. */
void pin_change_start(struct pin_change *change, const struct admin_options *parts, struct str key,
                      bool unpins, struct task *task)
{
    struct catalog *catalog = &parts->cache->catalog;
    *change = (struct pin_change){.is_running = true,
                                  .pinning = {catalog, task, key_of(key), .unpins = unpins}};
    if (parts->cluster && !(unpins && catalog_is_pinned(catalog, change->pinning.url)))
        change->manager = nodes_name_other_manager(parts->cluster, key);
}

static json_t *describe_lack_of_room(const struct pinning *pinning)
{
    struct store_status status;
    store_status(pinning->catalog->store, &status);
    return json_sprintf("It needs %s, and %s of the %s that may be pinned is taken. Unpin "
                        "something, or enlarge the store.",
                        human_bytes(pinning->needed_bytes).text,
                        human_bytes(status.pinned_bytes).text, human_bytes(status.pin_limit).text);
}

static json_t *outcome_of(const char *result, bool has_changed, json_t *reason)
{
    return json_pack("{s:s, s:b, s:o}", "result", result, "changed", has_changed, "reason", reason);
}

static json_t *describe_change(const struct pin_change *change)
{
    const struct pinning *pinning = &change->pinning;
    if (change->manager)
        return outcome_of("elsewhere", false,
                          json_sprintf("The node \"%s\" manages this URL. Run the command there.",
                                       json_string_value(change->manager)));
    switch (pinning->result) {
    case PINNING_CHANGED:
        return outcome_of(pinning->unpins ? "unpinned" : "pinned", true, json_null());
    case PINNING_UNCHANGED:
        return outcome_of(pinning->unpins ? "not-pinned" : "pinned", false, json_null());
    case PINNING_NOT_CACHED:
        return outcome_of("not-cached", false,
                          json_string("It is not cached. Fetch it with: wisecache prefetch --pin"));
    case PINNING_NO_ROOM:
        return outcome_of("no-room", false, describe_lack_of_room(pinning));
    default:
        return outcome_of("failed", false,
                          json_string("The disks can't take it now, or it keeps changing. Check "
                                      "`wisecache status`, and try again."));
    }
}

bool pin_change_advance(struct pin_change *change, json_t **outcome)
{
    if (!change->manager && !pinning_advance(&change->pinning))
        return false;
    *outcome = describe_change(change);
    pin_change_stop(change);
    return true;
}

void pin_change_stop(struct pin_change *change)
{
    pinning_free(&change->pinning);
    json_decref(change->manager);
    change->manager = NULL;
    change->is_running = false;
}

/* The routes */

struct pin_call {
    struct task task;
    struct admin_call *call;
    struct admin_options parts;
    bool unpins;
    struct buf keys; /* a line for each parameter */
    struct str rest;
    size_t ended;
    struct pin_change change;
    uint64_t changed, refused;
    json_t *urls;
};

static void pin_call_free(struct pin_call *work)
{
    pin_change_stop(&work->change);
    task_cancel(&work->task);
    buf_free(&work->keys);
    json_decref(work->urls);
    free(work);
}

static void add_outcome(struct pin_call *work, json_t *outcome)
{
    struct str url = work->call->params.items[work->ended++].value;
    work->changed += json_flag_at(outcome, "changed");
    work->refused += pin_is_refused(outcome);
    work->urls = json_with_item(work->urls, json_with(outcome, "url", json_text(url)));
}

static void advance(struct task *task)
{
    struct pin_call *work = CONTAINER_OF(task, struct pin_call, task);
    struct admin_call *call = work->call;
    while (!call_is_abandoned(call) && work->ended < call->params.count) {
        json_t *outcome;
        if (!work->change.is_running)
            pin_change_start(&work->change, &work->parts, str_cut(&work->rest, '\n'), work->unpins,
                             task);
        if (!pin_change_advance(&work->change, &outcome))
            return;
        add_outcome(work, outcome);
    }
    call->result = json_pack("{s:o, s:o, s:O}", "changed", json_count(work->changed), "refused",
                             json_count(work->refused), "urls", work->urls);
    call_resume_when_durable(call, call_is_abandoned(call) ? NULL : work->parts.store,
                             PIN_NOT_DURABLE);
    pin_call_free(work);
}

static bool write_keys(struct pin_call *work)
{
    const struct params *params = &work->call->params;
    struct problem problem;
    for (size_t i = 0; i < params->count; i++) {
        if (!explain_write_key(&work->keys, work->parts.config->rules, params->items[i].value,
                               &problem)) {
            call_refuse(work->call, problem.status, problem.cause);
            return false;
        }
        buf_add_char(&work->keys, '\n');
    }
    work->rest = buf_str(&work->keys);
    return true;
}

static void start(struct admin_call *call, bool unpins)
{
    if (!call_has_store(call))
        return;
    struct pin_call *work = calloc(1, sizeof *work);
    if (!work) {
        call_refuse(call, 503, "The server is short of memory.");
        return;
    }
    work->call = call;
    work->parts = call->context->parts;
    work->unpins = unpins;
    work->urls = json_array();
    task_init(&work->task, work->parts.loop, advance);
    if (write_keys(work) && call_defer(call))
        task_post(&work->task);
    else
        pin_call_free(work);
}

void pin_urls(struct admin_call *call)
{
    start(call, false);
}

void unpin_urls(struct admin_call *call)
{
    start(call, true);
}
