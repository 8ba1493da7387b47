/*
 * Stands in for the HTTP cache: the exchange, both ends of a peer request, the disk and the origin.
 * Objects are small and never expire, the disk holds them all, and misses are not collapsed.
 */
#include <stdio.h>

#include "proxy/cache/objects/manage.h"
#include "proxy/cluster/inbound/copy_grant.h"
#include "proxy/cluster/link/serialised_entry.h"
#include "proxy/cluster/outbound/remote_lookup.h"
#include "tests/unit/cluster/world.h"

enum {
    DISK_TIME = 5,
    ORIGIN_TIME = 20
};

struct exchange {
    struct process *process;
    struct task *task;
    enum action action;
    size_t object;
    enum state {
        STARTING,
        SEARCHING,
        ASKING_PEER,
        JOINING,
        FILLING,
        PASSING,
        INVALIDATING,
        ANSWERED,
    } state;
    struct query query;
    struct remote_lookup *remote;
    struct lookup lookup;
    struct timeout wait; /* for the disk or the origin */
    struct entry *hit;
    uint64_t version; /* of the answer, or that the write has made */
    bool has_failed;  /* it went round the cache, or could not tell everybody of its write */
};

struct key key_of_object(size_t object)
{
    static char texts[OBJECTS][8];
    if (!texts[object][0])
        snprintf(texts[object], sizeof *texts, "%u", (unsigned)(object % OBJECTS));
    return key_of(str_of(texts[object]));
}

static struct entry *entry_of(struct key key, struct stored stored, int64_t received_ms)
{
    struct entry_facts facts = {ENTRY_OBJECT, stored.version, .status = 200, .era = stored.era,
                                .received_ms = received_ms};
    return entry_new(key, &facts, STR("HTTP/1.1 200 OK\r\n"), (struct piece){0});
}

/* The disk */

bool lookup_find(struct lookup *lookup, struct catalog *catalog, struct key key, unsigned flags,
                 struct task *waiter, struct entry **entry)
{
    struct exchange *exchange = CONTAINER_OF(lookup, struct exchange, lookup);
    if (timeout_is_running(&exchange->wait))
        return false;
    if (lookup->found) {
        catalog_remember(catalog, *entry = lookup->found, lookup->changes);
        lookup->found = NULL;
        return true;
    }
    lookup->changes = catalog_changes(catalog, key);
    *entry = (flags & LOOKUP_REMOTE ? memory_get_for_node : memory_get)(catalog->memory, key);
    struct stored stored = exchange->process->host->disk[exchange->object];
    if (*entry || stored.version == 0)
        return true;
    lookup->found = entry_of(key, stored, 0);
    lookup->waiter = waiter;
    timeout_start(&exchange->wait, waiter, DISK_TIME);
    return false;
}

bool cache_purge_key(struct cache *cache, struct str key)
{
    struct process *process = process_of(cache);
    uint64_t object = 0;
    str_to_number(key, &object);
    struct owner owner = cluster_loop_owner(&process->home.cluster, key);
    if (owner.manager == owner.view->ring->self)
        ledger_note(HEARD, object, origin_version(object));
    owner_release(&owner);
    process->host->disk[object].version = 0;
    return catalog_purge(&cache->catalog, key_of(key));
}

bool cache_store_has_failed(struct cache *cache)
{
    (void)cache;
    return false;
}

/* No selection is purged here. */

struct bulk_purge *bulk_purge_start(struct cache_loop *home, struct str selectors,
                                    struct task *waiter)
{
    (void)home, (void)selectors, (void)waiter;
    abort();
}

enum progress bulk_purge_progress(const struct bulk_purge *bulk_purge, uint64_t *purged)
{
    (void)bulk_purge, (void)purged;
    abort();
}

void bulk_purge_free(struct bulk_purge *bulk_purge)
{
    (void)bulk_purge;
}

/* The states. Each returns the next, or itself while it waits. */

static enum state ask_origin(struct exchange *exchange, enum state next)
{
    world.findings.traffic.sources[SOURCE_ORIGIN] += exchange->action == ACTION_READ;
    exchange->version = origin_version(exchange->object);
    exchange->has_failed = next == PASSING;
    timeout_start(&exchange->wait, exchange->task, ORIGIN_TIME);
    return next;
}

static enum state start(struct exchange *exchange)
{
    if (exchange->action == ACTION_READ || exchange->action == ACTION_RELOAD)
        return exchange->remote->owner.place == OWNER_UNAVAILABLE ? ask_origin(exchange, PASSING)
                                                                  : SEARCHING;
    struct invalidation invalidation = {exchange->action == ACTION_PURGE ? INVALIDATION_PURGE
                                                                         : INVALIDATION_WRITE,
                                        exchange->query.url.text};
    exchange->version = origin_change(exchange->object);
    cache_purge_key(&exchange->process->cache, invalidation.text);
    invalidation_wait_add(&exchange->remote->writes, invalidation, NULL);
    return INVALIDATING;
}

static enum state ask_peer(struct exchange *exchange)
{
    struct remote_lookup *remote = exchange->remote;
    struct buf *out =
        rpc_begin(&remote->peer_request.rpc, &exchange->process->home.cluster.links,
                  remote->owner.view, remote->owner.manager, FRAME_REQUEST, exchange->task);
    pack_number(out, exchange->action);
    pack_number(out, exchange->object);
    return ASKING_PEER;
}

static enum state search(struct exchange *exchange)
{
    struct remote_lookup *remote = exchange->remote;
    bool is_here = remote->owner.place == OWNER_SELF;
    if (!remote_lookup_find(remote, &exchange->lookup, exchange->query.url, 0, &exchange->hit))
        return SEARCHING;
    if (exchange->hit && exchange->action == ACTION_READ) {
        enum source own = remote->was_recalled ? SOURCE_HOLDER : SOURCE_MANAGER;
        world.findings.traffic.sources[is_here ? own : SOURCE_COPY]++;
        exchange->version = exchange->hit->facts.version;
        if (is_here)
            ledger_check_manager(exchange->process->host, exchange->object, exchange->version);
        return ANSWERED;
    }
    if (exchange->hit && !is_here)
        memory_release(exchange->process->cache.catalog.memory, exchange->hit);
    entry_assign(&exchange->hit, NULL);
    return is_here ? JOINING : ask_peer(exchange);
}

static void take_entry(struct exchange *exchange, struct piece payload)
{
    struct remote_lookup *remote = exchange->remote;
    struct serialised_entry serialised;
    if (!serialised_entry_open(&serialised, payload, 0))
        abort();
    serialised.facts.copy_stamp = rpc_accept(&remote->peer_request.rpc, remote->owner.object);
    exchange->version = serialised.facts.version;
    struct entry *copy = serialised_entry_build(&serialised);
    if (serialised.facts.copy_stamp != 0)
        memory_put(exchange->process->cache.catalog.memory, copy, MEMORY_MOVED);
    entry_release(copy);
}

static enum state await_manager(struct exchange *exchange)
{
    struct frame frame;
    enum progress progress = rpc_next(&exchange->remote->peer_request.rpc, &frame);
    if (progress != PROGRESS_DONE)
        return progress == PROGRESS_WAITING ? ASKING_PEER : ask_origin(exchange, PASSING);
    struct unpacker in = {frame.payload.bytes, false};
    if (frame.kind == FRAME_ENTRY) {
        take_entry(exchange, frame.payload);
    } else {
        exchange->version = unpack_number(&in);
        exchange->has_failed = unpack_flag(&in);
    }
    piece_release(&frame.payload);
    return ANSWERED;
}

void peer_request_close(struct peer_request *peer_request)
{
    rpc_end(&peer_request->rpc);
}

static enum state join(struct exchange *exchange)
{
    enum progress progress = recall_token(&exchange->remote->recall, exchange->query.url.text, 0);
    if (progress == PROGRESS_WAITING)
        return JOINING;
    return ask_origin(exchange, progress == PROGRESS_DONE ? FILLING : PASSING);
}

static enum state fill(struct exchange *exchange)
{
    if (!exchange->wait.expired)
        return FILLING;
    struct stored stored = {exchange->version, exchange->query.purge_stamp.era};
    struct entry *entry = entry_of(exchange->query.url, stored, world.now);
    struct put_options options = {exchange->query.purge_stamp, .to_memory = true};
    if (catalog_put(&exchange->process->cache.catalog, entry, options).in_memory) {
        exchange->process->host->disk[exchange->object] = stored;
        ledger_note(HEARD, exchange->object, stored.version);
    }
    entry_release(entry);
    if (exchange->action == ACTION_RELOAD)
        remote_lookup_supersede(exchange->remote, true);
    return ANSWERED;
}

static enum state pass(struct exchange *exchange)
{
    if (!exchange->wait.expired)
        return PASSING;
    if (exchange->action == ACTION_RELOAD)
        remote_lookup_supersede(exchange->remote, false);
    return ANSWERED;
}

static enum state await_others(struct exchange *exchange)
{
    enum progress progress = invalidation_wait_progress(&exchange->remote->writes);
    exchange->has_failed = progress == PROGRESS_FAILED;
    return progress == PROGRESS_WAITING ? INVALIDATING : ANSWERED;
}

/* Returns whether it has been answered. */
static bool advance(struct exchange *exchange)
{
    static enum state (*const states[])(struct exchange *) = {
        [STARTING] = start, [SEARCHING] = search, [ASKING_PEER] = await_manager, [JOINING] = join,
        [FILLING] = fill,   [PASSING] = pass,     [INVALIDATING] = await_others,
    };
    for (enum state before = ANSWERED; exchange->state != ANSWERED && exchange->state != before;) {
        before = exchange->state;
        exchange->state = states[before](exchange);
    }
    return exchange->state == ANSWERED;
}

static struct exchange *begin(struct process *process, struct task *task, enum action action,
                              size_t object, uint64_t peer_id)
{
    struct exchange *exchange = allocate(sizeof *exchange);
    exchange->process = process;
    exchange->task = task;
    exchange->action = action;
    exchange->object = object;
    exchange->query.url = key_of_object(object);
    exchange->query.purge_stamp = catalog_purge_stamp(&process->cache.catalog, exchange->query.url);
    exchange->remote = remote_lookup_new(&process->home, &exchange->query, peer_id, task);
    return exchange;
}

static void finish(void *context)
{
    struct exchange *exchange = context;
    timeout_stop(&exchange->wait);
    entry_release(exchange->lookup.found);
    entry_release(exchange->hit);
    remote_lookup_free(exchange->remote);
    free(exchange);
}

/* For another node */

bool exchange_hit(const struct exchange *exchange, struct sighted *object, struct sighted *variants)
{
    *object = (struct sighted){exchange->hit, exchange->lookup.changes};
    *variants = (struct sighted){0};
    return exchange->hit != NULL;
}

static enum progress handle_request(struct inbound_rpc *rpc)
{
    if (!rpc->work) {
        enum action action = (enum action)unpack_number(&rpc->fields);
        rpc->work = begin(process_of(rpc->home->cache), rpc->task, action,
                          unpack_number(&rpc->fields), rpc->caller_id);
    }
    struct exchange *exchange = rpc->work;
    if (exchange->remote->owner.place != OWNER_SELF)
        return PROGRESS_FAILED;
    if (!advance(exchange))
        return PROGRESS_WAITING;
    inbound_rpc_send_set_update(rpc);
    if (!copy_grant_send(rpc, exchange, UINT64_MAX)) {
        struct buf *out = link_begin_frame(rpc->link);
        pack_number(out, exchange->version);
        pack_number(out, exchange->has_failed);
        link_end_frame(rpc->link, FRAME_HEAD);
    } else if (world.plan->copies == COPIES_SINGLE) {
        /* The grant leaves this undone, since the catalog does not know of the simulated disk. */
        memory_release(rpc->home->cache->catalog.memory, exchange->hit);
    }
    return inbound_rpc_finish(rpc, STR(""));
}

const struct rpc_handler request_handler = {handle_request, finish};

/* For a client */

struct client {
    struct job job;
    struct process *process;
    enum action action;
    size_t object;
    int64_t asked_at;
    struct exchange *exchange;
};

static void serve_client(struct task *task)
{
    struct client *client = CONTAINER_OF(task, struct client, job.task);
    if (!client->exchange)
        client->exchange = begin(client->process, task, client->action, client->object, 0);
    struct exchange *exchange = client->exchange;
    if (!advance(exchange))
        return;
    if (client->action == ACTION_READ) {
        ledger_check_answer(client->object, exchange->version, client->asked_at);
    } else if (!exchange->has_failed) {
        world.findings.acknowledgements++;
        ledger_note(ACKNOWLEDGED, client->object, exchange->version);
        if (client->action == ACTION_PURGE)
            ledger_note(PURGED, client->object, exchange->version);
    }
    job_end(&client->job);
}

static void end_client(struct job *job)
{
    struct client *client = CONTAINER_OF(job, struct client, job);
    if (client->exchange)
        finish(client->exchange);
    free(client);
}

void client_start(struct process *process, enum action action, size_t object)
{
    struct client *client = allocate(sizeof *client);
    *client = (struct client){
        .process = process, .action = action, .object = object, .asked_at = world.now};
    if (action == ACTION_RELOAD)
        origin_change(object);
    job_start(&client->job, process, serve_client, end_client);
}
