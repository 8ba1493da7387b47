/* Whether a shared cache may store a reply (RFC 9111 section 3), and if not, why. */
#pragma once

#include "proxy/http/freshness.h"
#include "proxy/http/request.h"

/* name, and the token that Cache-Status and the metrics show */
#define UNSTORED_REASONS(X)                                                                        \
    X(METHOD, "method")                                                                            \
    X(REQUEST, "request")   /* it has a body, If-Match or If-Unmodified-Since */                   \
    X(RULE, "rule")         /* a rule says to bypass the cache */                                  \
    X(STATUS, "status")     /* such as 304 and 429, or unknown under must-understand */            \
    X(NO_STORE, "no-store") /* in the request or the reply */                                      \
    X(PRIVATE, "private")                                                                          \
    X(AUTHORIZATION, "authorization") /* without public, s-maxage or must-revalidate */            \
    X(SET_COOKIE, "set-cookie")       /* without public, or a lifetime from origin or rule */      \
    X(VARY, "vary")                   /* Vary is `*`, malformed or too long */                     \
    X(NO_FRESHNESS, "no-freshness")   /* it could never be reused, nor be validated */             \
    X(PARTIAL, "partial")             /* a 206 that can't safely be joined to other parts */       \
    X(TOO_LARGE, "too-large")                                                                      \
    X(DELAYED, "delayed")       /* the disks are busy: it will be stored later */                  \
    X(CLUSTER, "cluster")       /* its manager is out of reach, or has declined it */              \
    X(MALFORMED, "malformed")   /* its framing or caching was in doubt, and had to be guessed */   \
    X(SLOW_DISK, "slow-disk")   /* it is stored already, but the disks are too slow to give it */  \
    X(DIGEST, "digest")         /* its body does not have the digest that its URL names */         \
    X(LOW_MEMORY, "low-memory") /* transfers have used their memory up, so it is relayed */

enum unstored {
    STORABLE,
#define X(name, token) UNSTORED_##name,
    UNSTORED_REASONS(X)
#undef X
    UNSTORED_COUNT
};

const char *unstored_token(enum unstored reason);

/* Whether the cache may take part in this request at all: STORABLE, METHOD or REQUEST. */
enum unstored request_storability(const struct request *request);

/*
 * Judges the reply to a GET. `freshness` is the reply's under `rule`. Only a registry's overrides
 * private, Authorization and the request's no-store, and none the reply's. The reasons from PARTIAL
 * to CLUSTER are the cache's to give, except that a head too large to be stored is TOO_LARGE.
 */
enum unstored response_storability(const struct request *request, const struct response *response,
                                   const struct freshness *freshness,
                                   const struct freshness_rule *rule, int64_t now_ms);
