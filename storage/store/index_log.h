/*
 * The index log: every change to the index, in order, in a ring of its own. Replaying it gives the
 * index without a look at the log. Dropping any number of its oldest entries loses records, but
 * brings none back, so that is the answer to damage.
 */
#pragma once

#include "storage/store/index.h"

enum {
    CHANGES_MAX = 2 * 1024 * 1024
};

/* Entries on their way to the index log. Starts zeroed. */
struct changes {
    struct index_entry *entries;
    size_t count, capacity;
    bool overflowed;          /* some were lost, for want of memory or beyond CHANGES_MAX */
    struct doubts superseded; /* keys whose durable state would be wrong without them */
};

void changes_add(struct changes *changes, const struct index_entry *entry);
void changes_clear(struct changes *changes);

/* Entries that the ring can hold at any time. */
uint64_t index_log_capacity(const struct geometry *geometry);

/* The rest wait for the disks, and return false when memory is short. */

/* Writes whole rows, without a flush, and leaves the rest in the root. */
bool index_log_append(struct raid *raid, struct root *root, const struct index_entry *entries,
                      size_t count);

/* Appends the stripe ends of the log's bands from `first_row` to the root's head. */
bool index_log_append_bands(struct raid *raid, struct root *root, uint64_t first_row);

/*
 * Fills the index and the stripe ends. After damage it moves the root's tails and sets `damaged`.
 */
bool index_log_load(struct raid *raid, struct root *root, struct index *index, bool *damaged);
