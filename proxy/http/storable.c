#include "proxy/http/storable.h"

#include "proxy/http/stored_head.h"
#include "proxy/http/validator.h"
#include "proxy/http/vary.h"

const char *unstored_token(enum unstored reason)
{
    static const char *const tokens[UNSTORED_COUNT] = {[STORABLE] = "storable",
#define X(name, token) [UNSTORED_##name] = (token),
                                                       UNSTORED_REASONS(X)
#undef X
    };
    return tokens[reason];
}

enum unstored request_storability(const struct request *request)
{
    if (request->method != METHOD_GET && request->method != METHOD_HEAD)
        return UNSTORED_METHOD;
    if (request_has_body(request) ||
        fields_have(&request->fields, FIELD_BIT(IF_MATCH) | FIELD_BIT(IF_UNMODIFIED_SINCE)))
        return UNSTORED_REQUEST;
    return STORABLE;
}

/* These answer one client's request rather than describe the resource (see also RFC 6585). */
static bool is_never_stored(int status)
{
    static const int statuses[] = {304, 407, 412, 416, 428, 429, 431, 511};
    for (size_t i = 0; i < COUNT_OF(statuses); i++) {
        if (statuses[i] == status)
            return true;
    }
    return status < 200;
}

/* The final statuses that RFC 9110 defines. */
static bool is_understood(int status)
{
    static const struct {
        int first, last;
    } runs[] = {{200, 206}, {300, 304}, {307, 308}, {400, 417}, {421, 422}, {426, 426}, {500, 505}};
    for (size_t i = 0; i < COUNT_OF(runs); i++) {
        if (status >= runs[i].first && status <= runs[i].last)
            return true;
    }
    return false;
}

static bool shares_authorized(const struct cache_control *reply)
{
    return reply->is_public || reply->must_revalidate || reply->s_maxage != DIRECTIVE_ABSENT;
}

/* A reply that sets a cookie is often personal, so a guess is not enough to share it. */
static bool has_stated_lifetime(int status, const struct freshness *freshness,
                                const struct freshness_rule *rule)
{
    bool from_rule = rule->mode != LIFETIME_FROM_ORIGIN && freshness_rule_applies(status);
    return freshness->lifetime > 0 && !(freshness->flags & FRESHNESS_NO_CACHE) &&
           ((freshness->flags & FRESHNESS_EXPLICIT) || from_rule);
}

/* Whether it may go to other clients without a word to the origin. */
static enum unstored shareability(const struct request *request, const struct response *response,
                                  const struct cache_control *reply,
                                  const struct freshness *freshness,
                                  const struct freshness_rule *rule)
{
    struct cache_control asked;
    cache_control_of_request(&asked, &request->fields);
    if (asked.no_store)
        return UNSTORED_NO_STORE;
    if (reply->is_private)
        return UNSTORED_PRIVATE;
    if (fields_have(&request->fields, FIELD_BIT(AUTHORIZATION)) && !shares_authorized(reply))
        return UNSTORED_AUTHORIZATION;
    if (fields_have(&response->fields, FIELD_BIT(SET_COOKIE)) && !reply->is_public &&
        !has_stated_lifetime(response->status, freshness, rule))
        return UNSTORED_SET_COOKIE;
    return STORABLE;
}

static bool could_be_reused(const struct response *response, const struct cache_control *reply,
                            const struct freshness *freshness, int64_t now_ms)
{
    bool is_cacheable = (freshness->flags & FRESHNESS_EXPLICIT) || reply->is_public ||
                        status_is_cacheable_by_default(response->status);
    return is_cacheable && (freshness_is_usable(freshness, now_ms) || validator_exists(response));
}

enum unstored response_storability(const struct request *request, const struct response *response,
                                   const struct freshness *freshness,
                                   const struct freshness_rule *rule, int64_t now_ms)
{
    struct cache_control reply;
    cache_control_of_response(&reply, &response->fields);
    int status = response->status;

    if (response->is_doubtful)
        return UNSTORED_MALFORMED;
    if (is_never_stored(status) || (reply.must_understand && !is_understood(status)))
        return UNSTORED_STATUS;
    if (reply.no_store && !reply.must_understand)
        return UNSTORED_NO_STORE;
    enum unstored reason =
        rule->is_registry ? STORABLE : shareability(request, response, &reply, freshness, rule);
    if (reason != STORABLE)
        return reason;
    if (!vary_is_usable(&response->fields))
        return UNSTORED_VARY;
    if (!could_be_reused(response, &reply, freshness, now_ms))
        return UNSTORED_NO_FRESHNESS;
    return stored_head_fits(response) ? STORABLE : UNSTORED_TOO_LARGE;
}
