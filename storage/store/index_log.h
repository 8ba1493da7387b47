/*
 * The index log: every change to the index and to the segments, in order, in a stream of its own.
 * Replaying it gives both without a look at the records. Dropping any number of its oldest entries
 * loses records, but brings none back, so that is the answer to damage.
 *
 * These are the commit thread's, and return false when memory is short.
 */
#pragma once

#include "storage/store/internal.h"

/* Under the lock: adds a segment's layout, and the stripe ends of its bands from this row on. */
void index_log_describe(struct store *store, struct segment *segment, uint32_t first_row,
                        struct entries *entries);

/* Writes the entries, with padding up to the end of a row. Waits, but does not flush. */
bool index_log_append(struct store *store, const struct entries *entries);

/* Under the lock: gives the root its head and segments, as far as its tail needs them. */
void index_log_list_segments(struct store *store);

/* Under the lock, once that root is durable: frees the others. */
void index_log_trim(struct store *store);

/*
 * Fills the index and the space from the root's index log, and then from the store's changes. After
 * damage it moves the root's tail. Segments that turn out to be of no use are freed in the changes.
 */
bool index_log_load(struct store *store);
