/*
 * One request to an origin or parent. Its consumer pulls the reply step by step, and its task is
 * posted whenever there may be a new step. The network is read one piece ahead of the consumer.
 */
#pragma once

#include "base/piece.h"
#include "proxy/http/response.h"
#include "proxy/origin/forward.h"

struct fetch;

/* The fields in `omit` are left out and the lines of `extra` added. NULL if memory is short. */
struct fetch *fetch_start(struct upstream *upstream, const struct origin_request *origin_request,
                          field_set omit, struct str extra, struct task *consumer);

/* Breaks the transfer off if it is still under way. Accepts NULL. */
void fetch_free(struct fetch *fetch);

/* Hands a fetch that has delivered its head to another task of the same loop. */
void fetch_set_consumer(struct fetch *fetch, struct task *consumer);

/* While no client waits for its body, it gets what clients leave of a limit's origin_rate. */
void fetch_set_background(struct fetch *fetch, bool is_background);

enum fetch_step {
    FETCH_WAIT,
    FETCH_INTERIM, /* `piece` is one or more whole 1xx heads */
    FETCH_HEAD,
    FETCH_BODY, /* `piece` is the next bytes, without framing */
    FETCH_END,
    FETCH_FAILED,
};

/* The piece is the caller's. A reply that is already known to be broken fails before its head. */
enum fetch_step fetch_next(struct fetch *fetch, struct piece *piece);

/*
 * After FETCH_WAIT within the body: takes over a piece into which the next FETCH_BODY may be read,
 * to spare a copy. It may be empty.
 */
void fetch_offer_room(struct fetch *fetch, struct piece room);

struct fetched_head {
    const struct response *response; /* lives as long as the fetch */
    int64_t requested_ms, received_ms;
    bool is_guarded; /* it came from where only CLEARANCE_HOST may go */
};

struct fetched_head fetch_head(const struct fetch *fetch);      /* after FETCH_HEAD */
const struct problem *fetch_problem(const struct fetch *fetch); /* after FETCH_FAILED */

/* After FETCH_END: false if the body may have been cut short, so that it must not be stored. */
bool fetch_is_surely_whole(const struct fetch *fetch);

/* Whether the origin may have seen the request. */
bool fetch_was_sent(const struct fetch *fetch);

/* The request's body. Send only while there is room; the consumer is posted when there is again. */
bool fetch_has_upload_room(const struct fetch *fetch);
void fetch_upload(struct fetch *fetch, struct str data, bool is_last);

/*
 * After the FETCH_HEAD of a 101, or of a CONNECT, which has no head to look at: gives the
 * connection up, with any bytes that have been read from it. It then posts the consumer.
 */
struct connection *fetch_take_tunnel(struct fetch *fetch, struct piece *first_bytes);
