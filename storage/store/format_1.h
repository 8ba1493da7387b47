/*
 * Taking over a store of format 1, in place. Its two rings are cut into segments where they lie, so
 * only the root changes: the first commit writes one of format 2, and until then the old one holds.
 */
#pragma once

#include "storage/store/format.h"

/* If the bytes are a valid root of format 1, says the same in `root`, and returns their number. */
size_t format_1_read_root(const void *bytes, const struct label *label, struct root *root);

/* Adds what the index log lacks beside that root: its last entries, and the log's segments. */
void format_1_add_entries(const void *bytes, const struct geometry *geometry,
                          struct entries *entries);

/* Where a band of the log lies on the members, or 0 if the store was not made in format 1. */
uint64_t format_1_log_band(const struct geometry *geometry, uint64_t band);

/* Data blocks in a row. */
static inline unsigned format_1_columns(const struct geometry *geometry)
{
    return columns_of((1U << geometry->members) - 1);
}
