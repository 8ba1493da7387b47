/* Word of a write, as it goes to another node: over a link, or as a letter through etcd. */
#pragma once

#include "proxy/cluster/protocol/pack.h"

/* The values are part of the protocol. */
enum notice_kind {
    NOTICE_WRITE = 0,     /* an unsafe method or a reload has overturned a key */
    NOTICE_PURGE = 1,     /* an operator has purged a key, and waits until that is durable */
    NOTICE_SELECTION = 2, /* likewise, for all the URLs that some selectors choose */
};

struct notice {
    enum notice_kind kind;
    struct str text;
};

static inline void notice_pack(struct buf *out, struct notice notice)
{
    pack_number(out, notice.kind);
    pack_text(out, notice.text);
}

static inline struct notice notice_unpack(struct unpacker *in)
{
    enum notice_kind kind = (enum notice_kind)unpack_up_to(in, NOTICE_SELECTION);
    return (struct notice){kind, unpack_text(in)};
}

/* A selection with three empty selectors, which choose every URL. The id only tells it from others.
 */
static inline void notice_pack_everything(struct buf *out, uint64_t node_id)
{
    char text[3 + sizeof node_id] = {0};
    memcpy(text + 3, &node_id, sizeof node_id);
    notice_pack(out, (struct notice){NOTICE_SELECTION, {text, sizeof text}});
}
