/*
 * What is said when a node forwards a client's request to its manager. Unpacked text is borrowed.
 */
#pragma once

#include "proxy/cache/exchange/exchange.h"
#include "proxy/cluster/protocol/pack.h"

/* The payload of FRAME_REQUEST. A manager whose own rules come to other terms declines. */
struct peer_request_terms {
    struct str key;
    bool uses_https, is_offline;

    struct str request; /* a whole head */
    enum clearance clearance;
    struct str barred; /* as in the origin request */
    bool is_background;
    uint64_t copy_max; /* the largest body of which the caller would keep a copy, plus one */
};

void peer_request_terms_pack(struct buf *out, const struct peer_request_terms *terms);
struct peer_request_terms peer_request_terms_unpack(struct unpacker *in);

/* The payload of FRAME_HEAD. */
struct peer_reply_head {
    struct reply reply;
    struct cache_status status;
    struct str text; /* as exchange_write_bare_head adds it */
};

void peer_reply_head_pack(struct buf *out, const struct peer_reply_head *head);
struct peer_reply_head peer_reply_head_unpack(struct unpacker *in);
