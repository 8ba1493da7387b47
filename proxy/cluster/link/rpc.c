#include "proxy/cluster/link/rpc.h"

#include "proxy/log/counters.h"

struct buf *rpc_begin(struct rpc *rpc, struct link_pool *pool, struct view *view, size_t node,
                      enum frame_kind kind, struct task *waiter)
{
    const struct hash_ring *ring = view->ring;
    *rpc = (struct rpc){
        .view = view_hold(view),
        .node = node,
        .silence_limit_ms = view->config->cluster.timeout,
        .snapshot = view_snapshot(view, node),
        .pool = pool,
        .waiter = waiter,
        .kind = kind,
        .link = link_pool_reuse(pool, &ring->nodes[node], waiter),
    };
    rpc->is_reused = rpc->link != NULL;
    if (!rpc->link)
        rpc->link = link_pool_dial(pool, &ring->nodes[node], waiter);
    pack_number(&rpc->fields, ring->nodes[ring->self].id);
    pack_number(&rpc->fields, ring->nodes[node].id);
    set_position_pack(&rpc->fields, rpc->snapshot.set_position);
    counter_add(kind == FRAME_HEARTBEAT ? COUNTER_CLUSTER_HEARTBEATS : COUNTER_CLUSTER_RPCS, 1);
    return &rpc->fields;
}

static bool read_set_update(struct rpc *rpc, struct str payload)
{
    struct unpacker in = {payload, false};
    struct set_update set_update = set_update_unpack(&in);
    set_update.era = (uint32_t)unpack_up_to(&in, UINT32_MAX);
    if (!in.failed)
        view_read_set_update(rpc->view, rpc->node, &set_update, &rpc->snapshot);
    rpc->set_update_end = set_update.end;
    return !in.failed;
}

static enum progress receive(struct rpc *rpc, struct frame *frame)
{
    enum progress progress;
    while ((progress = link_receive(rpc->link, frame)) == PROGRESS_DONE) {
        enum frame_kind kind = frame->kind;
        rpc->is_answered = true;
        rpc->is_over = kind == FRAME_DONE || kind == FRAME_DECLINED;
        if (kind != FRAME_KEEPALIVE && kind != FRAME_SET_UPDATE && kind != FRAME_DECLINED)
            break;
        bool goes_on = kind == FRAME_SET_UPDATE ? read_set_update(rpc, frame->payload.bytes)
                                                : kind == FRAME_KEEPALIVE;
        piece_release(&frame->payload);
        if (!goes_on)
            return PROGRESS_FAILED;
    }
    return progress;
}

static enum progress converse(struct rpc *rpc, struct frame *frame)
{
    struct link *link = rpc->link;
    if (!link || rpc->fields.failed)
        return PROGRESS_FAILED;
    enum progress progress = link_greet(link);
    if (progress != PROGRESS_DONE)
        return progress;
    if (!rpc->is_sent)
        link_send(link, rpc->kind, buf_str(&rpc->fields));
    rpc->is_sent = true;
    return link_flush(link) == PROGRESS_FAILED ? PROGRESS_FAILED : receive(rpc, frame);
}

/* The callee may have closed a kept link at the moment at which it was taken. */
static bool dial_again(struct rpc *rpc)
{
    if (!rpc->is_reused || rpc->is_answered)
        return false;
    link_pool_drop(rpc->link);
    rpc->link = link_pool_dial(rpc->pool, &rpc->view->ring->nodes[rpc->node], rpc->waiter);
    rpc->is_reused = rpc->is_sent = false;
    return true;
}

enum progress rpc_next(struct rpc *rpc, struct frame *frame)
{
    uint64_t before = rpc->link ? rpc->link->bytes_read : 0;
    /* If it was this node that stood still, the answer is waiting unseen. */
    if (rpc->link && rpc->silence.expired)
        rpc->link->transport->readable = true;
    enum progress progress = converse(rpc, frame);
    if (progress == PROGRESS_FAILED && dial_again(rpc))
        progress = converse(rpc, frame);
    if (progress != PROGRESS_WAITING || rpc->link->bytes_read != before)
        timeout_stop(&rpc->silence);
    if (progress != PROGRESS_WAITING)
        return progress;
    if (rpc->silence.expired)
        return PROGRESS_FAILED;
    if (!timeout_is_running(&rpc->silence))
        timeout_start(&rpc->silence, rpc->waiter, rpc->silence_limit_ms);
    link_wait(rpc->link);
    return PROGRESS_WAITING;
}

uint64_t rpc_accept(const struct rpc *rpc, uint64_t object)
{
    return view_accept(rpc->view, rpc->node, object, rpc->set_update_end, &rpc->snapshot);
}

void rpc_end(struct rpc *rpc)
{
    if (rpc->link)
        (rpc->is_over ? link_pool_keep : link_pool_drop)(rpc->link);
    timeout_stop(&rpc->silence);
    buf_free(&rpc->fields);
    view_release(rpc->view);
    *rpc = (struct rpc){0};
}
