/*
 * The messages between nodes. A link carries one RPC at a time, which starts with the ids of
 * caller and callee and the caller's set position. The answer has the set update before anything
 * else, and ends with FRAME_DONE or FRAME_DECLINED.
 */
#pragma once

#include "base/piece.h"

enum {
    FRAME_MAX = 1280 * 1024 /* the largest entry fits */
};

/* The values are part of the protocol. */
enum frame_kind {
    FRAME_PROOF = 0, /* the caller's first, which is empty and shows that it has the secret */

    /* RPCs. */
    FRAME_HEARTBEAT = 1,    /* asks for the set update alone */
    FRAME_REQUEST = 2,      /* a client's request, for the manager of its URL */
    FRAME_INVALIDATION = 3, /* a write or a purge */
    FRAME_RECALL = 4,       /* from a manager: give a token up, or hand a copy over */

    /* Answers. */
    FRAME_KEEPALIVE = 16, /* the callee is alive and at work; it may come at any point */
    FRAME_SET_UPDATE = 17,
    FRAME_INTERIM = 18,
    FRAME_HEAD = 19,
    FRAME_BODY = 20,
    FRAME_BODY_LENGTH = 21, /* the length of a part of the body that the caller does not want */
    FRAME_ENTRY = 22,
    FRAME_DONE = 23,
    FRAME_DECLINED = 24,
};

struct frame {
    enum frame_kind kind;
    struct piece payload;
};
