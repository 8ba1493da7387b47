#include "proxy/client/own_answer.h"

#include <sys/socket.h>

#include "proxy/cache/manage.h"
#include "proxy/client/pac.h"
#include "proxy/client/permission.h"
#include "proxy/origin/forward.h"

/* The store can't cancel a sync, so this outlives a client that goes away. */
struct purge_wait {
    struct task synced;
    struct task *waiter; /* NULL once the client has gone */
    bool was_cached, is_durable, is_over;
};

static bool find_doorway(const struct peer *peer, struct doorway *doorway)
{
    struct address local;
    socklen_t size = sizeof local;
    doorway->is_intercept = peer->is_intercepted;
    return getsockname(peer->transport.fd, &local.any, &size) == 0 &&
           address_from_socket(&doorway->address, &local.any);
}

enum own_topic own_topic_of(const struct peer *peer, const struct request *request)
{
    struct doorway doorway;
    if (pac_is_named(request) && find_doorway(peer, &doorway) &&
        pac_is_ours(peer->frontend->config, &doorway, request))
        return OWN_PAC;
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

static enum progress answer_pac(struct own_answer *answer, const struct peer *peer,
                                struct problem *problem)
{
    struct doorway doorway;
    if (!find_doorway(peer, &doorway))
        return fail(problem, 500, "The proxy can't tell its own address.");
    pac_write(&answer->body, peer->frontend->config, &doorway);
    return conclude(answer, 200, PAC_CONTENT_TYPE);
}

static void on_synced(void *context, bool durable)
{
    struct purge_wait *wait = context;
    wait->is_durable = durable;
    task_post(&wait->synced);
}

static void end_wait(struct task *task)
{
    struct purge_wait *wait = CONTAINER_OF(task, struct purge_wait, synced);
    wait->is_over = true;
    if (wait->waiter)
        task_post(wait->waiter);
    else
        free(wait);
}

static bool start_purge(struct own_answer *answer, struct peer *peer, const struct url *url,
                        struct problem *problem)
{
    struct frontend *frontend = peer->frontend;
    if (!permission_for_purge(frontend->config, &peer->address, problem))
        return false;
    struct purge_wait *wait = answer->wait = calloc(1, sizeof *wait);
    if (!wait)
        return problem_out_of_memory(problem);
    wait->waiter = &peer->task;
    task_init(&wait->synced, frontend->loop, end_wait);

    struct cache *cache = frontend->cache.cache;
    wait->was_cached = cache_purge(cache, url);
    /* Even if nothing was found: an earlier removal of the same URL may not be durable yet. */
    if (cache->catalog.store)
        store_sync(cache->catalog.store, on_synced, wait);
    else
        on_synced(wait, true);
    return true;
}

static enum progress answer_purge(struct own_answer *answer, struct peer *peer,
                                  const struct url *url, struct problem *problem)
{
    if (!answer->wait && !start_purge(answer, peer, url, problem))
        return PROGRESS_FAILED;
    const struct purge_wait *wait = answer->wait;
    if (!wait->is_over)
        return PROGRESS_WAITING;
    if (!wait->is_durable)
        return fail(problem, 500, CACHE_PURGE_NOT_DURABLE);
    buf_add(&answer->body, wait->was_cached ? STR("Purged.\n") : STR("Nothing was cached.\n"));
    return conclude(answer, wait->was_cached ? 200 : 404, "text/plain");
}

enum progress own_answer_advance(struct own_answer *answer, struct peer *peer,
                                 const struct request *request, struct problem *problem)
{
    switch (answer->topic) {
    case OWN_PAC:
        return answer_pac(answer, peer, problem);
    case OWN_PURGE:
        return answer_purge(answer, peer, &request->url, problem);
    case OWN_OPTIONS:
        return conclude(answer, 200, NULL);
    default:
        return fail(problem, 501, "The proxy does not answer TRACE itself.");
    }
}

void own_answer_free(struct own_answer *answer)
{
    if (answer->wait && !answer->wait->is_over)
        answer->wait->waiter = NULL;
    else
        free(answer->wait);
    buf_free(&answer->body);
}
