/*
 * The block layer as its own files see it.
 *
 * Only L1 ever holds bytes that the members lack. L2 and the groups hold blocks as the members have
 * them, even while L1 has a newer version: that old data is what destaging needs for the parity.
 */
#pragma once

#include <string.h>

#include "base/numbers.h"
#include "storage/blocks/blocks.h"

#define NO_ADDRESS UINT64_MAX

static inline uint64_t range_first(struct blocks_range range)
{
    return range.position / BLOCK_PAYLOAD;
}

static inline unsigned range_blocks(struct blocks_range range)
{
    return u64_divide_up(range.position + range.size, BLOCK_PAYLOAD) - range_first(range);
}

/* The part of a range that lies in one block. */
struct block_part {
    size_t in_block, in_range, size;
};

static inline struct block_part range_part(struct blocks_range range, uint64_t address)
{
    uint64_t block_start = address * BLOCK_PAYLOAD;
    uint64_t start = u64_max(block_start, range.position);
    uint64_t end = u64_min(block_start + BLOCK_PAYLOAD, range.position + range.size);
    return (struct block_part){BLOCK_HEADER_BYTES + start - block_start, start - range.position,
                               end - start};
}

static inline void range_take(struct blocks_range range, uint64_t address, const uint8_t *block)
{
    struct block_part part = range_part(range, address);
    memcpy(range.bytes + part.in_range, block + part.in_block, part.size);
}

static inline uint64_t blocks_now(const struct blocks *blocks)
{
    return platform_now(blocks->platform);
}

/* The address after the last one of its stream that is on the members. */
static inline uint64_t blocks_end(const struct blocks *blocks, uint64_t address)
{
    return stream_of(address) < RECORD_STREAMS ? blocks->raid->written[stream_of(address)] : 0;
}

/* The number of the block's row, or NO_ADDRESS if it is gone. */
static inline uint64_t blocks_row(const struct blocks *blocks, uint64_t address)
{
    struct raid_place place;
    return raid_locate(blocks->raid, address, &place) ? stripe_row_number(&place.stripe, place.row)
                                                      : NO_ADDRESS;
}

/* Rows' numbers are multiples of their width apart, which a remainder would spread badly. */
static inline size_t row_stamp(uint64_t row)
{
    return (row * 0x9E3779B97F4A7C15 >> 32) % BLOCKS_ROW_STAMPS;
}

/* blocks.c */

/* Also forgets whatever a repair may have put out of date. */
void blocks_lock(struct blocks *blocks);
void blocks_unlock(struct blocks *blocks);

/* Unless they say otherwise, the rest need the lock and do not wait. */

struct read_stamp blocks_read_stamp(const struct blocks *blocks);
/* Whether the members still hold what a read that began then has found in this block's row. */
bool blocks_are_unchanged(const struct blocks *blocks, uint64_t address, struct read_stamp since);

/* Work that blocks_quiesce waits for. Ending it gives up the lock. */
void background_submit(struct blocks *blocks, struct disk_job *job,
                       void (*done)(struct disk_job *job));
void background_end(struct blocks *blocks);

/* A job with `blocks` blocks in its buffer, whose context is `size` bytes of the same memory. */
struct disk_job *job_with_context(size_t requests, size_t blocks, size_t size);

/* read.c */

/* Waits, without the lock. Reads one block from the members, and repairs nothing. */
bool read_member_block(struct blocks *blocks, uint64_t address, uint8_t *block);

/* l1.c */

struct l1_spot {
    uint64_t address, offset;
    uint32_t check;
    bool is_dirty;
};

bool l1_find(struct blocks *blocks, uint64_t address, struct l1_spot *spot);
/* Needs no lock. */
bool l1_is_right(const struct blocks *blocks, struct l1_spot spot, uint8_t *block);
/* Copies a clean block into L1, in the background. */
void l1_fill(struct blocks *blocks, uint64_t address, const uint8_t *block);
/* The members have a new version of the block. */
void l1_renew(struct blocks *blocks, uint64_t address, const uint8_t *block);
/* Forgets the block, clean or dirty. */
void l1_drop(struct blocks *blocks, uint64_t address);

/* These wait, without the lock. A block that proves damaged is dropped. */
bool l1_read(struct blocks *blocks, uint64_t address, uint8_t *block, bool *is_dirty);
bool l1_read_dirty(struct blocks *blocks, uint64_t address, uint8_t *block);
bool l1_write_dirty(struct blocks *blocks, uint64_t address, const uint8_t *block);

/* A dirty block that a crash left in L1. */
struct leftover {
    struct list link;
    uint8_t block[BLOCK_BYTES];
};

enum {
    L1_DIRTY_MAX = 8192 /* blocks; it bounds the work of a replay */
};

/* l2.c */

/* Returns NULL if L2 lacks the block. */
const uint8_t *l2_find(struct blocks *blocks, uint64_t address);
/* Keeps blocks that a read has missed, and stages the rest of their lines in the background. */
void l2_admit(struct blocks *blocks, uint64_t first, unsigned count, const uint8_t *bytes,
              struct read_stamp since);
/* Keeps the old version of a block that has become dirty, until l2_release. */
void l2_hold(struct blocks *blocks, uint64_t address, const uint8_t *block);
void l2_release(struct blocks *blocks, uint64_t address);
void l2_renew(struct blocks *blocks, uint64_t address, const uint8_t *block);
void l2_drop(struct blocks *blocks, uint64_t address);

/* groups.c */

struct lines_shape groups_shape(const struct store_cache_options *options, unsigned members);
/* Both return NULL for what they lack. */
const uint8_t *groups_find_data(struct blocks *blocks, uint64_t address);
const uint8_t *groups_find_parity(struct blocks *blocks, uint64_t address);
/* Makes the block's line one of Group 1. Returns false if there is no room for that. */
bool groups_admit(struct blocks *blocks, uint64_t address);
void groups_load_parity(struct blocks *blocks, uint64_t address, bool data_was_cached);
/* Gives an admitted line its data. Returns false if there is no such line. */
bool groups_put_data(struct blocks *blocks, uint64_t address, const uint8_t *block);
/* The expected write has come. If it is a dirty one, the line stays until it is released. */
void groups_note_write(struct blocks *blocks, uint64_t address, bool is_dirty);
void groups_release(struct blocks *blocks, uint64_t address);
/* The members have a new version of the block, and of its row's parity. */
void groups_renew(struct blocks *blocks, uint64_t address, const uint8_t *block,
                  const uint8_t *parity);
void groups_drop(struct blocks *blocks, uint64_t address);
