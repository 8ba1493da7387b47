/* Stands in for the store's committing thread: it makes the same calls, in the same order. */
#pragma once

#include "base/table.h"
#include "proxy/tools/replay/disks.h"

enum writer_phase {
    WRITER_IDLE,
    WRITER_STAGING,
    WRITER_DESTAGING,
    WRITER_FIRST_ROOT,
    WRITER_SECOND_ROOT,
    WRITER_APPLYING,
};

struct writer {
    /* From writer_queue until a write is in L1, or is safe in the members' journal. */
    uint64_t writes, waited_us;
    bool is_timing;  /* whether writes that are queued now will count there */
    bool has_failed; /* for want of memory */

    /* Private. */
    struct disks *disks;
    struct table pending;
    struct list queue, staged;
    enum writer_phase phase;
    uint64_t ready_us, deadline_us;
    uint64_t version;
    struct journal_name journal;
};

void writer_init(struct writer *writer, struct disks *disks);
void writer_destroy(struct writer *writer);

/* At most a block's payload. A write to a position that is queued already replaces that one. */
void writer_queue(struct writer *writer, uint64_t position, size_t size);

/* When the next step is due, or TIME_NEVER. */
uint64_t writer_due_us(struct writer *writer);
void writer_step(struct writer *writer);
