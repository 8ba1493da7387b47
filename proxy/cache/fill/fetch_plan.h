/* What a fill asks of the origin. */
#pragma once

#include "proxy/cache/objects/query.h"

struct fetch_plan {
    enum {
        PLAN_FETCH,    /* nothing usable is stored */
        PLAN_VALIDATE, /* ask whether `stored` is still current */
        PLAN_RESUME,   /* fetch the `gap` that `stored` lacks */
        PLAN_RESTART,  /* fetch the `gap`, or all if it is empty, for a reply that has begun */
    } purpose;
    struct entry *stored;
    unsigned changes; /* of the object's key, from when it was looked up */
    struct span gap;
    bool runs_alone;  /* it is carried out even if nobody follows it */
    bool keeps_range; /* the client's Range goes as it is, or none if it sent none */
};

/* The fields that make a reply depend on what the client has already. */
#define PLAN_CONDITIONS                                                                            \
    (FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE) | FIELD_BIT(IF_RANGE))

/* Adds the fields that the plan needs, and returns those of the client's that they replace. */
field_set fetch_plan_write_fields(const struct fetch_plan *plan, const struct query *query,
                                  struct buf *out);

/* The same for Accept-Encoding: a registry's file is fetched as it is, which suits all clients. */
field_set fetch_plan_write_coding(const struct query *query, struct buf *out);

/* The If-Range of a PLAN_RESUME, whose object has this head. It may be empty. */
struct str fetch_plan_if_range(const struct fetch_plan *plan, const struct query *query,
                               const struct response *stored);
