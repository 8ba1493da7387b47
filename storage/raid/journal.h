/*
 * Small writes: read-modify-write of blocks in the log, without the RAID-5 write hole.
 *
 * Changed blocks and their new parity first go to a journal on the member that holds each. They are
 * written in place only when a durable root names that journal, so a crash between data and parity
 * is made good by replaying it. One thread uses a journal, and every call may wait for the disks.
 */
#pragma once

#include "storage/raid/raid.h"

/* What a root keeps in order to find its journal. */
struct journal_name {
    uint64_t id; /* 0: there is none */
    uint64_t slot;
};

struct staged_block {
    uint64_t address; /* of a data block */
    uint64_t row;     /* its number */
    unsigned member;
    bool is_parity, changed;
    uint8_t *before, *after; /* one allocation */
};

struct journal {
    struct raid *raid;
    struct staged_block blocks[2 * JOURNAL_BLOCKS_MAX]; /* data and parity */
    size_t count;
    struct disk_job *job; /* from journal_write to journal_apply */
};

/* How many more blocks can be staged. */
unsigned journal_room(const struct journal *journal);

/* Both return NULL if it is not staged. */
struct staged_block *journal_find(struct journal *journal, uint64_t address);
struct staged_block *journal_parity(struct journal *journal, const struct staged_block *block);

/* Copies of what the members hold, which need not be read. Either may be NULL. */
struct known_blocks {
    const uint8_t *data, *parity;
};

/* Reads a block and its parity, unless it is staged already. Returns NULL if it can't be had. */
struct staged_block *journal_stage(struct journal *journal, uint64_t address,
                                   struct known_blocks known);

/*
 * Writes the changed blocks to the journal `name`, whose slot must differ from that of the durable
 * root. Clears the id if there are none. Does not flush. Returns false when memory is short.
 */
bool journal_write(struct journal *journal, struct journal_name *name);

/* Writes them in place, without flushing. They stay staged until journal_discard. */
void journal_apply(struct journal *journal);

void journal_discard(struct journal *journal);

/*
 * Repeats journal_apply after a restart. Returns false when memory is short. The journal's rows are
 * multiplied by `row_scale`, which is 1 unless format 1 wrote it.
 */
bool journal_replay(struct raid *raid, struct journal_name name, unsigned row_scale);
