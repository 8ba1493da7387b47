#include "proxy/cache/prefetch.h"

#include "base/version.h"

enum {
    STEPS_PER_TURN = 64
};

static void drop_exchange(struct prefetch *prefetch)
{
    exchange_free(prefetch->exchange);
    request_release(prefetch->request);
    prefetch->exchange = NULL;
    prefetch->request = NULL;
}

static struct request *request_for(struct str text, struct problem *problem)
{
    struct url url;
    const char *fault = url_parse(&url, str_cut(&text, '#'));
    if (fault) {
        problem_set(problem, 400, "It leads to a URL that is not valid: %s.", fault);
        return NULL;
    }
    struct buf head = {0};
    buf_add(&head, STR("GET "));
    url_write_site(&head, &url);
    url_write_path(&head, &url);
    buf_add(&head, STR(" HTTP/1.1\r\n"));
    field_write(&head, STR("Host"), url.authority);
    buf_add(&head, STR("User-Agent: wisecache/" WISECACHE_VERSION "\r\n\r\n"));
    problem_out_of_memory(problem);
    struct request *request = head.failed ? NULL : request_from_text(buf_str(&head), problem);
    buf_free(&head);
    return request;
}

static bool open_exchange(struct prefetch *prefetch, struct str text)
{
    const struct config *config = prefetch->cache_loop->upstream.config;
    if (!(prefetch->request = request_for(text, &prefetch->problem)))
        return false;
    const struct url *url = &prefetch->request->url;
    if (!port_set_has(&config->proxy.http_ports, url->port))
        return problem_set(&prefetch->problem, 403, "Port %u is not in proxy.http_ports.",
                           url->port);
    buf_clear(&prefetch->key);
    prefetch->has_digest =
        rules_apply(config->rules, url, &prefetch->key).path.digest.kind != DIGEST_NONE;
    prefetch->purge_stamp =
        catalog_purge_stamp(&prefetch->cache_loop->cache->catalog, key_of(buf_str(&prefetch->key)));
    struct exchange_options options = {prefetch->request, prefetch->clearance, prefetch->task,
                                       .is_background = true};
    prefetch->exchange = exchange_start(prefetch->cache_loop, &options);
    return prefetch->exchange || problem_out_of_memory(&prefetch->problem);
}

void prefetch_start(struct prefetch *prefetch, struct str url)
{
    prefetch->result = open_exchange(prefetch, url) ? PREFETCH_RUNNING : PREFETCH_FAILED;
}

static enum prefetch_result fail(struct prefetch *prefetch, const char *cause)
{
    problem_set(&prefetch->problem, 502, "%s", cause);
    return PREFETCH_FAILED;
}

/* A client will take the same way, so what is at its end is what has to be cached. */
static enum prefetch_result follow_redirect(struct prefetch *prefetch)
{
    if (++prefetch->redirects > PREFETCH_REDIRECTS_MAX)
        return fail(prefetch, "It is redirected too many times.");
    drop_exchange(prefetch);
    prefetch_start(prefetch, buf_str(&prefetch->redirect));
    buf_clear(&prefetch->redirect);
    prefetch->done = prefetch->length = 0;
    return prefetch->result;
}

static void note_redirect(struct prefetch *prefetch, struct str head)
{
    struct response response;
    struct problem unused;
    if (!response_parse(&response, head, true, &unused))
        return;
    struct str location = fields_get(&response.fields, FIELD_LOCATION);
    if (location.len > 0 &&
        !url_write_location(&prefetch->redirect, &prefetch->request->url, location))
        buf_add(&prefetch->redirect, location); /* what is wrong with it is said when it is tried */
}

static enum prefetch_result judge_head(struct prefetch *prefetch)
{
    struct buf head = {0};
    struct reply reply = exchange_write_head(prefetch->exchange, &head);
    if (reply.status / 100 == 3)
        note_redirect(prefetch, buf_str(&head));
    buf_free(&head);
    prefetch->length = reply.framing.kind == FRAMING_LENGTH ? reply.framing.length : 0;

    const struct cache_status *status = exchange_status(prefetch->exchange);
    bool is_kept = status->unstored == STORABLE || status->unstored == UNSTORED_DELAYED;
    if (status->is_stale_on_error)
        return fail(prefetch, "The origin has failed, and the cached copy is stale.");
    if (prefetch->redirect.len > 0)
        return is_kept ? PREFETCH_RUNNING : follow_redirect(prefetch);
    if (reply.status >= 300) {
        problem_set(&prefetch->problem, 502, "The origin answered with status %d.", reply.status);
        return PREFETCH_FAILED;
    }
    prefetch->unstored = status->unstored;
    return is_kept ? PREFETCH_RUNNING : PREFETCH_UNCACHEABLE;
}

/* The head promised that it would be stored. This looks whether it was. */
static enum prefetch_result judge_end(struct prefetch *prefetch)
{
    const struct cache_status *status = exchange_status(prefetch->exchange);
    struct catalog *catalog = &prefetch->cache_loop->cache->catalog;
    if (prefetch->redirect.len > 0)
        return follow_redirect(prefetch);
    if (status->forward == FORWARD_NONE || status->is_confirmed)
        return PREFETCH_CACHED;
    if (!catalog_is_unpurged(catalog, prefetch->purge_stamp))
        return fail(prefetch, "A purge came while it was being fetched.");
    if (status->manager || catalog_has(catalog, key_of(buf_str(&prefetch->key))))
        return PREFETCH_STORED;
    if (prefetch->has_digest)
        return fail(prefetch, "Its content does not have the digest in its URL.");
    prefetch->unstored = UNSTORED_TOO_LARGE;
    return PREFETCH_UNCACHEABLE;
}

static enum prefetch_result take_step(struct prefetch *prefetch, enum exchange_step step,
                                      size_t size)
{
    const struct problem *problem = exchange_problem(prefetch->exchange);
    switch (step) {
    case EXCHANGE_HEAD:
        return judge_head(prefetch);
    case EXCHANGE_END:
        return judge_end(prefetch);
    case EXCHANGE_FAILED:
        return fail(prefetch, problem->status ? problem->cause : "The download broke off.");
    default:
        prefetch->done += step == EXCHANGE_BODY ? size : 0;
        return PREFETCH_RUNNING;
    }
}

bool prefetch_advance(struct prefetch *prefetch)
{
    for (size_t i = 0; i < STEPS_PER_TURN && prefetch->result == PREFETCH_RUNNING; i++) {
        struct piece piece = {0};
        enum exchange_step step = exchange_next(prefetch->exchange, &piece);
        if (step == EXCHANGE_WAIT)
            return false;
        prefetch->result = take_step(prefetch, step, piece.bytes.len);
        piece_release(&piece);
    }
    if (prefetch->result == PREFETCH_RUNNING)
        task_post(prefetch->task); /* the loop's other work gets its turn */
    return prefetch->result != PREFETCH_RUNNING;
}

void prefetch_free(struct prefetch *prefetch)
{
    drop_exchange(prefetch);
    buf_free(&prefetch->key);
    buf_free(&prefetch->redirect);
}
