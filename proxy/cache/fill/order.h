/* What a fill asks of the origin. */
#pragma once

#include "proxy/cache/query.h"

struct order {
    enum {
        ORDER_FETCH,    /* nothing usable is stored */
        ORDER_VALIDATE, /* ask whether `stored` is still current */
        ORDER_RESUME,   /* fetch the `gap` that `stored` lacks */
    } purpose;
    struct entry *stored;
    unsigned changes; /* of the object's key, from when it was looked up */
    struct span gap;
    bool runs_alone;  /* it is carried out even if nobody follows it */
    bool keeps_range; /* the client's Range goes as it is, since the reply will hardly be stored */
};

/* Adds the fields that the order needs, and returns those of the client's that they replace. */
field_set order_write_fields(const struct order *order, const struct request *request,
                             struct buf *out);
