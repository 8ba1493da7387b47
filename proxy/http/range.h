/* Byte ranges (RFC 9110 section 14). */
#pragma once

#include "proxy/http/response.h"

enum {
    RANGES_MAX = 256
};
#define LENGTH_UNKNOWN UINT64_MAX

/* The bytes from `start` up to, but without, `end`. */
struct span {
    uint64_t start, end;
};

/* One range as it was asked for, before the length is known. */
struct range {
    bool is_suffix;   /* the last `span.end` bytes */
    struct span span; /* `end` is LENGTH_UNKNOWN if the range is open */
};

/*
 * Returns how many ranges a Range value holds and gives the first; or 0 if the field must be
 * ignored: it is malformed, in another unit, or has more than RANGES_MAX ranges.
 */
size_t range_first(struct str value, struct range *first);

/* Whether it is ignored only because it has more than RANGES_MAX ranges. */
bool range_has_too_many(struct str value);

enum range_result {
    RANGE_IGNORED, /* as above, or the ranges add up to more than twice the whole: send a 200 */
    RANGE_UNSATISFIABLE,
    RANGE_SATISFIABLE,
};

/* Gives the satisfiable spans, none of them empty, in the order in which they were asked for. */
enum range_result range_resolve(struct str value, uint64_t length, struct span spans[RANGES_MAX],
                                size_t *count);

/* The least span that holds all of these, of which there is at least one. */
struct span range_extent(const struct span *spans, size_t count);

/* Whether the value comes to just one span, which lies within `part`. */
bool range_is_within(struct str value, uint64_t length, struct span part, struct span *span);

/*
 * Which bytes of the whole a reply's body holds. Unless it is a 206, that is all of them, and the
 * length may be LENGTH_UNKNOWN. Fails for a 206 that has several parts or contradicts itself.
 */
bool range_of_reply(const struct response *response, struct span *part, uint64_t *length);

/* Reads "bytes 0-99/1000". Fails if the total is `*` or the numbers contradict each other. */
bool content_range_parse(struct str value, struct span *span, uint64_t *length);

/* Adds a Content-Range line; an empty span gives the form that goes with a 416. */
void content_range_write(struct buf *out, struct span span, uint64_t length);

/* Adds a Range line. */
void range_write(struct buf *out, struct range range);
