/*
 * A client's request, handed to the manager of its URL. That answers with the reply that it would
 * give a client of its own or, for a hit on a small object, with a copy to keep and serve from.
 */
#pragma once

#include "proxy/cache/objects/query.h"
#include "proxy/cluster/link/peer_request_format.h"
#include "proxy/cluster/link/rpc.h"

/* Zeroed but for the first two members at first. It must not be moved once started. */
struct referral {
    struct cache_loop *home;
    struct task *task;

    struct entry *copy;        /* after REFERRAL_COPY */
    struct referred_head head; /* after REFERRAL_HEAD */

    /* Private. */
    struct inquiry inquiry;
    int64_t asked_ms;
    bool is_background;
    struct piece head_payload;
};

void referral_start(struct referral *referral, const struct seat *seat, const struct query *query,
                    bool is_background);

enum referral_step {
    REFERRAL_WAIT,
    REFERRAL_INTERIM,
    REFERRAL_COPY, /* the last step */
    REFERRAL_HEAD,
    REFERRAL_BODY,
    REFERRAL_END,
    REFERRAL_FAILED, /* before the head, the origin may still be asked */
};

/* The piece is the caller's, and as exchange_next gives it. */
enum referral_step referral_next(struct referral *referral, struct piece *piece);

static inline bool referral_has_head(const struct referral *referral)
{
    return referral->head_payload.blob != NULL;
}

void referral_close(struct referral *referral);
