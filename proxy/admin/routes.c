#include "proxy/admin/routes.h"

#include "proxy/admin/actions.h"
#include "proxy/admin/dashboard.h"
#include "proxy/admin/jobs.h"
#include "proxy/admin/pin.h"
#include "proxy/admin/purge.h"
#include "proxy/admin/reports.h"
#include "proxy/admin/requests.h"
#include "proxy/admin/search.h"

enum {
    ROUTE_PARAMS_MAX = 4
};

enum param_use {
    OPTIONAL = 0,
    NEEDED = 1,
    REPEATED = 2,
};

#define SEARCH_PARAMS                                                                              \
    {"host", OPTIONAL}, {"prefix", OPTIONAL}, {"pattern", OPTIONAL},                               \
    {                                                                                              \
        "cursor", OPTIONAL                                                                         \
    }

static const struct admin_route {
    const char *path;
    enum method method; /* GET, with HEAD, reads; POST changes something */
    void (*serve)(struct admin_call *call);
    struct route_param {
        const char *name;
        unsigned use;
    } params[ROUTE_PARAMS_MAX + 1];
} routes[] = {
    {"/healthz", METHOD_GET, report_health, {{0}}},
    {"/status", METHOD_GET, report_status, {{0}}},
    {"/metrics", METHOD_GET, report_metrics, {{0}}},
    {"/traffic", METHOD_GET, report_traffic, {{"span", OPTIONAL}}},
    {"/requests", METHOD_GET, requests_list_recent, {{"hits", OPTIONAL}}},
    {"/transfers", METHOD_GET, requests_list_transfers, {{0}}},
    {"/transfers/cancel", METHOD_POST, requests_cancel_transfer, {{"id", NEEDED}}},
    {"/explain",
     METHOD_GET,
     action_explain,
     {{"url", NEEDED}, {"client", OPTIONAL}, {"user", OPTIONAL}, {"method", OPTIONAL}}},
    {"/list", METHOD_GET, search_list, {SEARCH_PARAMS}},
    {"/purge/matching", METHOD_POST, search_purge, {SEARCH_PARAMS}},
    {"/purge", METHOD_POST, purge_urls, {{"url", NEEDED | REPEATED}}},
    {"/pin/matching", METHOD_POST, search_pin, {SEARCH_PARAMS}},
    {"/pin", METHOD_POST, pin_urls, {{"url", NEEDED | REPEATED}}},
    {"/unpin/matching", METHOD_POST, search_unpin, {SEARCH_PARAMS}},
    {"/unpin", METHOD_POST, unpin_urls, {{"url", NEEDED | REPEATED}}},
    {"/prefetch",
     METHOD_POST,
     jobs_start,
     {{"url", NEEDED | REPEATED}, {"parallel", OPTIONAL}, {"pin", OPTIONAL}}},
    {"/prefetch/progress", METHOD_POST, jobs_report, {{"job", NEEDED}}},
    {"/reload", METHOD_POST, action_reload, {{0}}},
    {"/restart", METHOD_POST, action_restart, {{0}}},
    {"/scrub", METHOD_POST, action_scrub, {{0}}},
    {"/rebuild", METHOD_POST, action_rebuild, {{"disk", NEEDED}}},
};

static const struct admin_route *find_route(struct str path)
{
    for (const struct admin_route *route = routes; route < routes + COUNT_OF(routes); route++) {
        if (str_equal(path, str_of(route->path)))
            return route;
    }
    return NULL;
}

static bool takes_param(const struct admin_route *route, struct str name)
{
    for (const struct route_param *param = route->params; param->name; param++) {
        if (str_equal(name, str_of(param->name)))
            return true;
    }
    return false;
}

/* A parameter that is not understood is refused: to ignore it could do more than was asked. */
static bool check_params(const struct admin_route *route, const struct params *params,
                         struct problem *problem)
{
    for (size_t i = 0; i < params->count; i++) {
        struct str name = params->items[i].name;
        if (!takes_param(route, name))
            return problem_set(problem, 400, "%s has no parameter \"%.*s\".", route->path,
                               STR_ARGS(str_take(name, 64)));
        if (params->items[i].value.len == 0)
            return problem_set(problem, 400, "The parameter \"%.*s\" is empty.", STR_ARGS(name));
    }
    for (const struct route_param *param = route->params; param->name; param++) {
        size_t count = params_count(params, param->name);
        if (count == 0 && param->use & NEEDED)
            return problem_set(problem, 400, "%s needs the parameter \"%s\".", route->path,
                               param->name);
        if (count > 1 && !(param->use & REPEATED))
            return problem_set(problem, 400, "%s takes only one \"%s\".", route->path, param->name);
    }
    return true;
}

static bool read_params(struct admin_call *call, const struct admin_route *route, struct str query,
                        struct str form, struct problem *problem)
{
    if (route->method == METHOD_GET && !route->params[0].name)
        return true; /* monitors add queries of their own, to get past caches */
    if (query.len > 0 && form.len > 0)
        return problem_set(problem, 400, "Put the parameters in the query or the body, not both.");
    return params_parse(&call->params, query.len > 0 ? query : form, problem) &&
           check_params(route, &call->params, problem);
}

void routes_dispatch(struct admin_call *call, const struct request *request, struct str form)
{
    struct str query = request->url.path;
    struct str path = str_cut(&query, '?');
    const struct dashboard_file *file = dashboard_find(path);
    const struct admin_route *route = find_route(path);
    enum method method = route ? route->method : METHOD_GET;
    struct problem problem;
    if (!route && !file) {
        call_refuse(call, 404, "There is no such page. Try /, /status, /metrics or /healthz.");
    } else if (method != (request->method == METHOD_HEAD ? METHOD_GET : request->method)) {
        call->allow = method == METHOD_GET ? "GET, HEAD" : "POST";
        call_refuse(call, 405, method == METHOD_GET ? "Use GET here." : "Use POST here.");
    } else if (method == METHOD_POST && call->context->is_superseded) {
        call_refuse(call, 503, CALL_INTERRUPTED);
    } else if (file) {
        buf_add(&call->body, str_of(file->text));
        call_reply(call, 200, file->content_type);
    } else if (!read_params(call, route, query, form, &problem)) {
        call_refuse(call, problem.status, problem.cause);
    } else {
        route->serve(call);
    }
}
