/* A reply that passes from the origin to one client, and is not kept. */
#pragma once

#include "proxy/http/range.h"
#include "proxy/origin/fetch.h"

/* A zeroed relay is idle. */
struct relay {
    struct fetch *fetch;
    int status; /* both after relay_open */
    struct framing framing;

    /* Private: for a part that is cut out of a larger one. */
    bool is_cut;
    struct span cut;
    uint64_t skip, left, whole_length;
};

/*
 * Takes in the fetch's head. If the origin was asked for another range than the client's, returns
 * false when its reply does not answer the client's.
 */
bool relay_open(struct relay *relay, const struct request *request, bool has_other_range);

/* Adds the status line and the end-to-end fields, but no framing or Via. */
void relay_write_head(const struct relay *relay, struct buf *out);

/* As fetch_next. */
enum fetch_step relay_next(struct relay *relay, struct piece *piece);

void relay_close(struct relay *relay);
