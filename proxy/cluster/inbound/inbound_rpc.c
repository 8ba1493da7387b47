#include "proxy/cluster/inbound/inbound_rpc.h"

void inbound_rpc_send_set_update(struct inbound_rpc *rpc)
{
    if (rpc->has_set_update)
        return;
    rpc->has_set_update = true;
    struct buf *out = link_begin_frame(rpc->link);
    if (rpc->caller == NO_NODE) {
        set_update_pack_head(out, (struct set_position){0}, false, 0);
    } else {
        bool renews_lease = cluster_may_serve(rpc->cache_loop->cluster->cluster);
        directory_write_set_update(view_lock(rpc->view), rpc->caller, renews_lease, out);
        view_unlock(rpc->view);
    }
    pack_number(out, rpc->view->ring->era);
    link_end_frame(rpc->link, FRAME_SET_UPDATE);
}

enum progress inbound_rpc_finish(struct inbound_rpc *rpc, struct str payload)
{
    inbound_rpc_send_set_update(rpc);
    link_send(rpc->link, FRAME_DONE, payload);
    return PROGRESS_DONE;
}

static enum progress handle_heartbeat(struct inbound_rpc *rpc)
{
    return inbound_rpc_finish(rpc, STR(""));
}

static const struct rpc_handler *handler_for(enum frame_kind kind)
{
    static const struct rpc_handler heartbeat_handler = {handle_heartbeat, NULL};
    static const struct rpc_handler *const handlers[] = {
        [FRAME_HEARTBEAT] = &heartbeat_handler,
        [FRAME_REQUEST] = &request_handler,
        [FRAME_INVALIDATION] = &invalidation_handler,
        [FRAME_RECALL] = &recall_handler,
    };
    return (size_t)kind < COUNT_OF(handlers) ? handlers[kind] : NULL;
}

bool inbound_rpc_open(struct inbound_rpc *rpc, struct frame frame)
{
    struct view *view = rpc->view = view_hold(cluster_loop_view(rpc->cache_loop->cluster));
    rpc->payload = frame.payload;
    rpc->handler = handler_for(frame.kind);
    rpc->fields = (struct unpacker){frame.payload.bytes, false};
    rpc->caller_id = unpack_number(&rpc->fields);
    uint64_t callee_id = unpack_number(&rpc->fields);
    struct set_position position = set_position_unpack(&rpc->fields);
    if (rpc->fields.failed || !rpc->handler || !view ||
        view->ring->nodes[view->ring->self].id != callee_id)
        return false;
    rpc->caller = hash_ring_find(view->ring, rpc->caller_id);
    if (rpc->caller != NO_NODE) {
        directory_note_set_position(view_lock(view), rpc->caller, position);
        view_unlock(view);
    }
    return true;
}

bool inbound_rpc_advance(struct inbound_rpc *rpc)
{
    enum progress progress = rpc->handler->advance(rpc);
    if (progress == PROGRESS_FAILED) {
        inbound_rpc_send_set_update(rpc);
        link_send(rpc->link, FRAME_DECLINED, STR(""));
    }
    return progress != PROGRESS_WAITING;
}

void inbound_rpc_close(struct inbound_rpc *rpc)
{
    if (rpc->work)
        rpc->handler->free(rpc->work);
    view_release(rpc->view);
    piece_release(&rpc->payload);
    *rpc = (struct inbound_rpc){0};
}
