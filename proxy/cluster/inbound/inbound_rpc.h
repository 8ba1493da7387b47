/* Another node's RPC to this one, and the handlers for each kind. */
#pragma once

#include "proxy/cache/objects/shared.h"
#include "proxy/cluster/link/link.h"
#include "proxy/cluster/state/cluster.h"

/* Zeroed but for the first four members at first. */
struct inbound_rpc {
    struct cache_loop *cache_loop;
    struct task *task;
    struct link *link;
    struct address from;

    uint64_t caller_id;
    struct view *view;
    size_t caller; /* NO_NODE if it is not in the view: it is answered, but granted nothing */
    struct unpacker fields; /* those of its kind, which last until it has ended */
    void *work;             /* its handler's; NULL at first */

    /* Private. */
    struct piece payload;
    const struct rpc_handler *handler;
    bool has_set_update;
};

/*
 * Takes the frame over. Returns false if it makes no sense, or is meant for another node that had
 * this address. inbound_rpc_close is due either way.
 */
bool inbound_rpc_open(struct inbound_rpc *rpc, struct frame frame);

/* Adds frames to the link. Returns whether the last of them is there. */
bool inbound_rpc_advance(struct inbound_rpc *rpc);

void inbound_rpc_close(struct inbound_rpc *rpc); /* accepts a zeroed one */

/* For the handlers. */

/* Sends it only once. It must come before any grant and any other frame. */
void inbound_rpc_send_set_update(struct inbound_rpc *rpc);

/* Sends the set update and FRAME_DONE, and returns PROGRESS_DONE. */
enum progress inbound_rpc_finish(struct inbound_rpc *rpc, struct str payload);

struct rpc_handler {
    /* Adds frames, and is called again once they have been written or the task has been posted. */
    enum progress (*advance)(struct inbound_rpc *rpc); /* failing declines it */
    void (*free)(void *work);                          /* may be NULL */
};

extern const struct rpc_handler request_handler, invalidation_handler, recall_handler;
