/*
 * One RPC to another node. Its waiter pulls the answer frame by frame, and is posted whenever
 * there may be another. The set update that comes with the answer is read here.
 */
#pragma once

#include "proxy/cluster/link/link_pool.h"
#include "proxy/cluster/protocol/view.h"
#include "proxy/event/timeout.h"

/* A zeroed RPC is idle. It must not be moved once it has begun. */
struct rpc {
    struct view *view; /* NULL while it is idle */
    size_t node;
    uint64_t silence_limit_ms; /* for silence; cluster.timeout at first */
    struct holder_snapshot snapshot;

    /* Private. */
    struct link_pool *pool;
    struct task *waiter;
    enum frame_kind kind;
    struct buf fields;
    struct link *link;
    bool is_reused, is_sent, is_answered, is_over;
    struct set_position set_update_end;
    struct timeout silence;
};

/* Returns the buffer to add the RPC's own fields to. The node must be present. */
struct buf *rpc_begin(struct rpc *rpc, struct link_pool *pool, struct view *view, size_t node,
                      enum frame_kind kind, struct task *waiter);

/* The payload is the caller's. FRAME_DONE is the last, and an answer that is declined fails. */
enum progress rpc_next(struct rpc *rpc, struct frame *frame);

/* The stamp for a copy or token that the answer has granted, or 0. */
uint64_t rpc_accept(const struct rpc *rpc, uint64_t object);

/* Breaks it off if it is under way, and leaves it idle. */
void rpc_end(struct rpc *rpc);
