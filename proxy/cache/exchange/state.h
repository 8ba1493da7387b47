/* The inside of an exchange, which only this folder sees. */
#pragma once

#include "proxy/cache/exchange/delivery.h"
#include "proxy/cache/exchange/exchange.h"
#include "proxy/cache/exchange/failover.h"
#include "proxy/cache/exchange/relay.h"
#include "proxy/cache/fill/filler.h"
#include "proxy/cache/objects/durable.h"
#include "proxy/cache/objects/lookup.h"

/*
 *   STARTING ─► LOOKING_UP ─► CHECKING_FRESHNESS ─► PREPARING ─► HOLDING_SLICES
 *      │            ▲            │ a miss, or stale    │  ▲            │
 *      │            │            ▼          a gap      │  │            ▼
 *      │            └────── JOINING_FILL ◄─────────────┘  │       SENDING_HEAD ─► DELIVERING
 *      │                         │                        │          ▲     │
 *      │                         └─► AWAITING_FILL ───────┴──────────┤     └────► RELAYING
 *      └─► PASSING ──────────────────────────────────────────────────┘
 *
 * For a registry's private object, AWAITING_CONSENT comes before PREPARING.
 */
enum exchange_state {
    STARTING,
    LOOKING_UP,         /* for the object, in memory and on disk */
    CHECKING_FRESHNESS, /* whether what was found may be used */
    JOINING_FILL,       /* a fill, or starting one */
    AWAITING_FILL,      /* the fill's result */
    AWAITING_CONSENT,   /* the origin's, to this client's having the object */
    PREPARING,          /* the answer, and checking that the cache has its bytes */
    HOLDING_SLICES,     /* those that could not be had again */
    SENDING_HEAD,
    DELIVERING,
    PASSING, /* the request to the origin as it is, until the reply's head */
    RELAYING,
    FAILING,

    /* In a cluster, instead of JOINING_FILL, for a URL that a peer owns. */
    ASKING_PEER, /* until its copy, for PREPARING, or its head */
    RELAYING_PEER,
    FAILING_OVER, /* to the origin, for the rest of what the peer was sending */
};

struct exchange {
    enum exchange_state state;
    struct cache_loop *cache_loop;
    struct task *consumer;
    struct cache_status status;
    int64_t now_ms;

    struct key key; /* of the object: the URL's, or a variant's */
    struct key_space key_space;
    struct lookup lookup;

    struct fetch_plan plan; /* `stored` is what the search found */
    unsigned joins;
    bool stands_alone, has_waited, has_own_fill, has_looked_ahead;
    bool has_skipped_disk; /* the origin is being asked for what is stored */
    bool is_impatient;     /* it has waited for others' fills for as long as it will */
    bool was_refused;      /* another range than the client's was, so that one goes as it is */
    enum {
        RANGE_UNASKED,
        RANGE_ASKING,
        RANGE_ASKED
    } range_question; /* to the origin, about a range that the cache would not grant */
    struct timeout deadline;
    bool has_invalidated; /* a stored reply that would otherwise still be served */
    struct durable_wait settling;

    uint64_t agreed_version; /* of the object that the origin has given, or granted, this client */
    bool has_asked_for_byte; /* since a HEAD has not settled that */
    bool lacks_consent;      /* its own fetch is likely to be refused, so nobody waits for it */

    struct reader reader;
    struct delivery delivery;
    struct relay relay;
    bool is_unanswered; /* the request has gone to the origin as it is, and no head has come */
    struct leader leader;

    /* On a single machine these are NULL and OWNER_SELF, so a reader may skip what tests them. */
    struct remote_lookup *remote;
    enum owner_place owner;
    struct failover *failover; /* from RELAYING_PEER on */

    /* Not zeroed. */
    struct query query;
    struct problem problem;
};

/* A state's function returns a step for the consumer, or this after it has changed the state. */
#define AGAIN ((enum exchange_step)(EXCHANGE_FAILED + 1))

/* lookup.c */
enum exchange_step exchange_begin(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_look_up(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_check_freshness(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_look_up_again(struct exchange *exchange);
bool exchange_may_skip_disk(const struct exchange *exchange);

/* forward.c */
enum exchange_step exchange_await_origin(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_forward(struct exchange *exchange, enum forward_reason reason);
enum exchange_step exchange_pass(struct exchange *exchange, enum unstored reason);
enum exchange_step exchange_skip_disk(struct exchange *exchange, enum unstored reason);
enum exchange_step exchange_ask_range(struct exchange *exchange);
enum exchange_step exchange_open_relay(struct exchange *exchange, bool has_other_range);
enum exchange_step exchange_fail(struct exchange *exchange, const struct problem *problem);
bool exchange_invalidate(struct exchange *exchange, const struct response *response);

/* join.c */
enum exchange_step exchange_join(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_await_fill(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_fetch_anew(struct exchange *exchange);
void exchange_revalidate_behind(struct exchange *exchange);

/* consent.c */
enum exchange_step exchange_seek_consent(struct exchange *exchange); /* for the reader's object */
enum exchange_step exchange_await_consent(struct exchange *exchange, struct piece *piece);

/* answer.c */
enum exchange_step exchange_prepare(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_hold_slices(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_send_head(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_deliver(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_relay(struct exchange *exchange, struct piece *piece);

/* reuse.c */
unsigned exchange_reuse_flag(const struct exchange *exchange); /* for the lookup of the object */
void exchange_count_range(struct exchange *exchange);          /* once the answer is settled */

/* peer.c */
bool exchange_find_owner(struct exchange *exchange, uint64_t peer_id); /* false: memory is short */
bool exchange_find_among_peers(struct exchange *exchange, unsigned flags, struct entry **found);
enum exchange_step exchange_ask_peer(struct exchange *exchange);
enum exchange_step exchange_await_peer(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_relay_peer(struct exchange *exchange, struct piece *piece);
enum exchange_step exchange_fail_over(struct exchange *exchange, struct piece *piece);
void exchange_tell_peers_of_fill(struct exchange *exchange, int status);
void exchange_tell_peers_of_pass(struct exchange *exchange, int status);

static inline enum exchange_step go(struct exchange *exchange, enum exchange_state state)
{
    exchange->state = state;
    return AGAIN;
}

static inline struct cache *cache_of(const struct exchange *exchange)
{
    return exchange->cache_loop->cache;
}

static inline const struct config *config_of(const struct exchange *exchange)
{
    return exchange->cache_loop->upstream.config;
}

static inline struct request *request_of(const struct exchange *exchange)
{
    return exchange->query.origin_request.request;
}

static inline const struct peers *peers_of(const struct exchange *exchange)
{
    return cache_of(exchange)->catalog.peers;
}

static inline enum exchange_step run_out_of_memory(struct exchange *exchange)
{
    problem_out_of_memory(&exchange->problem);
    return go(exchange, FAILING);
}

/* A client with credentials may be shown another index than the public one. */
static inline bool needs_consent(const struct exchange *exchange, const struct entry *object)
{
    const struct query *query = &exchange->query;
    return (object->facts.flags & ENTRY_PRIVATE ||
            (query->has_credentials && !query_is_for_file(query))) &&
           object->facts.version != exchange->agreed_version;
}

static inline enum exchange_step use(struct exchange *exchange, struct entry *object)
{
    reader_open(&exchange->reader, object);
    return needs_consent(exchange, object) ? exchange_seek_consent(exchange)
                                           : go(exchange, PREPARING);
}

/* For what has come in answer to this very request. */
static inline enum exchange_step use_own(struct exchange *exchange, struct entry *object)
{
    exchange->agreed_version = object->facts.version;
    return use(exchange, object);
}
