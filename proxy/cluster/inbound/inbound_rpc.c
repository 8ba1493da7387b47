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
        bool renews_lease = cluster_may_serve(rpc->home->cluster.cluster);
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
