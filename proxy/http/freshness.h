/*
 * How long a stored reply may be reused (RFC 9111 section 4.2, RFC 5861, RFC 8246). Times are those
 * of clock_cache. A reply that was born more than a second in the future counts as just expired.
 */
#pragma once

#include "proxy/http/cache_control.h"
#include "proxy/http/response.h"

/* These values are part of the stored format. */
enum freshness_flag {
    FRESHNESS_EXPLICIT = 1,        /* the origin gave the lifetime; otherwise it is a guess, or 0 */
    FRESHNESS_NO_CACHE = 2,        /* every use needs validation */
    FRESHNESS_MUST_REVALIDATE = 4, /* never served stale: also proxy-revalidate and s-maxage */
    FRESHNESS_IMMUTABLE = 8,
};

/* Everything that reuse depends on, worked out once when a head arrives. */
struct freshness {
    int64_t born_ms; /* the time at which its age was zero */
    uint32_t lifetime, stale_while_revalidate, stale_if_error; /* seconds */
    uint32_t flags;
};

/* What the operator's rule says. Zeroed, it says nothing. */
struct freshness_rule {
    enum {
        LIFETIME_FROM_ORIGIN,
        LIFETIME_DEFAULT,  /* replaces the guess when the origin gives no lifetime */
        LIFETIME_OVERRIDE, /* replaces the origin's lifetime, its no-cache and its immutable */
    } mode;
    uint32_t lifetime; /* seconds; overriding with 0 also ends stale-while-revalidate */
    bool immutable;

    /* For a registry's files and indexes, of which the cache knows who may have them. */
    bool is_registry;
    uint32_t stale_if_error; /* replaces the origin's, and its must-revalidate */
};

/* Whether a lifetime may be guessed for this status (RFC 9110 section 15.1). */
bool status_is_cacheable_by_default(int status);

/*
 * With no explicit lifetime, a heuristically cacheable status (or `public`) gets a tenth of the
 * time since Last-Modified, up to `heuristic_max` seconds. Date has a resolution of one second, so
 * less than a second of apparent age counts as none.
 */
struct freshness freshness_of(const struct response *response, int64_t requested_ms,
                              int64_t received_ms, uint32_t heuristic_max);

/* Rules speak of content, so they change nothing unless the status is 200 or 206. */
bool freshness_rule_applies(int status);
struct freshness freshness_under_rule(struct freshness freshness, int status,
                                      const struct freshness_rule *rule);

/* Whole seconds, never negative, at most 2^31. */
int64_t freshness_age(const struct freshness *freshness, int64_t now_ms);

enum reuse {
    REUSE_FRESH,
    REUSE_STALE,              /* the request's max-stale allows it */
    REUSE_WHILE_REVALIDATING, /* serve it now, and revalidate behind the client's back */
    REUSE_EXPIRED,            /* validate first, because of the reply */
    REUSE_REFUSED,            /* validate first, because of the request */
};

/* A fresh immutable reply ignores the request's max-age, but not its no-cache. */
enum reuse freshness_judge(const struct freshness *freshness, const struct cache_control *request,
                           int64_t now_ms);

/* Whether the reply's own terms still allow some use without validation. */
bool freshness_is_usable(const struct freshness *freshness, int64_t now_ms);

/* Whether stale-if-error, of either message, lets it stand in for a 500, 502, 503 or 504. */
bool freshness_covers_error(const struct freshness *freshness, const struct cache_control *request,
                            int64_t now_ms);

/*
 * Whether it may be served when the origin can't be reached: as above, or else if the reply does
 * not forbid it, has no stale-if-error window of its own, the request has no no-cache, and it has
 * been stale for less than `max_stale` seconds.
 */
bool freshness_covers_outage(const struct freshness *freshness, const struct cache_control *request,
                             int64_t now_ms, int64_t max_stale);

/* Whether `before` would ever allow a reuse, from `now_ms` on, that `after` forbids. */
bool freshness_is_stricter(const struct freshness *after, const struct freshness *before,
                           int64_t now_ms);
