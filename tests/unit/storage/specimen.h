/*
 * A small store that uses every part of the format: a wrapped log with stripes of many heights, an
 * index log with a checkpoint, two epochs, doubts, and a journal that has yet to be replayed.
 */
#pragma once

#include "tests/unit/storage/rig.h"

enum {
    SPECIMEN_MEMBERS = 3,
    SPECIMEN_BYTES = 512 * KIB,
    SPECIMEN_KEYS = 300
};

/* Leaves the store closed, as after a crash. */
struct rig *specimen_make(void);

/* Returns false if the key has no record in it. */
bool specimen_sample(unsigned key, struct sample *sample);
