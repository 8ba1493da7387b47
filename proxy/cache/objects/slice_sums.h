/*
 * A digest vouches for a whole body only. So a verified object that has slices keeps a keyed hash
 * of each, in place of a body, and a slice that has to be fetched again is checked against that.
 */
#pragma once

#include "proxy/cache/objects/entry.h"

/* Adds the sum of the next slice, unless the sums have outgrown a record's body. */
void slice_sums_add(struct buf *sums, uint64_t version, struct str slice);

static inline bool slice_sums_are_kept(const struct entry *object)
{
    return object->facts.length > SLICE_SIZE && object->body.bytes.len > 0;
}

/* Whether the slice that starts at `offset` is the one that was verified. The sums are kept. */
bool slice_sums_agree(const struct entry *object, uint64_t offset, struct str slice);
