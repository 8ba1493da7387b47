#include "proxy/cache/objects/transcript.h"

#include <isa-l/crc64.h>

static uint64_t extend(uint64_t checksum, const void *bytes, size_t size)
{
    return crc64_ecma_refl(checksum, bytes, size);
}

static uint64_t checksum_of_slice(struct slice_checksums *known, struct key key, struct str bytes)
{
    struct checksum_slot *slot = &known->slots[key.hash % CHECKSUM_SLOTS];
    uint64_t checksum = atomic_load_explicit(&slot->checksum, memory_order_relaxed);
    if ((atomic_load_explicit(&slot->seal, memory_order_relaxed) ^ checksum) == key.hash)
        return checksum;
    checksum = extend(0, bytes.ptr, bytes.len);
    atomic_store_explicit(&slot->checksum, checksum, memory_order_relaxed);
    atomic_store_explicit(&slot->seal, key.hash ^ checksum, memory_order_relaxed);
    return checksum;
}

void transcript_add(struct transcript *transcript, struct slice_checksums *known, uint64_t version,
                    uint64_t offset, struct str bytes)
{
    struct key_space space;
    if (transcript->run_size == 0 && bytes.len == SLICE_SIZE)
        transcript->run =
            checksum_of_slice(known, key_of_slice(&space, version, offset / SLICE_SIZE), bytes);
    else
        transcript->run = extend(transcript->run, bytes.ptr, bytes.len);
    transcript->run_size += bytes.len;
    if ((offset + bytes.len) % SLICE_SIZE == 0)
        *transcript = (struct transcript){
            .closed = extend(transcript->closed, &transcript->run, sizeof transcript->run)};
}

bool transcript_equal(const struct transcript *a, const struct transcript *b)
{
    return a->closed == b->closed && a->run == b->run && a->run_size == b->run_size;
}
