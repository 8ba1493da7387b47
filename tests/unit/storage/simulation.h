/*
 * The crash simulation. One run is one store's life: random work, a crash at a random write or
 * flush, a restart and a comparison with a model, many times over, with faults in between.
 *
 * The model allows a key any state that it has had since the last acknowledged sync, or since five
 * seconds before the crash. It allows a miss only if the record is not pinned, and a segment that
 * held it has been given up.
 *
 * With the block cache, L1 is lost, damaged and rolled back at any time, on top of the other
 * faults. That may undo renewals, and nothing else. So may a member that loses the write of one.
 */
#pragma once

#include "storage/store.h"

enum simulated_faults {
    FAULTS_NONE,
    FAULTS_WITHIN_PARITY, /* one at a time: nothing may be lost */
    FAULTS_BEYOND_PARITY, /* any number: records may be lost, but none may be wrong or come back */
};

struct simulation {
    uint64_t seed;
    enum simulated_faults faults;
    bool reshapes;    /* disks are added, resized and retired all the while */
    bool has_caches;  /* in settings that change from start to start */
    bool flushes_lie; /* a fault that the model must notice */

    /* Results, which add up over runs. */
    uint64_t crashes, hits, repaired_blocks, small_writes, rebuilds, checkpoints, wraps;
    struct store_cache_status cache;
    uint64_t catch_ups, restripes, moved_records, room_losses;
    char violation[256];
};

/* Returns false, and describes the violation, if the store broke a promise. */
bool simulation_run(struct simulation *simulation);
