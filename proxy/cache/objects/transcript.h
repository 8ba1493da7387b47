/* The bytes that a client has been sent, as a checksum, so that they can be compared later. */
#pragma once

#include <stdatomic.h>

#include "proxy/cache/objects/key.h"

enum {
    CHECKSUM_SLOTS = 1 << 16
};

/*
 * The checksums of slices that were sent lately, which spare a hit from reading its bytes. A fixed
 * table without locks, in which newer slices displace older. Starts zeroed.
 */
struct slice_checksums {
    struct checksum_slot {
        _Atomic uint64_t checksum;
        _Atomic uint64_t seal; /* the key's hash XOR the checksum, so a torn slot is a miss */
    } slots[CHECKSUM_SLOTS];
};

/* A zeroed transcript is empty. It does not depend on the pieces in which the bytes came. */
struct transcript {
    uint64_t closed;        /* of all up to the last end of a slice */
    uint64_t run, run_size; /* of the bytes since */
};

/* Adds bytes that lie at `offset` of this version of an object, within one slice. */
void transcript_add(struct transcript *transcript, struct slice_checksums *known, uint64_t version,
                    uint64_t offset, struct str bytes);

bool transcript_equal(const struct transcript *a, const struct transcript *b);
