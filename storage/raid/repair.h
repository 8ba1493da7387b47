/*
 * The careful way to read: whole rows, checked against their parity and repaired on the members.
 * Repair on read, scrub and rebuild are all this one operation. It waits for the disks.
 */
#pragma once

#include "storage/raid/raid.h"

enum repair_purpose {
    REPAIR_FOR_READER,
    REPAIR_FOR_SCRUB,
    REPAIR_FOR_REBUILD, /* also writes the rebuilding member's part of every row */
};

struct repaired_rows {
    /* Filled in by the caller. The rows have been written. */
    struct stripe stripe;
    unsigned first, count;
    bool can_retry; /* the caller would rather try again than give a row up for a read error */

    bool is_postponed;    /* by `can_retry`, or in a rebuild by an outage; nothing was done */
    uint32_t unreachable; /* the members that have that outage */

    bool has_lost_rows;              /* that are in use, and that parity no longer protects */
    unsigned repaired, unrepairable; /* blocks */
    uint32_t lost[BAND_ROWS_MAX];    /* per row, a bit for each column that can't be had */
    struct disk_job *job;
};

/* Returns false when memory is short. Otherwise the caller must call repaired_rows_free. */
bool raid_repair(struct raid *raid, struct repaired_rows *rows, enum repair_purpose purpose);

/* Returns NULL if that block of the stripe is lost. */
uint8_t *repaired_block(const struct repaired_rows *rows, unsigned row, unsigned column);

void repaired_rows_free(struct repaired_rows *rows);
