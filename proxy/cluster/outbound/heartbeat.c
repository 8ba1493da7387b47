#include "proxy/cluster/outbound/heartbeat.h"

void heartbeats_send(struct heartbeats *heartbeats, struct view *view)
{
    for (size_t node = 0; node < view->ring->present_count; node++) {
        struct rpc *rpc = &heartbeats->rpcs[node];
        if (rpc->view != view)
            rpc_end(rpc);
        if (!rpc->view && node != view->ring->self)
            rpc_begin(rpc, &heartbeats->cluster_loop->links, view, node, FRAME_HEARTBEAT,
                      heartbeats->task);
    }
}

void heartbeats_collect(struct heartbeats *heartbeats)
{
    for (size_t node = 0; node < NODES_PRESENT_MAX; node++) {
        struct rpc *rpc = &heartbeats->rpcs[node];
        struct frame done = {0};
        if (rpc->view && rpc_next(rpc, &done) != PROGRESS_WAITING)
            rpc_end(rpc);
        piece_release(&done.payload);
    }
}

void heartbeats_stop(struct heartbeats *heartbeats)
{
    for (size_t node = 0; node < NODES_PRESENT_MAX; node++)
        rpc_end(&heartbeats->rpcs[node]);
}
