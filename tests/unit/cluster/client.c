/*
 * A client and its connection: it makes one request of a node, and has the checker check the reply.
 */
#include "proxy/cache/exchange/state.h"
#include "proxy/cache/manage.h"
#include "proxy/cluster/outbound/remote_lookup.h"
#include "tests/unit/cluster/world.h"

struct sim_client {
    struct job job;
    struct process *process;
    enum action action;
    size_t object;
    int64_t asked_at;

    struct exchange *exchange;
    bool is_undelivered; /* an unsafe request was answered although some node has not heard */
    uint64_t version;    /* of the reply, or that the purge has made */
    struct invalidation_wait purge;
};

static void acknowledge(const struct sim_client *client)
{
    world.findings.acknowledgements++;
    checker_note(ACKNOWLEDGED, client->object, client->version);
}

/* A purge, after the object has changed at its origin. */
static void purge(struct task *task)
{
    struct sim_client *client = CONTAINER_OF(task, struct sim_client, job.task);
    struct cache_loop *cache_loop = &client->process->cache_loop;
    const struct peers *peers = cache_loop->cache->catalog.peers;
    if (!client->purge.cluster_loop) {
        client->version = origin_change(client->object);
        client->purge =
            (struct invalidation_wait){.cluster_loop = cache_loop->cluster, .task = task};
        cache_purge_key(cache_loop->cache, url_of_object(client->object));
        peers->purge(&client->purge, url_of_object(client->object), NULL);
    }
    enum progress progress = peers->purge_progress(&client->purge);
    if (progress == PROGRESS_DONE) {
        acknowledge(client);
        checker_note(PURGED, client->object, client->version);
    }
    if (progress != PROGRESS_WAITING)
        job_end(&client->job);
}

static void send_request(struct sim_client *client)
{
    struct buf text = {0};
    struct problem problem;
    buf_add(&text, client->action == ACTION_UNSAFE ? STR("DELETE ") : STR("GET "));
    buf_add(&text, url_of_object(client->object));
    buf_add(&text, STR(" HTTP/1.1\r\nHost: example.com\r\n"));
    buf_add(&text,
            client->action == ACTION_RELOAD ? STR("Cache-Control: no-cache\r\n\r\n") : STR("\r\n"));
    struct exchange_options options = {.request = request_from_text(buf_str(&text), &problem),
                                       .consumer = &client->job.task};
    if (!options.request ||
        !(client->exchange = exchange_start(&client->process->cache_loop, &options)))
        abort();
    request_release(options.request);
    buf_free(&text);
}

/* The reply does not show whether the promise covers a write, so this looks inside the exchange. */
static void take_head(struct sim_client *client)
{
    const struct remote_lookup *remote = client->exchange->remote;
    client->is_undelivered = remote->time_limit.expired ||
                             invalidation_wait_progress(&remote->writes) == PROGRESS_FAILED;
    struct buf head = {0};
    if (exchange_write_head(client->exchange, &head).status != 200)
        abort();
    buf_free(&head);
}

static enum answer_source source_of(const struct exchange *exchange)
{
    if (exchange->status.forward != FORWARD_NONE)
        return SOURCE_ORIGIN;
    if (exchange->status.is_remote)
        return SOURCE_PEER;
    return exchange->owner == OWNER_SELF ? SOURCE_OWN : SOURCE_COPY;
}

static void check_read(const struct sim_client *client)
{
    const char *manager = client->exchange->status.manager;
    enum answer_source source = source_of(client->exchange);
    world.findings.traffic.sources[source]++;
    checker_check_answer(client->object, client->version, client->asked_at);
    if (source == SOURCE_OWN || source == SOURCE_PEER)
        checker_check_manager(manager ? etcd_host_of(manager) : client->process->host,
                              client->object, client->version, client->asked_at);
}

static void take_end(const struct sim_client *client)
{
    if (client->version == 0)
        abort();
    if (client->action == ACTION_READ)
        check_read(client);
    else if (!client->is_undelivered && client->exchange->status.unstored != UNSTORED_CLUSTER)
        acknowledge(client);
}

static void request(struct task *task)
{
    struct sim_client *client = CONTAINER_OF(task, struct sim_client, job.task);
    if (!client->exchange)
        send_request(client);
    for (;;) {
        struct piece piece = {0};
        enum exchange_step step = exchange_next(client->exchange, &piece);
        if (step == EXCHANGE_WAIT)
            return;
        if (step == EXCHANGE_HEAD)
            take_head(client);
        else if (step == EXCHANGE_END)
            break;
        else if (step != EXCHANGE_BODY || !str_to_number(piece.bytes, &client->version))
            abort();
        piece_release(&piece);
    }
    take_end(client);
    job_end(&client->job);
}

static void end(struct job *job)
{
    struct sim_client *client = CONTAINER_OF(job, struct sim_client, job);
    exchange_free(client->exchange);
    invalidation_wait_end(&client->purge);
}

void client_start(struct process *process, enum action action, size_t object)
{
    struct sim_client *client = allocate(sizeof *client);
    *client = (struct sim_client){
        .process = process, .action = action, .object = object, .asked_at = world.now};
    if (action == ACTION_RELOAD)
        origin_change(object);
    job_start(&client->job, process, action == ACTION_PURGE ? purge : request, end);
}
