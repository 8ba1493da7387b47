#include "proxy/client/own_answer.h"

#include "proxy/cache/manage.h"
#include "proxy/client/ca_page.h"
#include "proxy/client/lancache.h"
#include "proxy/client/permission.h"
#include "proxy/origin/forward.h"

bool own_site_is_asked(const struct client *client, const struct request *request)
{
    struct entry_point entry_point;
    return !client->decryption && client_find_entry_point(client, &entry_point) &&
           entry_point_is_asked(client->frontend->config, &entry_point, request);
}

static bool is_for_lancache(const struct client *client, const struct request *request)
{
    const struct frontend *frontend = client->frontend;
    bool is_intercepted = client->connection.arrival.is_intercepted;
    if (lancache_is_heartbeat(request))
        return is_intercepted || own_site_is_asked(client, request) ||
               (!client->decryption &&
                rules_relay_host(frontend->config->rules, request->url.host));
    return is_intercepted && rules_have_games(frontend->config->rules) &&
           lancache_has_processed(request, frontend->cache.upstream.name);
}

enum own_topic own_topic_of(const struct client *client, const struct request *request)
{
    struct entry_point entry_point;
    if (pac_is_named(request) && !client->decryption &&
        client_find_entry_point(client, &entry_point) &&
        pac_is_ours(client->frontend->config, &entry_point, request))
        return OWN_PAC;
    if (ca_page_is_asked_for(client, request))
        return OWN_CA;
    if (is_for_lancache(client, request))
        return OWN_LANCACHE;
    if (request->method == METHOD_OTHER && str_equal(request->method_name, STR("PURGE")))
        return OWN_PURGE;
    uint64_t hops;
    if (request->form == TARGET_ASTERISK || (forward_hops_left(request, &hops) && hops == 0))
        return request->method == METHOD_OPTIONS ? OWN_OPTIONS : OWN_TRACE;
    return OWN_NOTHING;
}

static enum progress conclude(struct own_answer *answer, int status, const char *content_type)
{
    answer->status = status;
    answer->content_type = content_type;
    return PROGRESS_DONE;
}

static enum progress fail(struct problem *problem, int status, const char *cause)
{
    problem_set(problem, status, "%s", cause);
    return PROGRESS_FAILED;
}

static enum progress answer_pac(struct own_answer *answer, const struct client *client,
                                struct problem *problem)
{
    struct entry_point entry_point;
    if (!client_find_entry_point(client, &entry_point))
        return fail(problem, 500, "The proxy can't tell its own address.");
    pac_write(&answer->body, client->frontend->config, &entry_point);
    return conclude(answer, 200, PAC_CONTENT_TYPE);
}

static enum progress answer_ca(struct own_answer *answer, const struct client *client,
                               const struct request *request, struct problem *problem)
{
    const char *content_type = ca_page_write(&answer->body, client, request);
    return content_type ? conclude(answer, 200, content_type)
                        : fail(problem, 404, "The CA's root publishes its own revocation list.");
}

static enum progress answer_as_lancache(struct own_answer *answer, struct str name,
                                        const struct request *request, struct problem *problem)
{
    if (lancache_has_processed(request, name))
        return fail(problem, 508, "The request is in a loop: this cache has processed it before.");
    lancache_write_heartbeat(&answer->fields, name);
    return conclude(answer, 204, NULL);
}

static bool begin_purge(struct own_answer *answer, struct client *client, const struct url *url)
{
    struct cache_loop *cache_loop = &client->frontend->cache;
    struct buf key = {0};
    rules_apply(client->frontend->config->rules, url, &key);
    answer->is_purging = !key.failed;
    if (answer->is_purging) {
        answer->purged = cache_purge_key(cache_loop->cache, buf_str(&key));
        answer->peers = cache_loop->cache->catalog.peers;
        answer->others = (struct invalidation_wait){.cluster_loop = cache_loop->cluster,
                                                    .task = &client->connection.task};
        if (answer->peers)
            answer->peers->purge(&answer->others, buf_str(&key), &answer->purged);
        /* Even if nothing was found: an earlier removal of the same URL may not be durable yet. */
        durable_wait_start(&answer->sync, &cache_loop->cache->catalog, &client->connection.task);
    }
    buf_free(&key);
    return answer->is_purging;
}

static void stop_awaiting_peers(struct own_answer *answer)
{
    if (answer->peers)
        answer->peers->end_purge(&answer->others);
    answer->peers = NULL;
}

static enum progress answer_purge(struct own_answer *answer, struct client *client,
                                  const struct url *url, struct problem *problem)
{
    if (!answer->is_purging) {
        if (!permission_for_purge(client->frontend->config, &client->connection.arrival.address,
                                  problem))
            return PROGRESS_FAILED;
        if (!begin_purge(answer, client, url))
            return fail(problem, 503, "The proxy is short of memory.");
    }
    enum progress progress = durable_wait_progress(&answer->sync);
    if (progress != PROGRESS_DONE)
        return progress == PROGRESS_FAILED ? fail(problem, 500, CACHE_PURGE_NOT_DURABLE) : progress;
    if (answer->peers &&
        (progress = answer->peers->purge_progress(&answer->others)) != PROGRESS_DONE)
        return progress == PROGRESS_FAILED ? fail(problem, 500, PURGE_NOT_DELIVERED) : progress;
    stop_awaiting_peers(answer);
    buf_add(&answer->body, answer->purged > 0 ? STR("Purged.\n") : STR("Nothing was cached.\n"));
    return conclude(answer, answer->purged > 0 ? 200 : 404, "text/plain");
}

enum progress own_answer_advance(struct own_answer *answer, struct client *client,
                                 const struct request *request, struct problem *problem)
{
    switch (answer->topic) {
    case OWN_PAC:
        return answer_pac(answer, client, problem);
    case OWN_CA:
        return answer_ca(answer, client, request, problem);
    case OWN_LANCACHE:
        return answer_as_lancache(answer, client->frontend->cache.upstream.name, request, problem);
    case OWN_PURGE:
        return answer_purge(answer, client, &request->url, problem);
    case OWN_OPTIONS:
        return conclude(answer, 200, NULL);
    default:
        return fail(problem, 501, "The proxy does not answer TRACE itself.");
    }
}

void own_answer_free(struct own_answer *answer)
{
    durable_wait_cancel(&answer->sync);
    stop_awaiting_peers(answer);
    buf_free(&answer->fields);
    buf_free(&answer->body);
}
