#include "storage/raid/geometry.h"

#include "base/numbers.h"
#include "storage/options.h"

enum {
    STRIPE_BLOCKS_MAX = 384, /* 1.5 MiB with parity, which bounds the memory of a pending write */
    BANDS_WANTED = 32,       /* space is reclaimed by the band, so small members get small bands */
    BANDS_MIN = 8,           /* for three open segments, and some to reclaim */
};

uint64_t geometry_first_band(const struct geometry *geometry)
{
    return u64_divide_up(JOURNAL_BLOCK + 2 * (uint64_t)geometry->journal_blocks,
                         geometry->band_rows);
}

uint64_t geometry_member_bytes_min(const struct geometry *geometry)
{
    return (geometry_first_band(geometry) + BANDS_MIN) * geometry->band_rows * BLOCK_BYTES;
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
           geometry->index_log_bands <= blocks && geometry->log_bands <= blocks &&
           (geometry_first_band(geometry) + geometry->index_log_bands + geometry->log_bands) *
                   geometry->band_rows <=
               blocks;
}
