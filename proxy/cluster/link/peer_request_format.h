/* What is said when a node refers a client's request to its manager. Unpacked text is borrowed. */
#pragma once

#include "proxy/cache/exchange/exchange.h"
#include "proxy/cluster/protocol/pack.h"

/* The payload of FRAME_REFERRAL. A manager whose own rules come to other terms declines. */
struct referral_terms {
    struct str key;
    bool uses_https, is_offline;

    struct str request; /* a whole head */
    enum clearance clearance;
    struct str barred; /* as in the errand */
    bool is_background;
    uint64_t copy_max; /* the largest body of which the caller would keep a copy, plus one */
};

void referral_terms_pack(struct buf *out, const struct referral_terms *terms);
struct referral_terms referral_terms_unpack(struct unpacker *in);

/* The payload of FRAME_HEAD. */
struct referred_head {
    struct reply reply;
    struct cache_status status;
    struct str text; /* as exchange_write_bare_head adds it */
};

void referred_head_pack(struct buf *out, const struct referred_head *head);
struct referred_head referred_head_unpack(struct unpacker *in);
