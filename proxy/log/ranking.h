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

void tally_add(struct tally *sum, const struct tally *part);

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

static inline struct str rank_name(const struct rank *rank)
{
    return (struct str){rank->name, rank->name_size};
}

void rank_set_name(struct rank *rank, struct str name); /* cuts it to fit */

/* For sorting by falling bytes, then by falling requests, and then by name. */
int rank_compare(const void *left, const void *right);

/*
 * Fills in up to `limit` ranks in that order, and starts the ranking anew. Returns how many: 0 if
 * memory is short.
 */
size_t ranking_take(enum ranking ranking, struct rank *ranks, size_t limit);
