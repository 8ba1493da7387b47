#include "storage/space/ghosts.h"

#include <stdlib.h>
#include <string.h>

enum {
    BUCKET_GHOSTS = 8,
    KIND_MASK = 3,
};

/* The newest first. Each is 14 bits of a hash above an enum ghost, or 0. */
struct ghost_bucket {
    uint16_t ghosts[BUCKET_GHOSTS];
};

static uint16_t fingerprint(uint64_t hash)
{
    return hash >> 32 & ~KIND_MASK;
}

static struct ghost_bucket *bucket_of(const struct ghosts *ghosts, uint64_t hash)
{
    return &ghosts->buckets[hash & (ghosts->bucket_count - 1)];
}

/* Growing keeps every ghost, as both halves get a copy. Shrinking keeps one half. */
void ghosts_resize(struct ghosts *ghosts, uint64_t count)
{
    size_t wanted = ghosts->bucket_count ? ghosts->bucket_count : 1;
    while (wanted * BUCKET_GHOSTS * 8 < count * 5)
        wanted *= 2;
    while (wanted > 1 && wanted * BUCKET_GHOSTS * 3 > count * 4)
        wanted /= 2;
    struct ghost_bucket *buckets =
        wanted != ghosts->bucket_count ? calloc(wanted, sizeof *buckets) : NULL;
    if (!buckets)
        return;
    for (size_t i = 0; ghosts->buckets && i < wanted; i++)
        buckets[i] = *bucket_of(ghosts, i);
    free(ghosts->buckets);
    *ghosts = (struct ghosts){buckets, wanted};
}

void ghosts_destroy(struct ghosts *ghosts)
{
    free(ghosts->buckets);
    *ghosts = (struct ghosts){0};
}

uint64_t ghosts_bytes(const struct ghosts *ghosts)
{
    return ghosts->bucket_count * sizeof *ghosts->buckets;
}

/* Its place in the bucket, or else the last place. */
static size_t place_of(const uint16_t *bucket, uint64_t hash)
{
    size_t place = 0;
    while (place < BUCKET_GHOSTS - 1 && (bucket[place] & ~KIND_MASK) != fingerprint(hash))
        place++;
    return place;
}

void ghosts_add(struct ghosts *ghosts, uint64_t hash, enum ghost kind)
{
    if (!ghosts->buckets)
        return;
    uint16_t *bucket = bucket_of(ghosts, hash)->ghosts;
    memmove(bucket + 1, bucket, place_of(bucket, hash) * sizeof *bucket);
    bucket[0] = fingerprint(hash) | kind;
}

enum ghost ghosts_find(const struct ghosts *ghosts, uint64_t hash)
{
    if (!ghosts->buckets)
        return GHOST_NONE;
    const uint16_t *bucket = bucket_of(ghosts, hash)->ghosts;
    uint16_t ghost = bucket[place_of(bucket, hash)];
    return (ghost & ~KIND_MASK) == fingerprint(hash) ? ghost & KIND_MASK : GHOST_NONE;
}
