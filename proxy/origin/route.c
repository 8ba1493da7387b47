#include "proxy/origin/route.h"

#include "proxy/origin/barred.h"

static void resolve(struct route *route, struct str host, struct task *waiter)
{
    resolver_ask(route->upstream->resolver, host, &route->resolution, waiter);
    if (route->resolution.progress == PROGRESS_WAITING)
        timeout_start(&route->timeout, waiter, route->upstream->config->origin.connect_timeout);
}

bool route_uses_parent(const struct config *config, const struct url *url)
{
    return config->origin.parent.host && !domains_match(config->origin.no_proxy, url->host);
}

void route_start(struct route *route, struct upstream *upstream,
                 const struct origin_request *origin_request, struct task *waiter)
{
    const struct url *url = &origin_request->url;
    const struct parent_proxy *parent = &upstream->config->origin.parent;
    bool via_parent = route_uses_parent(upstream->config, url);
    bool is_carried = parent->kind == PARENT_SOCKS || url->scheme == SCHEME_HTTPS;
    *route = (struct route){
        .way = via_parent ? (is_carried ? ROUTE_THROUGH_PARENT : ROUTE_TO_PARENT) : ROUTE_DIRECT,
        .host = via_parent ? str_of(parent->host) : url->host,
        .port = via_parent ? parent->port : url->port,
        .upstream = upstream,
        .origin_request = origin_request,
    };
    if (!upstream->config->origin.offline)
        resolve(route, route->host, waiter);
}

/* For another node's client, that node's host counts as this one. */
static enum zone zone_of(const struct route *route, const struct address *destination)
{
    enum zone zone = upstream_zone(route->upstream, destination);
    bool is_barred =
        zone == ZONE_ELSEWHERE && barred_has(route->origin_request->barred.bytes, destination);
    return is_barred ? ZONE_THIS_HOST : zone;
}

bool route_admits(struct route *route, const struct address *destination, struct problem *problem)
{
    enum zone zone = zone_of(route, destination);
    const char *refusal = guard_refusal(zone, route->origin_request->clearance);
    route->is_guarded |= zone != ZONE_ELSEWHERE;
    return !refusal || problem_set(problem, 403, "%s", refusal);
}

/*
 * One forbidden address refuses the name: which of them a connection will use is not ours to say.
 */
static enum progress check_resolved(struct route *route, struct problem *problem)
{
    for (size_t i = 0; i < route->resolution.addresses.count; i++) {
        struct address destination = route->resolution.addresses.items[i];
        address_set_port(&destination, route->origin_request->url.port);
        if (!route_admits(route, &destination, problem))
            return PROGRESS_FAILED;
    }
    return PROGRESS_DONE;
}

/*
 * A parent resolves names itself, and a site behind one often can't. So the origin's name is looked
 * up only if the parent runs on this host, where it could be made to reach our own services.
 */
static bool must_look_behind_parent(struct route *route)
{
    struct address literal;
    return address_parse(&literal, route->origin_request->url.host, 0) ||
           zone_of(route, &route->hops.items[0]) == ZONE_THIS_HOST;
}

static enum progress await_resolution(struct route *route)
{
    if (route->resolution.progress == PROGRESS_WAITING && !route->timeout.expired)
        return PROGRESS_WAITING;
    route_end(route);
    return route->resolution.progress == PROGRESS_DONE ? PROGRESS_DONE : PROGRESS_FAILED;
}

static enum progress find_next_hop(struct route *route, struct problem *problem)
{
    enum progress progress = await_resolution(route);
    if (progress == PROGRESS_FAILED) {
        const char *error = route->resolution.error;
        problem_set(problem, error ? 502 : 504, "The name %.*s could not be resolved: %s.",
                    STR_ARGS(route->host), error ? error : "no name server answered in time");
    }
    if (progress != PROGRESS_DONE)
        return progress;
    route->hops = route->resolution.addresses;
    for (size_t i = 0; i < route->hops.count; i++)
        address_set_port(&route->hops.items[i], route->port);
    return PROGRESS_DONE;
}

enum progress route_advance(struct route *route, struct problem *problem)
{
    if (route->upstream->config->origin.offline) {
        problem_set(problem, 504, "The proxy is in offline mode, and this is not in its cache.");
        return PROGRESS_FAILED;
    }
    if (route->state == ROUTE_NEXT_HOP) {
        enum progress progress = find_next_hop(route, problem);
        if (progress != PROGRESS_DONE)
            return progress;
        if (route->way == ROUTE_DIRECT)
            return check_resolved(route, problem);
        if (!must_look_behind_parent(route))
            return PROGRESS_DONE;
        route->state = ROUTE_BEHIND_PARENT;
        resolve(route, route->origin_request->url.host, route->resolution.waiter);
    }
    /* A name that does not resolve here has no addresses to refuse, and is left to the parent. */
    return await_resolution(route) == PROGRESS_WAITING ? PROGRESS_WAITING
                                                       : check_resolved(route, problem);
}

bool route_has_hop(const struct route *route, const struct address *address)
{
    for (size_t i = 0; i < route->hops.count; i++) {
        if (address_same_ip(&route->hops.items[i], address))
            return true;
    }
    return false;
}

void route_blame(const struct route *route, struct problem *problem, int status, const char *cause)
{
    problem_set(problem, status, "The connection to %.*s, port %u, failed: %s.",
                STR_ARGS(route->host), route->port, cause);
}

void route_blame_parent(struct problem *problem, int parents_status)
{
    if (parents_status == 407)
        problem_set(problem, 502,
                    "The parent proxy refused this proxy's credentials (status 407).");
    else
        problem_set(problem, parents_status == 403 ? 403 : 502,
                    "The parent proxy refused the tunnel with status %d.", parents_status);
}

void route_end(struct route *route)
{
    resolution_cancel(&route->resolution);
    timeout_stop(&route->timeout);
}
