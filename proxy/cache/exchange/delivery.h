/* The answer that an object gives to one request: all of it, a 304, or some of its ranges. */
#pragma once

#include "proxy/cache/exchange/recovery.h"

/* A zeroed delivery is empty. */
struct delivery {
    int status;
    struct framing framing;
    bool doubts_range; /* it sends the whole, where the origin might grant the client's range */
    bool has_fetched;  /* the latest bytes were fetched for this very reply */

    /* Private. */
    uint64_t length;    /* of the object */
    struct span span;   /* what is left of the part in hand */
    struct span *parts; /* of a multipart reply */
    size_t part_count, parts_begun;
    uint64_t boundary;
    struct piece content_type;
    struct recovery recovery;
};

enum range_use {
    RANGE_IF_VALID, /* by If-Range and the object's validators */
    RANGE_ALWAYS,   /* the origin has accepted If-Range */
    RANGE_NEVER,
};

/* Replaces any earlier plan. Returns false if memory is short. */
bool delivery_prepare(struct delivery *delivery, const struct request *request,
                      const struct entry *object, enum range_use use);
void delivery_free(struct delivery *delivery);

/* A span of the object that holds all that the body needs. */
struct span delivery_extent(const struct delivery *delivery);

/* Finds the first slices, from this offset on, that the delivery needs and the cache lacks. */
bool delivery_find_gap(const struct delivery *delivery, struct reader *reader, uint64_t from,
                       struct span *gap);

/* Adds the status line and the object's fields, but no framing, Age or Via. */
void delivery_write_head(const struct delivery *delivery, const struct entry *object,
                         struct buf *out);

/* As recovery_read, which may turn the reader to another object. */
enum read_result delivery_next(struct delivery *delivery, struct reader *reader,
                               struct piece *piece);
