/* Pins or unpins one URL, with its variants and slices. For its loop's thread only. */
#pragma once

#include "proxy/cache/objects/lookup.h"

enum pinning_result {
    PINNING_RUNNING,
    PINNING_CHANGED,
    PINNING_UNCHANGED, /* it was pinned already, or had no pin to remove */
    PINNING_NOT_CACHED,
    PINNING_NO_ROOM,
    PINNING_FAILED, /* it could not be written, or has changed too often meanwhile */
};

/* Zeroed but for the first four members at first. The catalog has a store. It must not be moved. */
struct pinning {
    struct catalog *catalog;
    struct task *task; /* is posted when it can go on */
    struct key url;    /* borrowed */
    bool unpins;

    enum pinning_result result;
    uint64_t needed_bytes; /* for PINNING_NO_ROOM */

    /* Private. */
    struct lookup lookup;
    struct entry *entry; /* under the URL */
    unsigned tries;
    bool has_changed;
    size_t found_count;
    struct pinning_record {
        uint64_t version, length;
        unsigned changes;
        bool is_cached, was_pinned;
    } found[1 + CONFIG_VARIANTS_MAX]; /* the URL's, and then its variants' */
};

/* Returns whether it has its result, which is durable after the next store_sync. */
bool pinning_advance(struct pinning *pinning);

/* Breaks it off if it is still running. Accepts a zeroed one. */
void pinning_free(struct pinning *pinning);
