#include "proxy/cache/objects/slice_sums.h"

#include <assert.h>
#include <endian.h>
#include <sodium.h>

static_assert(SLICE_SUM_SIZE == crypto_shorthash_siphashx24_BYTES, "a sum is a 128-bit SipHash");

/* The version is random, and no origin knows it. */
static struct str sum_of(char sum[SLICE_SUM_SIZE], uint64_t version, struct str slice)
{
    const uint64_t key[2] = {htole64(version), 0};
    crypto_shorthash_siphashx24((uint8_t *)sum, (const uint8_t *)slice.ptr, slice.len,
                                (const uint8_t *)key);
    return (struct str){sum, SLICE_SUM_SIZE};
}

void slice_sums_add(struct buf *sums, uint64_t version, struct str slice)
{
    char sum[SLICE_SUM_SIZE];
    if (sums->len < SLICE_SIZE)
        buf_add(sums, sum_of(sum, version, slice));
}

bool slice_sums_agree(const struct entry *object, uint64_t offset, struct str slice)
{
    char sum[SLICE_SUM_SIZE];
    struct str kept = str_skip(object->body.bytes, offset / SLICE_SIZE * SLICE_SUM_SIZE);
    return str_starts_with(kept, sum_of(sum, object->facts.version, slice));
}
