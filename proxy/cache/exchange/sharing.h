/* Which requests may wait for each other's fetches, and which replies they may then use. */
#pragma once

#include "proxy/cache/fill/fetch_plan.h"
#include "proxy/cache/fill/fill.h"

/*
 * Whether the client's clearance reaches to where the object came from and, if that is private,
 * whether a registry's rule still guards it.
 */
bool sharing_may_see(const struct query *query, const struct entry *object);

/* Whether another request's fetch could settle this plan. */
bool sharing_may_follow(const struct query *query, const struct fetch_plan *plan);

/* Whether the reply to this plan is likely to serve others, so that they may wait for it. */
bool sharing_may_be_followed(const struct query *query, const struct fetch_plan *plan);

enum share {
    SHARE_GRANTED,
    SHARE_OTHER_VARIANT, /* search again: the URL's variants are known now */
    SHARE_OTHER_LEADER,  /* search again: this one's credentials have failed */
    SHARE_REFUSED,
};

/* `has_waited` says that the request came before the reply's head did. */
enum share sharing_judge(const struct query *query, const struct fill_result *result,
                         bool has_waited, int64_t now_ms);
