/* What a store reports of itself. */
#pragma once

#include "storage/options.h"

enum store_state {
    STORE_HEALTHY,
    STORE_DEGRADED,
    STORE_REBUILDING,
    STORE_FAILED,
};

enum store_member_state {
    STORE_MEMBER_ONLINE,
    STORE_MEMBER_MISSING,
    STORE_MEMBER_FAILED,
    STORE_MEMBER_REBUILDING,
};

struct store_member_status {
    char path[256];
    enum store_member_state state;
    uint64_t size;    /* bytes of it that are in use, or will be */
    bool is_retiring; /* it leaves once its data has been moved */
    bool is_slow;     /* and has been for some seconds */
    uint64_t reads, writes, bytes_read, bytes_written, errors;
};

struct store_progress {
    bool running;
    uint64_t done_bytes, total_bytes;
    uint64_t seconds_left;
    uint64_t completed;              /* passes that reached their end since the store was opened */
    uint64_t repaired, unrepairable; /* blocks, in the current or else the latest pass */
};

/* Totals since the store was opened, but for the first two. */
struct store_cache_status {
    uint64_t l1_online, l1_dirty_blocks;
    uint64_t l1_hits, l2_hits, group1_hits, misses, bypassed_blocks; /* blocks that were read */
    uint64_t staged_blocks, absorbed_writes, destaged_blocks, replayed_blocks, l1_damaged_blocks;
    uint64_t group1_reads, group2_reads, cross_reads, refused_hints;
    uint64_t parity_hits, parity_misses; /* of small writes */
};

struct store_status {
    enum store_state state;
    uint64_t capacity, used, records, index_bytes;
    uint64_t pinned_bytes, pin_limit, held_bytes;
    bool busy;
    int queue_threshold; /* the number in force, or STORE_THRESHOLD_OFF */
    uint64_t pending_writes, pending_reads;
    uint64_t lost_blocks; /* that rebuilds could not reconstruct, since the store was created */
    struct store_progress rebuild, scrub;
    struct store_progress restripe; /* moving records after a change of members */
    size_t member_count;
    struct store_member_status members[STORE_MEMBERS_MAX];
    struct store_cache_status cache;

    /* Totals since the store was opened. */
    uint64_t stripe_writes, small_writes, carried_records, wraps, checkpoints;
    uint64_t stored_bytes, copied_bytes, evicted_records, refused_pins;
    uint64_t bad_blocks, repaired_blocks, unrepairable_blocks;
};
