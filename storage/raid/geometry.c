#include "storage/raid/geometry.h"

#include "base/numbers.h"
#include "storage/options.h"

enum {
    STRIPE_BLOCKS_MAX = 384, /* 1.5 MiB with parity, which bounds the memory of a pending write */
    BANDS_WANTED = 16,       /* space is reclaimed by the band, so small members get small bands */
    RING_BANDS_MIN = 2,
    INDEX_LOG_BASE_BLOCKS = 65536,
};

uint64_t geometry_index_log_block(const struct geometry *geometry)
{
    uint64_t end = JOURNAL_BLOCK + 2 * (uint64_t)geometry->journal_blocks;
    return u64_divide_up(end, geometry->band_rows) * geometry->band_rows;
}

uint64_t geometry_log_block(const struct geometry *geometry)
{
    return geometry_index_log_block(geometry) +
           (uint64_t)geometry->index_log_bands * geometry->band_rows;
}

struct geometry geometry_choose(unsigned members, uint64_t member_bytes)
{
    uint64_t blocks = member_bytes / BLOCK_BYTES;
    struct geometry geometry = {
        .member_bytes = member_bytes,
        .members = members,
        .band_rows = BAND_ROWS_MAX,
        .journal_blocks = u64_min(u64_max(blocks / 64, JOURNAL_BLOCKS_MIN), JOURNAL_BLOCKS_MAX),
    };
    while (geometry.band_rows * members > STRIPE_BLOCKS_MAX ||
           geometry.band_rows * BANDS_WANTED > blocks)
        geometry.band_rows /= 2;

    uint64_t index_log_blocks = u64_min(blocks / 16, INDEX_LOG_BASE_BLOCKS + blocks / 64);
    geometry.index_log_bands = u64_max(index_log_blocks / geometry.band_rows, RING_BANDS_MIN);
    geometry.log_bands = (blocks - geometry_log_block(&geometry)) / geometry.band_rows;
    return geometry;
}

static bool is_between(uint64_t value, uint64_t low, uint64_t high)
{
    return value >= low && value <= high;
}

bool geometry_is_valid(const struct geometry *geometry)
{
    uint64_t blocks = geometry->member_bytes / BLOCK_BYTES;
    return is_between(geometry->member_bytes, MEMBER_BYTES_MIN, MEMBER_BYTES_MAX) &&
           is_between(geometry->members, 1, STORE_MEMBERS_MAX) &&
           is_between(geometry->band_rows, 1, BAND_ROWS_MAX) &&
           is_between(geometry->journal_blocks, JOURNAL_BLOCKS_MIN, JOURNAL_BLOCKS_MAX) &&
           is_between(geometry->index_log_bands, RING_BANDS_MIN, blocks) &&
           is_between(geometry->log_bands, RING_BANDS_MIN, blocks) &&
           geometry_log_block(geometry) + geometry->log_bands * geometry->band_rows <= blocks;
}
