/*
 * The catalog: every change to the index, in order, in a ring of its own. Replaying it gives the
 * index without a look at the log. Dropping any number of its oldest entries loses records, but
 * brings none back, so that is the answer to damage.
 */
#pragma once

#include "storage/store/index.h"

enum {
    CHANGES_MAX = 2 * 1024 * 1024
};

/* Entries on their way to the catalog. Starts zeroed. */
struct changes {
    struct entry *entries;
    size_t count, capacity;
    bool overflowed;          /* some were lost, for want of memory or beyond CHANGES_MAX */
    struct doubts superseded; /* keys whose durable state would be wrong without them */
};

void changes_add(struct changes *changes, const struct entry *entry);
void changes_clear(struct changes *changes);

/* Entries that the ring can hold at any time. */
uint64_t catalog_capacity(const struct geometry *geometry);

/* The rest wait for the disks, and return false when memory is short. */

/* Writes whole rows, without a flush, and leaves the rest in the root. */
bool catalog_append(struct raid *raid, struct root *root, const struct entry *entries,
                    size_t count);

/* Appends the stripe ends of the log's bands from `first_row` to the root's head. */
bool catalog_append_bands(struct raid *raid, struct root *root, uint64_t first_row);

/* Fills the index and the stripe ends. After damage it moves the root's tails and sets `damaged`.
 */
bool catalog_load(struct raid *raid, struct root *root, struct index *index, bool *damaged);
