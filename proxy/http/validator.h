/*
 * ETag and Last-Modified: conditional requests, from clients and to origins (RFC 9110 section 13).
 */
#pragma once

#include "proxy/http/response.h"

bool validator_exists(const struct response *response);

/*
 * The value for If-Range: a strong ETag or, where there is no ETag at all, a Last-Modified at least
 * a second before Date. Empty if there is neither.
 */
struct str validator_strong(const struct response *response);

/* Whether Last-Modified is at least a second before Date, whatever the ETag. */
bool validator_has_strong_date(const struct response *response);

/* Whether both have such a Last-Modified, and it is the same. */
bool validator_dates_agree(const struct response *a, const struct response *b);

/* Whether both spell ETag and Last-Modified alike, as two replies of one server do. */
bool validator_is_identical(const struct response *a, const struct response *b);

/* Adds If-None-Match and If-Modified-Since lines that ask whether `stored` is still current. */
void validator_write_conditions(struct buf *out, const struct response *stored);

/* False if the 304 names another version than the stored one: by ETag (weakly), else by date. */
bool validator_confirms(const struct response *stored, const struct response *not_modified);

/* Whether If-None-Match, or else If-Modified-Since, calls for a 304. Only a 2xx ever does. */
bool validator_not_modified(const struct fields *request, const struct response *stored);

/*
 * Whether Range is to be honoured: there is no If-Range, or it matches strongly. An ETag that lacks
 * its quotes matches the same text, as it would at its origin.
 */
bool validator_allows_range(const struct fields *request, const struct response *stored);

/* Whether If-Range holds a weak ETag, which no server may match. */
bool validator_is_weak_if_range(const struct fields *request);
