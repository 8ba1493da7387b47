/* What a reply head means for the cache: a new object, news of a stored one, or nothing to keep. */
#pragma once

#include "proxy/cache/fill/fill.h"
#include "proxy/cache/fill/order.h"
#include "proxy/http/storable.h"
#include "proxy/origin/fetch.h"

struct admission {
    struct verdict verdict; /* its object may be there for the leader though it is not shared */
    enum unstored unstored;
    bool overturns; /* the stored object was retired, or its new head is stricter */
    bool is_known;  /* the body belongs to the order's stored object, which keeps its head */

    /* For VERDICT_FETCHED. */
    struct span span; /* the whole slices among the bytes that will come */
    uint64_t skip;    /* the bytes that come before them */
};

/* Also updates or retires the stored object, and lists a new variant. */
struct admission admission_of(struct catalog *catalog, const struct query *query,
                              const struct order *order, const struct fetched_head *head);

/* ENTRY_RESUMABLE if the object deserves it, or else 0. */
unsigned admission_resumable(const struct entry_facts *facts, const struct response *response);
