/*
 * One request's way through the cache (RFC 9111), to a reply from memory, disk or the origin. Its
 * consumer pulls the reply step by step, and its task is posted whenever there may be a new step.
 */
#pragma once

#include "proxy/cache/exchange/status.h"
#include "proxy/cache/objects/query.h"
#include "proxy/cache/objects/shared.h"
#include "proxy/origin/fetch.h"

struct exchange;

struct exchange_options {
    struct request *request;
    enum clearance clearance;
    struct task *consumer;
    bool is_background; /* it is there to fill the cache, and what is on disk is not read */
    bool bypasses;      /* a rule keeps this client, though not its URL, out of the cache */

    /* As in the origin request. Either keeps the request out of the cache. */
    struct binding *binding;
    bool upgrades;

    uint64_t peer_id;  /* of the peer that has sent it, if one has: see peer.h */
    struct str barred; /* as in the origin request; it is copied */
};

/* Returns NULL if memory is short. */
struct exchange *exchange_start(struct cache_loop *cache_loop,
                                const struct exchange_options *options);
void exchange_free(struct exchange *exchange); /* accepts NULL */

enum exchange_step {
    EXCHANGE_WAIT,
    EXCHANGE_INTERIM, /* `piece` is one or more whole 1xx heads */
    EXCHANGE_HEAD,    /* call exchange_write_head before the next step */
    EXCHANGE_BODY,    /* `piece` is the next bytes */
    EXCHANGE_END,
    EXCHANGE_FAILED, /* before the head, exchange_problem says why */
};

/* The piece is the caller's. END and FAILED are the last step. */
enum exchange_step exchange_next(struct exchange *exchange, struct piece *piece);

struct reply {
    int status;
    struct framing framing; /* chunked and until-close both mean that the length is unknown */
};

/* Adds the status line and every field but those for framing and for the connection. */
struct reply exchange_write_head(struct exchange *exchange, struct buf *out);

/* Right after that, for a miss: finds its reason, which is also kept as its URL's latest. */
struct miss exchange_note_miss(const struct exchange *exchange, struct reply reply);

const struct problem *exchange_problem(const struct exchange *exchange);
const struct cache_status *exchange_status(const struct exchange *exchange);
unsigned exchange_label(const struct exchange *exchange); /* as in its ruling */

/* After EXCHANGE_BODY: whether those bytes came without a download of their own. */
bool exchange_is_from_cache(const struct exchange *exchange);

/* Whether it is reading a download that is under way, its own or another's. */
bool exchange_follows_fill(const struct exchange *exchange);

/* A bandwidth limit is holding its client back, so others who share its fetch need not wait. */
void exchange_note_limited(struct exchange *exchange);

/* After EXCHANGE_HEAD: the fetch whose reply is relayed as it is, or NULL. It is the exchange's. */
struct fetch *exchange_relayed_fetch(const struct exchange *exchange);

/* The request's body, as for fetch_upload. */
bool exchange_has_upload_room(const struct exchange *exchange);
void exchange_upload(struct exchange *exchange, struct str data, bool is_last);
