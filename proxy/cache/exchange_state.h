/* The inside of an exchange, which exchange.c moves through its states and exchange_head.c reads.
 */
#pragma once

#include "proxy/cache/cluster/liaison.h"
#include "proxy/cache/delivery.h"
#include "proxy/cache/durable.h"
#include "proxy/cache/fill/filler.h"
#include "proxy/cache/relay.h"

/*
 *   STARTING ─► SEARCHING ─► JUDGING ─► PLANNING ─► PINNING ─► ANSWERING ─► SERVING
 *      │            ▲         │ │         ▲  │ a gap               ▲  │
 *      │            │         │ ▼         │  ▼                     │  ├───► RELAYING
 *      │            └─────────┼ JOINING ─► AWAITING ───────────────┤  └───► CONVEYING
 *      │                      └─► REFERRING ─► a copy to plan, or ─┤
 *      └─► PASSING ────────────────────────────────────────────────┘
 */
enum exchange_state {
    STARTING,
    SEARCHING, /* for the object, in memory and on disk */
    JUDGING,   /* whether what was found may be used */
    JOINING,   /* a fill, or starting one */
    AWAITING,  /* the fill's verdict */
    REFERRING, /* the request to the node that manages its URL, until the answer */
    PLANNING,  /* the answer, and checking that the cache has its bytes */
    PINNING,   /* those that could not be had again */
    ANSWERING,
    SERVING,
    PASSING, /* the request to the origin as it is, until the reply's head */
    RELAYING,
    CONVEYING, /* that node's reply */
    FAILING,
};

struct exchange {
    enum exchange_state state;
    struct cache_loop *home;
    struct task *consumer;
    struct cache_status status;
    int64_t now_ms;

    struct key key; /* of the object: the URL's, or a variant's */
    struct key_space key_space;
    struct lookup lookup;

    struct order order; /* `stored` is what the search found */
    unsigned joins;
    bool stands_alone, is_leader, has_waited, has_own_fill, has_looked_ahead;
    struct timeout patience;
    bool has_overturned; /* a stored reply that would otherwise still be served */
    struct durable_wait settling;

    struct reader reader;
    struct delivery delivery;
    struct relay relay;
    bool is_unanswered; /* the request has gone to the origin as it is, and no head has come */
    struct lead lead;
    struct liaison *liaison; /* NULL on a single machine */

    /* Not zeroed. */
    struct query query;
    struct problem problem;
};
