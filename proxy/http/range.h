/* Byte ranges (RFC 9110 section 14). */
#pragma once

#include "proxy/http/fields.h"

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

enum range_result {
    RANGE_IGNORED, /* as above, or the ranges add up to more than the whole: send a 200 */
    RANGE_UNSATISFIABLE,
    RANGE_SATISFIABLE,
};

/* Gives the satisfiable spans, none of them empty, in the order in which they were asked for. */
enum range_result range_resolve(struct str value, uint64_t length, struct span spans[RANGES_MAX],
                                size_t *count);

/* Reads "bytes 0-99/1000". Fails if the total is `*` or the numbers contradict each other. */
bool content_range_parse(struct str value, struct span *span, uint64_t *length);

/* Adds a Content-Range line; an empty span gives the form that goes with a 416. */
void content_range_write(struct buf *out, struct span span, uint64_t length);

/* Adds a Range line. */
void range_write(struct buf *out, struct range range);
