/*
 * The array: two rings of checked blocks, protected by rotating parity.
 *
 * A row is one block from each member. A band is `band_rows` rows whose parity is on one member. A
 * stripe is 1 to `band_rows` rows of one band that are written together, once. Its blocks run down
 * the first data column, then down the second, so that neighbours in the log share a member:
 *
 *            member 0   member 1   member 2   member 3
 *     row 0   parity       0          3          6        a stripe of three rows
 *     row 1   parity       1          4          7
 *     row 2   parity       2          5          8
 *     row 3   parity       9         10         11        a stripe of one
 *
 * Rows, bands and block addresses count up for ever; a ring keeps the latest of them.
 */
#pragma once

#include "storage/diskq/diskq.h"
#include "storage/raid/geometry.h"

enum ring_id {
    RING_INDEX_LOG, /* all its stripes are one row high */
    RING_LOG,
    RING_COUNT,
};

enum {
    EPOCHS_MAX = 48,
    RAID_READ_BLOCKS_MAX = 320,
};

/* A run of the store between two crashes, and the first row that it wrote in each ring. */
struct epoch {
    uint64_t first_row[RING_COUNT];
    uint32_t id;
    uint32_t unused;
};

struct raid_ring {
    uint64_t first_block; /* on each member */
    uint64_t bands;
    _Atomic uint64_t tail;         /* rows before it are gone */
    _Atomic uint64_t *stripe_ends; /* per band, a bit for the last row of each stripe */
};

struct raid {
    struct diskq *queue;
    struct geometry geometry;
    unsigned columns;
    uint32_t salt;
    struct raid_ring rings[RING_COUNT];
    struct epoch epochs[EPOCHS_MAX]; /* oldest first; constant while the store is open */
    unsigned epoch_count;

    /* Puts a rewrite of old rows in the queue either before the next lap's stripe or not at all. */
    pthread_mutex_t order_lock;
    /* Held across I/O while rows are repaired or rewritten, so only by the store's own threads. */
    pthread_mutex_t rewrite_lock;

    _Atomic uint64_t small_writes, bad_blocks, repaired_blocks, unrepairable_blocks;
    _Atomic uint64_t repairs; /* rises once a repair or a rebuild has written to a member */
};

/* Returns false when memory is short. raid_destroy accepts a zeroed raid. */
bool raid_init(struct raid *raid, struct diskq *queue, const struct geometry *geometry,
               uint32_t salt);
void raid_destroy(struct raid *raid);

/* Members */

/* A bit for each member in this state. */
uint32_t raid_members_in(const struct raid *raid, enum store_member_state state);
/* Online or rebuilding. */
uint32_t raid_members_writable(const struct raid *raid);
/* Those online; in a failed array also those that merely can't be written. */
uint32_t raid_members_readable(const struct raid *raid);
/* Whether these members hold all the data. */
bool raid_members_suffice(const struct raid *raid, uint32_t members);
bool raid_is_failed(const struct raid *raid);
/* Flushes every member; one that can't has failed. Returns false only when memory is short. */
bool raid_flush(struct raid *raid);

/* Places */

struct raid_place {
    uint64_t row;
    unsigned column;
    unsigned run; /* blocks from here to the end of the column in this stripe */
};

/* Where a block of the log lies. Meaningless, but harmless, once its row is before the tail. */
struct raid_place raid_locate(const struct raid *raid, uint64_t address);
uint64_t raid_address(const struct raid *raid, enum ring_id ring, uint64_t row, unsigned column);
/* Parity is column `raid->columns`. */
unsigned raid_member(const struct raid *raid, uint64_t row, unsigned column);
uint64_t raid_offset(const struct raid *raid, enum ring_id ring, uint64_t row);
unsigned raid_rows_left_in_band(const struct raid *raid, uint64_t row);
_Atomic uint64_t *raid_stripe_ends(const struct raid *raid, uint64_t band);

static inline uint64_t raid_tail(const struct raid *raid, enum ring_id ring)
{
    return raid->rings[ring].tail;
}

void raid_raise_tail(struct raid *raid, enum ring_id ring, uint64_t row);

/* Whether the block is intact and is the one that belongs in this row at this address. */
bool raid_block_is_right(const struct raid *raid, enum ring_id ring, uint64_t row, uint64_t address,
                         uint8_t *block);

/* Writing */

/* A job whose buffer holds a stripe of any height. */
struct disk_job *raid_stripe_job_new(const struct raid *raid);

/*
 * The job's buffer holds the payloads of `height` rows, column after column. Adds headers and
 * parity, moves the tail out of the way and submits the job. Reads nothing.
 */
void raid_write_stripe(struct raid *raid, enum ring_id ring, uint64_t row, unsigned height,
                       bool is_uncached, struct disk_job *job);

/* Runs the job's writes, but for those whose `context` points to a row that is before the tail. */
void raid_rewrite(struct raid *raid, enum ring_id ring, struct disk_job *job);

/* Reading */

/* The bit of the late member that reads go round, or 0. That takes every other member. */
uint32_t raid_member_avoided(const struct raid *raid);

/*
 * Returns a job, yet to be submitted, that reads blocks of the log into its buffer, going round a
 * lost or late member. Returns NULL when memory is short.
 */
struct disk_job *raid_read_begin(const struct raid *raid, uint64_t address, unsigned count);

/* Once that job has completed: whether every block is right. If not, raid_repair may help. */
bool raid_read_end(const struct raid *raid, struct disk_job *job, uint64_t address, unsigned count);
