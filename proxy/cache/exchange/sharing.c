#include "proxy/cache/exchange/sharing.h"

#include "proxy/cache/objects/variants.h"

bool sharing_may_see(const struct query *query, const struct entry *object)
{
    if (object->facts.flags & ENTRY_PRIVATE && !query->ruling.freshness.is_registry)
        return false;
    return !(object->facts.flags & ENTRY_GUARDED) ||
           query->origin_request.clearance == CLEARANCE_HOST;
}

static bool needs_own_validation(const struct query *query, const struct entry *object)
{
    return query_freshness(query, object).flags & FRESHNESS_NO_CACHE;
}

bool sharing_may_follow(const struct query *query, const struct fetch_plan *plan)
{
    /* Neither the cache nor the client could verify such a part. */
    if (query_has_digest(query) &&
        fields_have(&query->origin_request.request->fields, FIELD_BIT(RANGE)))
        return false;
    return plan->purpose == PLAN_RESUME ||
           (!query->directives.no_cache &&
            !(plan->stored && needs_own_validation(query, plan->stored)));
}

bool sharing_may_be_followed(const struct query *query, const struct fetch_plan *plan)
{
    if (query->has_credentials && !query_is_for_file(query))
        return false;
    field_set particular = query_is_for_file(query) ? 0 : FIELD_BIT(AUTHORIZATION);
    if (plan->purpose == PLAN_FETCH)
        particular |= FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE);
    return !fields_have(&query->origin_request.request->fields, particular);
}

static bool is_same_variant(const struct query *query, const struct fill_result *result)
{
    struct key_space space;
    struct key key = query->url;
    if (result->variants &&
        !(key_equal(result->variants->key, query->url) &&
          variants_key_for(result->variants, &query->origin_request.request->fields, &space, &key)))
        return false;
    return key_equal(key, result->object->key);
}

enum share sharing_judge(const struct query *query, const struct fill_result *result,
                         bool has_waited, int64_t now_ms)
{
    if (result->is_denied)
        return SHARE_OTHER_LEADER;
    if (!result->object || !sharing_may_see(query, result->object))
        return SHARE_REFUSED;
    if (!is_same_variant(query, result))
        return SHARE_OTHER_VARIANT;
    struct freshness freshness = query_freshness(query, result->object);
    enum reuse reuse = freshness_judge(&freshness, &query->directives, now_ms);
    if (reuse == REUSE_FRESH || reuse == REUSE_STALE)
        return SHARE_GRANTED;
    if (!has_waited || needs_own_validation(query, result->object))
        return SHARE_REFUSED;

    /*
     * The origin spoke while this request was waiting, which is all that max-age=0 can ask for. But
     * what has no lifetime may be meant for one person, so cookies on either side rule it out.
     */
    bool is_personal = result->is_personal || query_is_personal(query);
    return reuse == REUSE_REFUSED || !is_personal ? SHARE_GRANTED : SHARE_REFUSED;
}
