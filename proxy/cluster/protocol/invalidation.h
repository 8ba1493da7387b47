/* A write, as it goes to another node: over a link, or as a handoff through etcd. */
#pragma once

#include "proxy/cluster/protocol/pack.h"

/* The values are part of the protocol. */
enum invalidation_kind {
    INVALIDATION_WRITE = 0,     /* an unsafe method or a reload has superseded a key */
    INVALIDATION_PURGE = 1,     /* an operator has purged a key, and waits until that is durable */
    INVALIDATION_SELECTION = 2, /* likewise, for all the URLs that some selectors choose */
};

struct invalidation {
    enum invalidation_kind kind;
    struct str text;
};

static inline void invalidation_pack(struct buf *out, struct invalidation invalidation)
{
    pack_number(out, invalidation.kind);
    pack_text(out, invalidation.text);
}

static inline struct invalidation invalidation_unpack(struct unpacker *in)
{
    enum invalidation_kind kind = (enum invalidation_kind)unpack_up_to(in, INVALIDATION_SELECTION);
    return (struct invalidation){kind, unpack_text(in)};
}

/*
 * A selection with three empty selectors, which choose every URL. The id only tells it from others.
 */
static inline void invalidation_pack_everything(struct buf *out, uint64_t node_id)
{
    char text[3 + sizeof node_id] = {0};
    memcpy(text + 3, &node_id, sizeof node_id);
    invalidation_pack(out, (struct invalidation){INVALIDATION_SELECTION, {text, sizeof text}});
}
