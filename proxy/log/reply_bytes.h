/* The bytes of one reply as they flow: how many have been sent, and how many of them were saved. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Zeroed at first. */
struct reply_bytes {
    uint64_t sent, saved;
    uint64_t queued;    /* of the body alone */
    bool is_from_cache; /* the latest piece */

    /* Private. Exceptions are a hit's bytes from the origin, and a miss's from the cache. */
    uint64_t exceptions_queued, exceptions_sent;
    struct rate_mark {
        int64_t time_us;
        uint64_t sent;
    } older, newer;
};

/* For each piece of the body, before it is sent. */
static inline void reply_bytes_queue(struct reply_bytes *bytes, bool is_hit, uint64_t size,
                                     bool is_from_cache)
{
    bytes->queued += size;
    bytes->is_from_cache = is_from_cache;
    if (is_from_cache != is_hit)
        bytes->exceptions_queued += size;
}

/* `sent` is of the whole reply so far, with its head. Neither figure ever falls. */
void reply_bytes_advance(struct reply_bytes *bytes, bool is_hit, uint64_t sent);

/* Bytes a second over the last few seconds, provided that it is asked whenever bytes have moved. */
uint64_t reply_bytes_rate(struct reply_bytes *bytes, int64_t started_us, int64_t now_us);
