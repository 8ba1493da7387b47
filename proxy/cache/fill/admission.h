/* What a reply head means for the cache: a new object, news of a stored one, or nothing to keep. */
#pragma once

#include "proxy/cache/fill/fill.h"
#include "proxy/cache/fill/proof.h"
#include "proxy/http/storable.h"
#include "proxy/origin/fetch.h"

struct admission {
    struct fill_result result; /* its object may be there for the leader though it is not shared */
    enum unstored unstored;
    bool invalidates; /* the stored object was retired, or its new head is stricter */
    bool is_known;    /* the body belongs to the plan's stored object, which keeps its head */
    struct span span; /* the bytes that will come, for FILL_FETCHED */
};

/*
 * Also updates or retires the stored object, and lists a new variant. After PLAN_RESTART, a 200 or
 * 206 is FILL_FETCHED even if it is not to be stored.
 */
struct admission admission_of(struct catalog *catalog, const struct query *query,
                              const struct fetch_plan *plan, const struct fetched_head *head,
                              enum proof proof);
