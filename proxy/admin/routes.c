#include "proxy/admin/routes.h"

#include "proxy/admin/actions.h"
#include "proxy/admin/metrics.h"
#include "proxy/admin/page.h"
#include "proxy/admin/status.h"
#include "proxy/base/clock.h"

static struct snapshot *take_snapshot(struct snapshot *snapshot, const struct service *service)
{
    snapshot_take(snapshot, service->parts.config, service->parts.store);
    snapshot->uptime = (uint64_t)(clock_steady() - service->started_ms) / 1000;
    return snapshot;
}

static void serve_health(struct call *call)
{
    buf_add(&call->body, STR("ok\n"));
    call_reply(call, 200, "text/plain; charset=utf-8");
}

static void serve_status(struct call *call)
{
    struct snapshot snapshot;
    call_reply_json(call, 200, status_describe(take_snapshot(&snapshot, call->service)));
}

static void serve_metrics(struct call *call)
{
    struct snapshot snapshot;
    metrics_write(&call->body, take_snapshot(&snapshot, call->service));
    call_reply(call, 200, "text/plain; version=0.0.4; charset=utf-8");
}

static void serve_page(struct call *call)
{
    struct snapshot snapshot;
    json_t *status = status_describe(take_snapshot(&snapshot, call->service));
    page_write(&call->body, status);
    json_decref(status);
    call_reply(call, 200, "text/html; charset=utf-8");
}

static const struct route {
    const char *path;
    enum method method; /* GET, with HEAD, reads; POST changes something */
    void (*serve)(struct call *call);
    const char *param; /* the name of the parameter that it needs, if any */
    size_t param_max;
} routes[] = {
    {"/", METHOD_GET, serve_page, NULL, 0},
    {"/healthz", METHOD_GET, serve_health, NULL, 0},
    {"/status", METHOD_GET, serve_status, NULL, 0},
    {"/metrics", METHOD_GET, serve_metrics, NULL, 0},
    {"/explain", METHOD_GET, action_explain, "url", 1},
    {"/purge", METHOD_POST, action_purge, "url", PARAMS_MAX},
    {"/scrub", METHOD_POST, action_scrub, NULL, 0},
    {"/rebuild", METHOD_POST, action_rebuild, "disk", 1},
};

static const struct route *find_route(struct str path)
{
    for (const struct route *route = routes; route < routes + COUNT_OF(routes); route++) {
        if (str_equal(path, str_of(route->path)))
            return route;
    }
    return NULL;
}

/* A parameter that is not understood is refused: to ignore it could do more than was asked. */
static bool check_params(const struct route *route, const struct params *params,
                         struct problem *problem)
{
    for (size_t i = 0; i < params->count; i++) {
        struct str name = params->items[i].name;
        if (!route->param || !str_equal(name, str_of(route->param)))
            return problem_set(problem, 400, "%s has no parameter \"%.*s\".", route->path,
                               STR_ARGS(str_take(name, 64)));
        if (params->items[i].value.len == 0)
            return problem_set(problem, 400, "The parameter \"%s\" is empty.", route->param);
    }
    if (route->param && params->count == 0)
        return problem_set(problem, 400, "%s needs the parameter \"%s\".", route->path,
                           route->param);
    if (params->count > route->param_max)
        return problem_set(problem, 400, "%s takes only one \"%s\".", route->path, route->param);
    return true;
}

static bool read_params(struct call *call, const struct route *route, struct str query,
                        struct str form, struct problem *problem)
{
    if (route->method == METHOD_GET && !route->param)
        return true; /* monitors add queries of their own, to get past caches */
    if (query.len > 0 && form.len > 0)
        return problem_set(problem, 400, "Put the parameters in the query or the body, not both.");
    return params_parse(&call->params, query.len > 0 ? query : form, problem) &&
           check_params(route, &call->params, problem);
}

void routes_dispatch(struct call *call, const struct request *request, struct str form)
{
    struct str query = request->url.path;
    const struct route *route = find_route(str_cut(&query, '?'));
    struct problem problem;
    if (!route) {
        call_refuse(call, 404, "There is no such page. Try /, /status, /metrics or /healthz.");
    } else if (route->method != (request->method == METHOD_HEAD ? METHOD_GET : request->method)) {
        call->allow = route->method == METHOD_GET ? "GET, HEAD" : "POST";
        call_refuse(call, 405, route->method == METHOD_GET ? "Use GET here." : "Use POST here.");
    } else if (!read_params(call, route, query, form, &problem)) {
        call_refuse(call, problem.status, problem.cause);
    } else {
        route->serve(call);
    }
}
