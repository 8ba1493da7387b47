/*
 * A client's request, handed to the manager of its URL. That answers with the reply that it would
 * give a client of its own or, for a hit on a small object, with a copy to keep and serve from.
 */
#pragma once

#include "proxy/cache/objects/query.h"
#include "proxy/cluster/link/peer_request_format.h"
#include "proxy/cluster/link/rpc.h"
#include "proxy/cluster/state/cluster.h"

/* Zeroed but for the first two members at first. It must not be moved once started. */
struct peer_request {
    struct cache_loop *cache_loop;
    struct task *task;

    struct entry *copy;          /* after PEER_REQUEST_COPY */
    struct peer_reply_head head; /* after PEER_REQUEST_HEAD */

    /* Private. */
    struct rpc rpc;
    int64_t asked_ms;
    bool is_background;
    struct piece head_payload;
};

void peer_request_start(struct peer_request *peer_request, const struct owner *owner,
                        const struct query *query, bool is_background);

/* The piece is the caller's, and as exchange_next gives it. */
enum peer_request_step peer_request_next(struct peer_request *peer_request, struct piece *piece);

static inline bool peer_request_has_head(const struct peer_request *peer_request)
{
    return peer_request->head_payload.blob != NULL;
}

void peer_request_close(struct peer_request *peer_request);
