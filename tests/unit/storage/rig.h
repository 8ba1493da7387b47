/* A store on a simulated machine or on real files, with calls that wait for their results. */
#pragma once

#include "tests/unit/storage/machine.h"
#include "tests/unit/storage/sample.h"

enum {
    KIB = 1024,
    MIB = 1024 * KIB
};

enum rig_kind {
    RIG_STEPPED,  /* simulated disks and clock, no threads */
    RIG_THREADED, /* simulated disks */
    RIG_FILES,    /* in a temporary folder */
};

struct rig {
    enum rig_kind kind;
    struct machine machine;
    struct store_options options;
    char folder[64], paths[STORE_MEMBERS_MAX][96];
    struct store *store;
    char error[STORE_ERROR_MAX]; /* the latest refusal */
    atomic_uint calms, errors_logged, warnings_logged, yields;
};

/* Does not open the store. */
struct rig *rig_new(enum rig_kind kind, unsigned members, uint64_t size, uint64_t seed);
void rig_free(struct rig *rig);

/* Options under which every read is staged, and a head of unchanged size is a renewal. */
struct store_cache_options rig_caches(enum store_block_cache model,
                                      enum store_parity_groups parity);

bool rig_open(struct rig *rig);
void rig_close(struct rig *rig);
bool rig_reopen(struct rig *rig);
/* Crashes now, unless the machine has crashed already. Does not open the store again. */
void rig_crash(struct rig *rig, enum crash_kind kind);

struct sim_disk *rig_disk(struct rig *rig, unsigned member);
struct sim_disk *rig_state_file(struct rig *rig);
struct sim_disk *rig_l1(struct rig *rig);
struct store_status rig_status(struct rig *rig);

/* Lets the store get on a little. It aborts if a test has been waiting for minutes. */
void rig_yield(struct rig *rig);
/* Without threads: lets this much time pass, and does all the work that falls due. */
void rig_pass_time(struct rig *rig, uint64_t ms);

bool rig_sync(struct rig *rig);
/* These return false, and set `error`, if they are refused. */
bool rig_start_rebuild(struct rig *rig, const char *path);
bool rig_start_scrub(struct rig *rig);
/* Waits until no rebuild, scrub or restripe is running. */
void rig_await_upkeep(struct rig *rig);

/* Waits while the store is busy. */
bool rig_put(struct rig *rig, struct sample sample);
/* Puts sample_small of each key from `first` up to `end`. Returns how many were accepted. */
unsigned rig_put_range(struct rig *rig, unsigned first, unsigned end);

/* The caller releases the blob, which is NULL for a miss. */
struct store_read rig_get(struct rig *rig, unsigned key);
struct store_read rig_get_part(struct rig *rig, unsigned key, size_t start, size_t size);

enum lookup {
    LOOKUP_MISS,
    LOOKUP_HIT,
    LOOKUP_WRONG,
};

enum lookup rig_lookup(struct rig *rig, struct sample sample);
/* Looks up sample_small of each key, and counts the hits. It aborts on a wrong record. */
unsigned rig_count_hits(struct rig *rig, unsigned first, unsigned end);

/* Where on which simulated disk a byte of a written record lies, counted from its header. */
struct spot {
    unsigned member;
    uint64_t offset;
};

struct spot rig_locate(struct rig *rig, unsigned key, size_t byte);
struct spot rig_locate_parity(struct rig *rig, unsigned key, size_t byte);
/* The payload of the block that lies so many after the index log's tail. */
struct spot rig_locate_index_log(struct rig *rig, uint64_t blocks);

/* Where the segments begin on every member. */
uint64_t rig_segments_offset(struct rig *rig);
