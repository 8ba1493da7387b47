/*
 * The written part of the log as a range of bytes. Every read of a record, and every write in
 * place, reaches the array through here.
 *
 * A position counts payload bytes, so its block is position / BLOCK_PAYLOAD. Positions are never
 * used again while the store is open, and their bytes change only through blocks_write.
 */
#pragma once

#include "storage/raid/journal.h"

struct blocks {
    struct raid *raid;
    struct journal journal;
};

/* At most RAID_READ_BLOCKS_MAX blocks. */
struct blocks_range {
    uint64_t position;
    size_t size;
    uint8_t *bytes;
};

struct blocks_read {
    struct blocks_range range;
    bool may_update; /* a hint: a write to the start of the range is likely to follow */
    void (*done)(struct blocks_read *read, bool succeeded);
    struct blocks *blocks; /* set by blocks_read */
};

void blocks_init(struct blocks *blocks, struct raid *raid);
void blocks_destroy(struct blocks *blocks);

/* Any thread; never waits. `done` may be called before it returns. Repairs nothing. */
void blocks_read(struct blocks *blocks, struct blocks_read *read);

/* The rest wait for the disks. */

enum blocks_care {
    BLOCKS_PLAIN,  /* as blocks_read */
    BLOCKS_MENDED, /* checked against parity, which also finds a lost write, and repaired */
};

bool blocks_read_now(struct blocks *blocks, struct blocks_range range, enum blocks_care care);

/*
 * Writing in place, by the thread that commits: blocks_load and blocks_write any number of times,
 * blocks_prepare, a flush, a durable root that holds the name, and then blocks_apply. Reads other
 * than blocks_load see the new bytes only after that. A crash leaves all of them or none.
 */

/* How many more blocks may be loaded before the next blocks_apply. */
unsigned blocks_room(const struct blocks *blocks);
bool blocks_load(struct blocks *blocks, struct blocks_range range);
/* The range must have been loaded. Fails only if the log has wrapped over it. */
bool blocks_write(struct blocks *blocks, struct blocks_range range);
/* As journal_write. */
bool blocks_prepare(struct blocks *blocks, struct journal_name *name);
void blocks_apply(struct blocks *blocks);
/* At start, completes the writes of the root that holds `name`. */
bool blocks_recover(struct blocks *blocks, struct journal_name name);
