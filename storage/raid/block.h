/* The unit of checking and repair: 4 KiB that say what they are and where they belong. */
#pragma once

#include <assert.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct block_header {
    uint32_t check;      /* see block_check */
    uint32_t epoch;      /* tells this block from one that a crash left at the same address */
    uint64_t address;    /* in its stream; it never repeats, so it tells a segment's uses apart */
    uint32_t generation; /* how often it has been rewritten in place */
    uint32_t ring;
};

enum {
    BLOCK_BYTES = 4096,
    BLOCK_HEADER_BYTES = sizeof(struct block_header),
    BLOCK_PAYLOAD = BLOCK_BYTES - BLOCK_HEADER_BYTES,
};

static_assert(BLOCK_HEADER_BYTES == 24, "format 1");
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "structures are stored as they lie");

/* Blocks in memory are aligned to at least 32 bytes. */
static inline struct block_header *block_header(uint8_t *block)
{
    return (struct block_header *)block;
}

uint32_t crc32c(const void *data, size_t size);

/* Sets the check, which covers the rest of the block. `salt` is the same all over one store. */
void block_seal(uint8_t *block, uint32_t salt);
bool block_is_intact(uint8_t *block, uint32_t salt);

/* Sets `result` to the XOR of 1 to 16 sources. All are aligned to 32 bytes, and none overlap. */
void block_xor(uint8_t *result, uint8_t *const sources[], size_t count, size_t size);
