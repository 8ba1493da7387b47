#include "storage/raid/block.h"

#include <isa-l/crc.h>
#include <isa-l/raid.h>
#include <string.h>

enum {
    XOR_SOURCES_MAX = 16,
    XOR_ALIGNMENT = 32
};

uint32_t crc32c(const void *data, size_t size)
{
    return ~crc32_iscsi((unsigned char *)data, (int)size, 0xFFFFFFFF);
}

/*
 * A CRC is linear, so the XOR of three good blocks has a good CRC. A block reconstructed from stale
 * parity is such an XOR, with the right address and the wrong bytes. Scrambling the CRC with a
 * one-to-one function keeps all its strength and removes the linearity.
 */
static uint32_t block_check(const uint8_t *block, uint32_t salt)
{
    uint32_t check = crc32c(block + sizeof check, BLOCK_BYTES - sizeof check) ^ salt;
    check = (check ^ check >> 16) * 0x85EBCA6B;
    check = (check ^ check >> 13) * 0xC2B2AE35;
    return check ^ check >> 16;
}

void block_seal(uint8_t *block, uint32_t salt)
{
    block_header(block)->check = block_check(block, salt);
}

bool block_is_intact(uint8_t *block, uint32_t salt)
{
    return block_header(block)->check == block_check(block, salt);
}

void block_xor(uint8_t *result, uint8_t *const sources[], size_t count, size_t size)
{
    assert(count >= 1 && count <= XOR_SOURCES_MAX);
    if (count == 1) { /* xor_gen wants two */
        memcpy(result, sources[0], size);
        return;
    }
    void *vectors[XOR_SOURCES_MAX + 1];
    for (size_t i = 0; i <= count; i++) {
        vectors[i] = i < count ? sources[i] : result;
        /* With AVX-512 a misaligned vector works; on other processors it crashes. */
        assert((uintptr_t)vectors[i] % XOR_ALIGNMENT == 0);
    }
    xor_gen((int)count + 1, (int)size, vectors);
}
