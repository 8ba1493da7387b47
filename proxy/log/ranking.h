/*
 * The hosts and the clients that have been sent the most, in bounded memory. Each thread counts in
 * a table of its own, and shares its lock only with a reader.
 *
 * A full table lets a newcomer displace a light name, as in the Space-Saving algorithm, so a heavy
 * name keeps its place. Counts are from when a name got that place: never too high, maybe too low.
 */
#pragma once

#include "proxy/http/url.h"

enum ranking {
    RANKING_HOSTS,
    RANKING_CLIENTS,
    RANKING_COUNT
};

struct tally {
    uint64_t requests, hits, sent_bytes, hit_bytes;
};

/* Counts it under a name in each ranking. A name is any bytes; an empty one is skipped. */
void ranking_add(const struct str names[RANKING_COUNT], const struct tally *tally);

struct rank {
    struct tally tally;
    uint8_t name_size;
    char name[URL_HOST_MAX];
};

/* Fills in up to `limit` ranks, by falling bytes, and returns how many: 0 if memory is short. */
size_t ranking_read(enum ranking ranking, struct rank *ranks, size_t limit);
