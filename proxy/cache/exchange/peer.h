/* An exchange that answers a peer rather than a client. For the cluster. */
#pragma once

#include "proxy/cache/exchange/exchange.h"

const struct query *exchange_query(const struct exchange *exchange);
bool exchange_is_owned_here(const struct exchange *exchange);

/* As exchange_write_head, without Via and Cache-Status, which are the peer's to add. */
struct reply exchange_write_bare_head(struct exchange *exchange, struct buf *out);

/* An entry, which may be NULL, and its key's count of changes from when it was found. */
struct found_entry {
    struct entry *entry;
    unsigned changes;
};

/* After EXCHANGE_HEAD: whether it is a hit, and on which entries. They are the exchange's. */
bool exchange_hit(const struct exchange *exchange, struct found_entry *object,
                  struct found_entry *variants);
