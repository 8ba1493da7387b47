/*
 * What a manager tells a holder on every reply: its invalidation set. The manager numbers each
 * holder's invalidations, so that replies may be lost, repeated or overtake each other.
 */
#pragma once

#include "proxy/cluster/protocol/pack.h"

enum {
    INVALIDATIONS_MAX = 4096 /* in a set; a holder that falls further behind drops everything */
};

/* How far a holder has read. */
struct bookmark {
    uint64_t session; /* a manager has a new one whenever it has forgotten its holders; never 0 */
    uint64_t read;    /* invalidations */
};

struct news {
    struct bookmark end; /* its session is 0 if the manager does not know the holder */
    bool vouches;        /* it is fit to serve, and so the holder's lease is renewed */
    uint32_t era;        /* of its ring, which FRAME_NEWS has after the rest */
    struct str ids;      /* of the last invalidations before `end`: 8 bytes each, little-endian */
};

void bookmark_pack(struct buf *out, struct bookmark bookmark);
struct bookmark bookmark_unpack(struct unpacker *in);

/* The ids come last, and the caller adds them. */
void news_pack_head(struct buf *out, struct bookmark end, bool vouches, size_t id_count);
struct news news_unpack(struct unpacker *in);
