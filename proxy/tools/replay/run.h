/* One replay of a trace under one choice of settings. */
#pragma once

#include "proxy/config/config.h"
#include "proxy/tools/replay/trace.h"

struct replay_setup {
    const struct config *config;
    unsigned disks;
    uint64_t store_bytes; /* for objects; 0 takes the configured disks, if they have sizes */
    uint64_t rate;        /* requests a second; 0 keeps the trace's own times */
    void (*on_progress)(void *context, size_t requests_done); /* may be NULL */
    void *context;
};

struct replay_result {
    double hit_ratio, byte_hit_ratio; /* of the memory cache, over reads and fills */
    double block_hit_ratio;           /* of the blocks that the memory cache's misses ask for */
    uint64_t small_writes, member_reads, member_writes;
    double response_ms; /* the mean over all requests but fills, whose time is the origin's */
    double write_ms;    /* the mean from a write's leaving memory until it is safe */
    double total_hit_ratio, total_byte_hit_ratio; /* of the memory cache and the store together */
};

/* Whether disks are configured, but one of them takes the whole of its device. */
bool replay_lacks_sizes(const struct config *config);

/* Everything is written back at the end, and counted. Returns false when memory is short. */
bool replay_run(const struct trace *trace, const struct replay_setup *setup,
                struct replay_result *result);
