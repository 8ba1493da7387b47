/* ETag and Last-Modified: conditional requests, from clients and to origins (RFC 9110 section 13).
 */
#pragma once

#include "proxy/http/response.h"

bool validator_exists(const struct response *response);

/*
 * The value for If-Range: a strong ETag or, where there is no ETag at all, a Last-Modified at least
 * a second before Date. Empty if there is neither; parts of such a reply must never be joined.
 */
struct str validator_strong(const struct response *response);

/* Adds If-None-Match and If-Modified-Since lines that ask whether `stored` is still current. */
void validator_write_conditions(struct buf *out, const struct response *stored);

/* False if the 304 names another version than the stored one: by ETag (weakly), else by date. */
bool validator_confirms(const struct response *stored, const struct response *not_modified);

/* Whether If-None-Match, or else If-Modified-Since, calls for a 304. Only a 2xx ever does. */
bool validator_not_modified(const struct fields *request, const struct response *stored);

/* Whether Range is to be honoured: there is no If-Range, or it matches strongly. */
bool validator_allows_range(const struct fields *request, const struct response *stored);
