/* What is fixed when the store is made, and kept in every label. */
#pragma once

#include "storage/raid/block.h"

/*
 * The first blocks of a member. The two journals follow, and then the segments.
 */
enum {
    LABEL_BLOCK = 0,
    ROOT_BLOCK = 1, /* two slots */
    ROOT_SLOT_BLOCKS = 16,
    DOUBT_BLOCK = ROOT_BLOCK + 2 * ROOT_SLOT_BLOCKS,
    JOURNAL_BLOCK = DOUBT_BLOCK + 1,
};

enum {
    BAND_ROWS_MAX = 64,
    JOURNAL_BLOCKS_MIN = 9,
    JOURNAL_BLOCKS_MAX = 255,
    MEMBER_BYTES_MIN = 512 * 1024,
};

#define MEMBER_BYTES_MAX ((uint64_t)1 << 46)

struct geometry {
    uint64_t member_bytes; /* this and the next are as they were at first */
    uint32_t members;
    uint32_t band_rows;       /* parity moves to the next member after this many rows */
    uint32_t journal_blocks;  /* of each of the two journals */
    uint32_t index_log_bands; /* these two are 0, unless the store was made in format 1 */
    uint64_t log_bands;
};

static_assert(sizeof(struct geometry) == 32, "formats 1 and 2");

/* `member_bytes`, of the smallest member, lies between MEMBER_BYTES_MIN and MEMBER_BYTES_MAX. */
struct geometry geometry_choose(unsigned members, uint64_t member_bytes);

/* Whether a geometry that was read from a disk is safe to use. */
bool geometry_is_valid(const struct geometry *geometry);

/* Where the first segment begins. */
uint64_t geometry_first_band(const struct geometry *geometry);

/* The least that any member can have. */
uint64_t geometry_member_bytes_min(const struct geometry *geometry);
