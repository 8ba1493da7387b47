#include "proxy/cache/exchange/sharing.h"

#include "proxy/cache/objects/variants.h"

bool sharing_may_see(const struct query *query, const struct entry *object)
{
    return !(object->facts.flags & ENTRY_GUARDED) || query->errand.clearance == CLEARANCE_HOST;
}

static bool needs_own_validation(const struct query *query, const struct entry *object)
{
    return query_freshness(query, object).flags & FRESHNESS_NO_CACHE;
}

bool sharing_may_follow(const struct query *query, const struct order *order)
{
    return order->purpose == ORDER_RESUME ||
           (!query->directives.no_cache &&
            !(order->stored && needs_own_validation(query, order->stored)));
}

bool sharing_may_be_followed(const struct query *query, const struct order *order)
{
    field_set particular = FIELD_BIT(AUTHORIZATION);
    if (order->purpose == ORDER_FETCH)
        particular |= FIELD_BIT(IF_NONE_MATCH) | FIELD_BIT(IF_MODIFIED_SINCE);
    return !fields_have(&query->errand.request->fields, particular);
}

static bool is_same_variant(const struct query *query, const struct verdict *verdict)
{
    struct key_space space;
    struct key key = query->url;
    if (verdict->variants &&
        !(key_equal(verdict->variants->key, query->url) &&
          variants_key_for(verdict->variants, &query->errand.request->fields, &space, &key)))
        return false;
    return key_equal(key, verdict->object->key);
}

enum share sharing_judge(const struct query *query, const struct verdict *verdict, bool has_waited,
                         int64_t now_ms)
{
    if (!verdict->object || !sharing_may_see(query, verdict->object))
        return SHARE_REFUSED;
    if (!is_same_variant(query, verdict))
        return SHARE_OTHER_VARIANT;
    struct freshness freshness = query_freshness(query, verdict->object);
    enum reuse reuse = freshness_judge(&freshness, &query->directives, now_ms);
    if (reuse == REUSE_FRESH || reuse == REUSE_STALE)
        return SHARE_GRANTED;
    if (!has_waited || needs_own_validation(query, verdict->object))
        return SHARE_REFUSED;

    /*
     * The origin spoke while this request was waiting, which is all that max-age=0 can ask for. But
     * what has no lifetime may be meant for one person, so cookies on either side rule it out.
     */
    bool is_personal = verdict->is_personal || query_is_personal(query);
    return reuse == REUSE_REFUSED || !is_personal ? SHARE_GRANTED : SHARE_REFUSED;
}
