/*
 * The written part of the streams as a range of bytes. Every read of a record, and every write in
 * place, reaches the array through here, and so through the block cache and the parity groups that
 * docs/internals/small-writes.md describes.
 *
 * A position counts payload bytes, so its block is position / BLOCK_PAYLOAD. Positions are never
 * used again while the store is open, and their bytes change only through this module.
 */
#pragma once

#include <stdalign.h>

#include "storage/blocks/lines.h"
#include "storage/raid/journal.h"

enum {
    BLOCKS_CACHED_READ_MAX = 32, /* a longer read is taken for a sequential one, and is not kept */
    BLOCKS_ROW_STAMPS = 1024,
    BLOCKS_PREFIX_MAX = 64,
};

/* Its members are private. */
struct blocks {
    struct raid *raid;
    const struct platform *platform;
    struct store_cache_options options;
    uint32_t dirty_salt;

    /* Under `lock`, which is never held across I/O. It comes before the disk queue's. */
    pthread_mutex_t lock;
    pthread_cond_t quiet;
    struct lines l1, l2, groups;
    uint32_t *l1_checks; /* by slot: what the block there must be sealed with */
    uint64_t absorbing;  /* the address that is being written to L1 */
    uint64_t clock, rewritten_at[BLOCKS_ROW_STAMPS];
    unsigned background; /* jobs under way, among which are: */
    unsigned stagings, l1_fills, l1_flushes, hints;
    struct store_cache_status counts;

    /* Held across a write of a dirty block, and across a read that judges whether it is damaged. */
    pthread_mutex_t l1_io_lock;

    /* The committing thread's. */
    struct journal journal;
    struct list leftovers;
    bool is_draining, drains_all, l1_needs_flush;
    struct {
        uint64_t address;
        bool is_dirty;
        alignas(max_align_t) uint8_t block[BLOCK_BYTES];
    } loaded; /* the latest block that was loaded but not staged */
};

/* At most RAID_READ_BLOCKS_MAX blocks. */
struct blocks_range {
    uint64_t position;
    size_t size;
    uint8_t *bytes;
};

/* When a read of the members began. What it finds is kept only if nothing was rewritten since. */
struct read_stamp {
    uint64_t clock, repairs;
};

struct blocks_read {
    struct blocks_range range;
    bool may_update;  /* a hint: a write to the start of the range is likely to follow */
    bool is_internal; /* it is not for a client, and so is neither counted nor staged */
    void (*done)(struct blocks_read *read, bool succeeded);

    /* Private; they start zeroed. */
    struct blocks *blocks;
    bool is_grouped;
    struct read_stamp began;
    uint64_t first_missing;
    unsigned missing;
    struct disk_job *from_members, *from_l1;
    atomic_uint unfinished;
};

/* Until blocks_open, nothing is cached. */
void blocks_init(struct blocks *blocks, struct raid *raid);
/* Both are for after blocks_quiesce. The first forgets all that is cached, until blocks_open. */
void blocks_close(struct blocks *blocks);
void blocks_destroy(struct blocks *blocks);

/* Returns NULL, or what is wrong with the options. */
const char *blocks_options_fault(const struct store_cache_options *options);

/* Makes the volatile caches, once the array has its epochs. Returns false when memory is short. */
bool blocks_open(struct blocks *blocks, const struct platform *platform,
                 const struct store_cache_options *options);

/*
 * Opens or creates L1, if the options call for one. After a crash, `crashed` is that run's epoch,
 * and the dirty blocks that are found by the deadline become leftovers, which are destaged first.
 * Returns an errno value; without L1, every write goes to the members.
 */
int blocks_open_l1(struct blocks *blocks, const char *path, const struct epoch *crashed,
                   uint64_t deadline_ms);
void blocks_drop_leftovers(struct blocks *blocks);

/* Waits for the work in the background. No read or hint may be begun meanwhile. */
void blocks_quiesce(struct blocks *blocks);

/* These are for any thread, and never wait. */

void blocks_status(struct blocks *blocks, struct store_cache_status *status);

/* `done` may be called before it returns. Repairs nothing. */
void blocks_read(struct blocks *blocks, struct blocks_read *read);

/*
 * A hint that a write will begin at `position`: loads its blocks and their parity, if there is
 * room. `extent`, unless it is NULL, tells the size of the write from its first `prefix` bytes.
 */
typedef size_t blocks_extent_fn(const uint8_t *prefix);
void blocks_expect(struct blocks *blocks, uint64_t position, size_t prefix,
                   blocks_extent_fn *extent);

/* Whether L1 is in working order. */
bool blocks_can_absorb(const struct blocks *blocks);

/*
 * Whether L1 may hold dirty blocks that were given up. The next start must then begin a new epoch,
 * as after a crash, so that they can't be replayed some day.
 */
bool blocks_l1_has_erred(struct blocks *blocks);

/* The rest wait for the disks. */

enum blocks_care {
    BLOCKS_PLAIN,    /* as blocks_read */
    BLOCKS_REPAIRED, /* from the members, checked against parity, which also finds a lost write */
};

bool blocks_read_now(struct blocks *blocks, struct blocks_range range, enum blocks_care care);

/*
 * Writing in place, by the thread that commits: blocks_load, blocks_write and blocks_destage any
 * number of times, blocks_prepare, a flush, a durable root that holds the name, and then
 * blocks_apply. Reads other than blocks_load see the new bytes only after that. A crash leaves all
 * of them or none.
 */

/* How many more blocks may be loaded before the next blocks_apply. */
unsigned blocks_room(const struct blocks *blocks);
bool blocks_load(struct blocks *blocks, struct blocks_range range);
/* The range must have been loaded. If it fails, it has changed nothing. */
bool blocks_write(struct blocks *blocks, struct blocks_range range);
/* Whether a commit is needed for what has been loaded, written or destaged. */
bool blocks_are_staged(const struct blocks *blocks);
/* As journal_write. */
bool blocks_prepare(struct blocks *blocks, struct journal_name *name);
void blocks_apply(struct blocks *blocks);
/*
 * Instead of blocks_write: completes the write in L1, where reads see it at once. It needs no
 * commit, and losing L1 undoes it as a whole. Returns false, having done nothing, if the range
 * spans blocks or L1 has no room.
 */
bool blocks_absorb(struct blocks *blocks, struct blocks_range range);
/* Ends a series of them: starts to make them durable, and does not wait. */
void blocks_flush_l1(struct blocks *blocks);

/* When a dirty block next has to go to the members: 0 is at once. May be TIME_NEVER. */
uint64_t blocks_destage_due(struct blocks *blocks);
/* Stages one dirty block that is due. Returns false if there is none, or no room. */
bool blocks_destage(struct blocks *blocks);
/* From now on, every dirty block is due. */
void blocks_drain(struct blocks *blocks);
