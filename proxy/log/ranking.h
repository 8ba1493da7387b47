/*
 * The hosts, clients and URLs with the most bytes, in bounded memory. Each thread counts in
 * a table of its own, and shares its lock only with a reader.
 *
 * A full table lets a newcomer displace a light name, as in the Space-Saving algorithm, so a heavy
 * name keeps its place. Counts are from when a name got that place: never too high, maybe too low.
 */
#pragma once

#include "proxy/log/misses.h"

enum ranking {
    RANKING_HOSTS,
    RANKING_CLIENTS,
    RANKING_REPEATS, /* URLs, by the bytes that have been downloaded again */
    RANKING_COUNT
};

struct tally {
    uint64_t requests, hits, sent_bytes, hit_bytes;
};

/* Counts it under a name in each ranking. A name is any bytes; an empty one is skipped. */
void ranking_add(const struct str names[RANKING_COUNT], const struct tally *tally);
void ranking_add_repeat(struct str url, uint64_t bytes, const struct miss *miss);

struct rank {
    struct tally tally;
    enum miss_reason reason; /* of the latest repeat, like the next */
    enum remedy remedy;
    uint8_t name_size;
    char name[URL_HOST_MAX];
};

/* Fills in up to `limit` ranks, by falling bytes, and returns how many: 0 if memory is short. */
size_t ranking_read(enum ranking ranking, struct rank *ranks, size_t limit);
