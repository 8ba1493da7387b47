/* Serves a request that another node has forwarded to this one, the manager of its URL. */
#include "proxy/client/permission.h"
#include "proxy/cluster/inbound/copy_grant.h"
#include "proxy/cluster/link/peer_request_format.h"
#include "proxy/log/counters.h"

enum {
    BATCH_BYTES = 96 * 1024
};

struct request_work {
    struct peer_request_terms terms;
    struct exchange *exchange;
    struct piece unsent;
};

static void free_work(void *context)
{
    struct request_work *work = context;
    exchange_free(work->exchange);
    piece_release(&work->unsent);
    free(work);
}

/*
 * What a client on loopback may reach is its own host, which this is only if the caller is on it.
 */
static enum clearance clearance_here(struct inbound_rpc *rpc, enum clearance there)
{
    bool is_same_host = upstream_zone(&rpc->cache_loop->upstream, &rpc->from) >= ZONE_THIS_HOST;
    return is_same_host ? there : CLEARANCE_NETWORK;
}

static bool agrees(const struct request_work *work, const struct config *config)
{
    const struct query *query = exchange_query(work->exchange);
    return exchange_is_owned_here(work->exchange) && str_equal(query->url.text, work->terms.key) &&
           query->ruling.action == RULE_CACHE &&
           (query->origin_request.url.scheme == SCHEME_HTTPS) == work->terms.uses_https &&
           config->origin.offline == work->terms.is_offline;
}

static bool start(struct inbound_rpc *rpc, struct request_work *work)
{
    struct upstream *upstream = &rpc->cache_loop->upstream;
    const struct peer_request_terms *terms = &work->terms;
    struct problem problem;
    work->terms = peer_request_terms_unpack(&rpc->fields);
    struct exchange_options options = {
        .request = request_from_text(terms->request, &problem),
        .clearance = clearance_here(rpc, terms->clearance),
        .consumer = rpc->task,
        .is_background = terms->is_background,
        .peer_id = rpc->caller_id,
        .barred = terms->barred,
    };
    if (!rpc->fields.failed && options.request &&
        request_storability(options.request) == STORABLE &&
        permission_for_target(upstream->config, upstream->name, options.request, &problem))
        work->exchange = exchange_start(rpc->cache_loop, &options);
    request_release(options.request);
    return work->exchange && agrees(work, upstream->config);
}

static bool send_head(struct inbound_rpc *rpc, struct request_work *work)
{
    struct buf text = {0};
    struct peer_reply_head head = {.reply = exchange_write_bare_head(work->exchange, &text)};
    head.status = *exchange_status(work->exchange);
    head.text = buf_str(&text);
    bool is_whole = !text.failed;
    if (is_whole) {
        peer_reply_head_pack(link_begin_frame(rpc->link), &head);
        link_end_frame(rpc->link, FRAME_HEAD);
    }
    buf_free(&text);
    return is_whole;
}

static void send_some_body(struct link *link, struct request_work *work)
{
    struct str *bytes = &work->unsent.bytes;
    if (work->terms.is_background) {
        pack_number(link_begin_frame(link), bytes->len);
        link_end_frame(link, FRAME_BODY_LENGTH);
        bytes->len = 0;
    } else {
        link_send(link, FRAME_BODY, str_take(*bytes, BATCH_BYTES));
        *bytes = str_skip(*bytes, BATCH_BYTES);
    }
    if (bytes->len == 0)
        piece_release(&work->unsent);
}

/* An error is declined like the rest: the caller may have its own way to the origin. */
static enum progress take_step(struct inbound_rpc *rpc, struct request_work *work,
                               enum exchange_step step)
{
    switch (step) {
    case EXCHANGE_INTERIM:
        link_send(rpc->link, FRAME_INTERIM, work->unsent.bytes);
        piece_release(&work->unsent);
        return PROGRESS_WAITING;
    case EXCHANGE_HEAD:
        counter_add(COUNTER_CLUSTER_SERVED, 1);
        inbound_rpc_send_set_update(rpc);
        if (copy_grant_send(rpc, work->exchange, work->terms.copy_max))
            return inbound_rpc_finish(rpc, STR(""));
        return send_head(rpc, work) ? PROGRESS_WAITING : PROGRESS_FAILED;
    case EXCHANGE_BODY:
        return PROGRESS_WAITING;
    case EXCHANGE_END:
        return inbound_rpc_finish(rpc, STR(""));
    default:
        return PROGRESS_FAILED;
    }
}

static enum progress advance(struct inbound_rpc *rpc)
{
    if (!rpc->work &&
        !((rpc->work = calloc(1, sizeof(struct request_work))) && start(rpc, rpc->work)))
        return PROGRESS_FAILED;
    struct request_work *work = rpc->work;
    enum progress progress = PROGRESS_WAITING;
    while (progress == PROGRESS_WAITING && link_backlog(rpc->link) < BATCH_BYTES &&
           !link_has_failed(rpc->link)) {
        if (work->unsent.bytes.len > 0) {
            send_some_body(rpc->link, work);
            continue;
        }
        enum exchange_step step = exchange_next(work->exchange, &work->unsent);
        if (step == EXCHANGE_WAIT)
            break;
        progress = take_step(rpc, work, step);
    }
    return link_has_failed(rpc->link) ? PROGRESS_FAILED : progress;
}

const struct rpc_handler request_handler = {advance, free_work};
