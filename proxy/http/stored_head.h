/*
 * The text of a head as the cache keeps it: a status line and field lines, ready to send. It has no
 * hop-by-hop field, Age, Content-Length or Set-Cookie, and no closing empty line.
 */
#pragma once

#include "proxy/http/response.h"

enum {
    STORED_HEAD_MAX = 64 * 1024
};

/* Whether the stored head would be within STORED_HEAD_MAX bytes and FIELDS_MAX fields. */
bool stored_head_fits(const struct response *response);

/* A 206 becomes a 200 without Content-Range. A missing Date is supplied from `now` (seconds). */
void stored_head_write(struct buf *out, const struct response *response, int64_t now);

/*
 * Adds the stored head with the fields of a 304 or 206 in place of its own (RFC 9111 section 3.2).
 * Content-Encoding, Content-Range and ETag stay, since they describe the stored bytes. Unlike a
 * stored head, the result has the update's Age and always a new Date, so that once parsed it can go
 * to freshness_of and then stored_head_write.
 */
void stored_head_merge(struct buf *out, const struct response *stored,
                       const struct response *update, int64_t now);

/* Adds the status line and fields of a 304 for the stored head. */
void stored_head_write_not_modified(struct buf *out, const struct response *stored);
