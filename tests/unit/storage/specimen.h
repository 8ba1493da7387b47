/*
 * A small store that uses every part of the format: reused segments with stripes of many heights,
 * both queues, pins, a checkpoint, two epochs, doubts, and a journal that has yet to be replayed.
 */
#pragma once

#include <stdio.h>

#include "tests/unit/storage/rig.h"

enum {
    SPECIMEN_MEMBERS = 3,
    SPECIMEN_BYTES = 512 * KIB,
    SPECIMEN_KEYS = 300
};

/* Leaves the store closed, as after a crash. */
struct rig *specimen_make(void);

/* The same from tests/fixtures, as an earlier release made it. It has no state file. */
struct rig *specimen_load(unsigned format, uint64_t seed);
FILE *specimen_open_image(const char *folder, unsigned member, const char *mode);

/* Returns false if the key has no record in it. */
bool specimen_sample(unsigned key, struct sample *sample);
