/* A request as the cache sees it: its key, its rule, and what is known of its URL. */
#pragma once

#include "proxy/cache/objects/catalog.h"
#include "proxy/origin/forward.h"

struct query {
    struct origin_request origin_request; /* it holds the request and the barred addresses */
    struct ruling ruling;
    struct cache_control directives;
    bool has_credentials; /* in any field or in the URL; known only under a registry's rule */
    struct key url;
    struct purge_stamp purge_stamp;

    struct entry *variants; /* the URL's list, if it was found to have one */
    unsigned url_changes;   /* the URL's count from when it was looked up */

    struct buf url_text; /* private */
};

/* Both return false if memory is short. query_free is due either way. */
bool query_init(struct query *query, struct catalog *catalog, struct request *request,
                enum clearance clearance);
bool query_copy(struct query *copy, const struct query *query);

void query_free(struct query *query);

static inline bool query_is_personal(const struct query *query)
{
    return query->has_credentials || fields_have(&query->origin_request.request->fields,
                                                 FIELD_BIT(COOKIE) | FIELD_BIT(AUTHORIZATION));
}

/* Whether it is for one of a registry's files, which never change. */
static inline bool query_is_for_file(const struct query *query)
{
    return query->ruling.path.role == ROLE_FILE;
}

static inline bool query_has_digest(const struct query *query)
{
    return query->ruling.path.digest.kind != DIGEST_NONE;
}

static inline bool query_has_several_ranges(const struct query *query)
{
    const struct fields *fields = &query->origin_request.request->fields;
    return fields_have(fields, FIELD_BIT(RANGE)) &&
           range_first(fields_get(fields, FIELD_RANGE), &(struct range){0}) > 1;
}

static inline bool query_will_validate(const struct query *query)
{
    return query->directives.no_cache || query->directives.max_age == 0;
}

/* Whether a registry's reply to it may be meant for this client alone. */
bool query_gets_private(const struct query *query, const struct response *response);

/* Whether an object of this length is over the maximum size: the rule's, or else the cache's. */
bool query_is_too_large(const struct query *query, const struct config *config, uint64_t length);

/* An object's freshness under the query's rule. */
struct freshness query_freshness(const struct query *query, const struct entry *object);

/* The origin request for a request: where the ruling says to fetch it from. */
struct origin_request origin_request_under(const struct ruling *ruling, struct request *request,
                                           enum clearance clearance);
