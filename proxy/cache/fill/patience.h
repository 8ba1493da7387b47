/*
 * How long a large download waits for busy disks. One from a near origin can fill the queue of
 * perfectly good disks in a burst, and each shed slice would have to be fetched again. So every
 * slice earns it a short pause, and some can be saved up. Disks that use them all up are slow, and
 * get no other for a while.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    PATIENCE_PER_SLICE_MS = 25,
    PATIENCE_MAX_MS = 500,
    PATIENCE_LOST_MS = 1000,
};

/* Starts zeroed. */
struct patience {
    uint64_t slices, left_ms;
    uint64_t asked_ms, lost_until_ms;
    bool is_waiting;
};

/* `slices` is how many the download has brought. Whoever is told to wait asks again soon. */
bool patience_waits(struct patience *patience, uint64_t slices, bool is_busy, uint64_t now_ms);
