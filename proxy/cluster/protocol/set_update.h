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
struct set_position {
    uint64_t session; /* a manager has a new one whenever it has forgotten its holders; never 0 */
    uint64_t read;    /* invalidations */
};

struct set_update {
    struct set_position end; /* its session is 0 if the manager does not know the holder */
    bool renews_lease;       /* it is fit to serve, and so the holder's lease is renewed */
    uint32_t era;            /* of its ring, which FRAME_SET_UPDATE has after the rest */
    struct str ids; /* of the last invalidations before `end`: 8 bytes each, little-endian */
};

void set_position_pack(struct buf *out, struct set_position set_position);
struct set_position set_position_unpack(struct unpacker *in);

/* The ids come last, and the caller adds them. */
void set_update_pack_head(struct buf *out, struct set_position end, bool renews_lease,
                          size_t id_count);
struct set_update set_update_unpack(struct unpacker *in);
