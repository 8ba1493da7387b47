/*
 * The array: segments of checked blocks, protected by rotating parity.
 *
 * A row is one block from each of a segment's members. A band is `band_rows` rows whose parity is
 * on one member. A stripe is 1 to `band_rows` rows of one band that are written together, once. Its
 * blocks run down the first data column, then down the second, so that neighbours share a member:
 *
 *            member 0   member 1   member 2   member 3
 *     row 0   parity       0          3          6        a stripe of three rows
 *     row 1   parity       1          4          7
 *     row 2   parity       2          5          8
 *     row 3   parity       9         10         11        a stripe of one
 *
 * In the index log, every row is a stripe of its own.
 */
#pragma once

#include <stdatomic.h>

#include "storage/diskq/diskq.h"
#include "storage/raid/geometry.h"
#include "storage/raid/segment.h"

enum {
    EPOCHS_MAX = 64,
    RAID_READ_BLOCKS_MAX = 320,
};

/* A run of the store between two crashes, and the first address that it wrote in each stream. */
struct epoch {
    uint64_t first_address[STREAM_COUNT];
    uint32_t id;
    uint32_t unused;
};

struct raid {
    struct diskq *queue;
    struct segment_map *map;
    struct geometry geometry;
    uint32_t salt;
    struct epoch epochs[EPOCHS_MAX]; /* oldest first; constant while the store is in service */
    unsigned epoch_count;

    _Atomic uint32_t members;               /* a bit for each slot that has one, lost or not */
    _Atomic uint32_t unprotected;           /* those that hold data without parity */
    _Atomic uint64_t tails[STREAM_COUNT];   /* no block before these is in use */
    _Atomic uint64_t written[STREAM_COUNT]; /* every block before these is on the members */

    /* Held across I/O while rows are repaired or rewritten, so only by the store's own threads. */
    pthread_mutex_t rewrite_lock;

    _Atomic uint64_t small_writes, bad_blocks, repaired_blocks, unrepairable_blocks;
    _Atomic uint64_t repairs; /* rises once a repair or a rebuild has written to a member */
};

/* The caller sets the geometry and the salt before any I/O. */
void raid_init(struct raid *raid, struct diskq *queue, struct segment_map *map);
void raid_destroy(struct raid *raid);

/* Members */

/* Visits the slots whose bits are set. */
#define EACH_SLOT(slot, bits)                                                                      \
    for (uint32_t slot##_left = (bits), (slot) = 0;                                                \
         slot##_left && ((slot) = __builtin_ctz(slot##_left), true);                               \
         slot##_left &= slot##_left - 1)

void raid_set_members(struct raid *raid, uint32_t members);

/* A bit for each member in this state. */
uint32_t raid_members_in(const struct raid *raid, enum store_member_state state);

/* Online or rebuilding. */
uint32_t raid_members_writable(const struct raid *raid);

/* Those online; in a failed array also those that merely can't be written. */
uint32_t raid_members_readable(const struct raid *raid);

/* Whether the `present` members hold all the data of an array that has these. */
static inline bool members_suffice(uint32_t members, uint32_t unprotected, uint32_t present)
{
    uint32_t lacking = members & ~present;
    return present != 0 && __builtin_popcount(lacking) <= 1 && !(lacking & unprotected);
}

bool raid_members_suffice(const struct raid *raid, uint32_t members);
bool raid_is_failed(const struct raid *raid);

/* Flushes every member; one that can't has failed. Returns false only when memory is short. */
bool raid_flush(struct raid *raid);

/* Places */

/* One stripe, or several that follow each other in a band. */
struct stripe {
    uint64_t first_address;
    uint64_t offset; /* of its first row, on each member */
    uint64_t ends;   /* a bit for the last row of each */
    unsigned height, columns;
    unsigned width;                     /* with the parity, which a single member lacks */
    uint8_t members[STORE_MEMBERS_MAX]; /* by column; parity is column `columns` */
};

/*
 * Where a block lies: in the first of the stripes, which go on to the last written row of the band.
 */
struct raid_place {
    struct stripe stripe;
    unsigned row, column;
    unsigned run; /* blocks from here that follow each other on the member */
};

/* Returns false if the block's segment is gone, or it has not been written. */
bool raid_locate(const struct raid *raid, uint64_t address, struct raid_place *place);

/* A row's number is an address in its stripe, and is never used for another row. */
static inline uint64_t stripe_row_number(const struct stripe *stripe, unsigned row)
{
    return stripe->first_address + (uint64_t)row * stripe->columns;
}

/* The place of the first column of the row that has this number. */
bool raid_locate_row(const struct raid *raid, uint64_t number, struct raid_place *place);

uint64_t stripe_address(const struct stripe *stripe, unsigned row, unsigned column);

static inline uint64_t stripe_offset(const struct stripe *stripe, unsigned row)
{
    return stripe->offset + (uint64_t)row * BLOCK_BYTES;
}

/* Whether the block is intact and is the one that belongs at this address. */
bool raid_block_is_right(const struct raid *raid, uint64_t address, uint8_t *block);

/* Whether the block is an intact one of another address, whose write a crash has undone. */
bool raid_block_is_overwritten(const struct raid *raid, uint64_t expected, uint8_t *block);

/* Gives a block's payload the header and check for this address. */
void raid_seal_block(const struct raid *raid, uint64_t address, uint8_t *block);

/* Writing */

/* Of a job's buffer that holds a stripe of any height across this many members. */
size_t raid_stripe_bytes(const struct raid *raid, unsigned width);

/*
 * Writes the rows that have just been added to the map at this address. The job's buffer holds its
 * payloads, column after column. Adds headers and parity, and submits the job. Reads nothing.
 */
void raid_write_stripe(struct raid *raid, uint64_t address, bool is_uncached, struct disk_job *job);

/* Runs the job's writes, but for those whose `context` points to an address that is gone. */
void raid_rewrite(struct raid *raid, struct disk_job *job);

/* Reading */

/* The bit of the late member that reads go round, or 0. That takes every other member. */
uint32_t raid_member_avoided(const struct raid *raid);

/*
 * Returns a job, yet to be submitted, that reads blocks of records into its buffer, going round a
 * lost or late member. Returns NULL if any of them is gone, or memory is short.
 */
struct disk_job *raid_read_begin(const struct raid *raid, uint64_t address, unsigned count);

/* Once that job has completed: whether every block is right. If not, raid_repair may help. */
bool raid_read_end(const struct raid *raid, struct disk_job *job, uint64_t address, unsigned count);
