#include "proxy/admin/actions.h"

#include <unistd.h>

#include "base/clock.h"
#include "proxy/admin/explain.h"
#include "proxy/admin/nodes.h"

static bool read_question(struct admin_call *call, struct url *url, struct requester *requester,
                          struct address *client)
{
    const struct params *params = &call->params;
    struct problem problem;
    if (explain_parse_url(url, params_get(params, "url"), &problem) &&
        explain_read_requester(requester, client, params_get(params, "client"),
                               params_get(params, "user"), params_get(params, "method"), &problem))
        return true;
    call_refuse(call, problem.status, problem.cause);
    return false;
}

static void on_inspected(void *context, const struct cache_report *report)
{
    struct admin_call *call = context;
    call->result = json_with(call->result, "cached", explain_report(report, clock_cache()));
    call_resume(call);
}

void action_explain(struct admin_call *call)
{
    const struct admin_options *parts = &call->context->parts;
    struct url url;
    struct requester requester;
    struct address client;
    if (!read_question(call, &url, &requester, &client) || !call_defer(call))
        return;
    call->result = explain_ruling(parts->config, &requester, &url);
    if (parts->cluster)
        call->result = json_with(call->result, "manager",
                                 nodes_name_manager(parts->cluster, parts->config->rules, &url));
    if (!cache_inspect(parts->cache, parts->loop, &url, on_inspected, call))
        call_resume_refused(call, 503, "The server is short of memory.");
}

void action_reload(struct admin_call *call)
{
    const struct admin_options *parts = &call->context->parts;
    struct reload_report report = {0};
    bool reloaded = parts->reload(parts->server, &report);
    call_reply_json(
        call, 200,
        json_pack("{s:b, s:o, s:o, s:o, s:o}", "reloaded", reloaded, "applied",
                  json_lines(&report.applied), "needs_restart", json_lines(&report.needs_restart),
                  "errors", json_lines(&report.errors), "warnings", json_lines(&report.warnings)));
    reload_report_free(&report);
}

void action_restart(struct admin_call *call)
{
    const struct admin_options *parts = &call->context->parts;
    struct buf errors = {0};
    int pid = parts->restart(parts->server, &errors);
    call_reply_json(call, 200,
                    json_pack("{s:b, s:i, s:o}", "restarted", pid != 0, "pid", pid ? pid : getpid(),
                              "errors", json_lines(&errors)));
    buf_free(&errors);
}

static bool read_store(struct admin_call *call, struct store_status *status)
{
    if (!call_has_store(call))
        return false;
    store_status(call->context->parts.store, status);
    return true;
}

/* The pass has reached its end once /status counts more than `completed` of them. */
static json_t *describe_start(bool started, const struct store_progress *before)
{
    return json_pack("{s:b, s:o}", "started", started, "completed", json_count(before->completed));
}

static void on_started(void *context, const char *refusal)
{
    if (refusal)
        call_resume_refused(context, 409, refusal);
    else
        call_resume(context);
}

void action_scrub(struct admin_call *call)
{
    struct store_status status;
    if (!read_store(call, &status))
        return;
    if (status.scrub.running) {
        call_reply_json(call, 200, describe_start(false, &status.scrub));
    } else if (call_defer(call)) {
        call->result = describe_start(true, &status.scrub);
        store_scrub(call->context->parts.store, on_started, call);
    }
}

static bool is_being_rebuilt(const struct store_status *status, const char *path)
{
    for (size_t i = 0; status->rebuild.running && i < status->member_count; i++) {
        const struct store_member_status *member = &status->members[i];
        if (member->state == STORE_MEMBER_REBUILDING && strcmp(member->path, path) == 0)
            return true;
    }
    return false;
}

void action_rebuild(struct admin_call *call)
{
    const char *path = call->params.items[0].value.ptr;
    struct store_status status;
    if (!read_store(call, &status))
        return;
    if (is_being_rebuilt(&status, path)) {
        call_reply_json(call, 200, describe_start(false, &status.rebuild));
    } else if (call_defer(call)) {
        call->result = describe_start(true, &status.rebuild);
        store_rebuild(call->context->parts.store, path, on_started, call);
    }
}
