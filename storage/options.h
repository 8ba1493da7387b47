/* The limits of a store, and what it is opened with. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    STORE_MEMBERS_MAX = 16,
    STORE_KEY_MAX = 32 * 1024,
    STORE_HEAD_MAX = 96 * 1024,
    STORE_BODY_MAX = 1024 * 1024,
    STORE_PART_KEY_MAX = 32,
    STORE_ERROR_MAX = 512,
};

enum {
    STORE_THRESHOLD_AUTO = 0, /* io_threads / members / 2, and at least 1 */
    STORE_THRESHOLD_OFF = -1,
};

struct store_disk {
    const char *path; /* a file, a block device or an nbd:// URL */
    uint64_t size;    /* bytes to use; 0 takes the whole of a block device or export */
};

enum store_severity {
    STORE_NOTICE,
    STORE_WARNING,
    STORE_ERROR,
};

struct store_record;

/* The block cache and the parity groups, as docs/internals/small-writes.md describes them. */

#define STORE_CACHE_BYTES_MAX ((uint64_t)1 << 32)

enum store_block_cache {
    STORE_BLOCKS_OFF,
    STORE_BLOCKS_BASELINE, /* L1 takes writes only */
    STORE_BLOCKS_MODEL1,   /* what is read is copied into L1 too */
    STORE_BLOCKS_MODEL2,   /* the levels hold different blocks */
};

enum store_staging {
    STORE_STAGE_OFF,  /* the levels hold only what writes have left there */
    STORE_STAGE_SLOW, /* only reads that the page cache could not answer are kept */
    STORE_STAGE_ALWAYS,
};

enum store_parity_groups {
    STORE_PARITY_OFF,
    STORE_PARITY_SEPARATE,
    STORE_PARITY_ADAPTIVE,
};

/* Zeroed, it turns everything off. Sizes are in bytes. */
struct store_cache_options {
    enum store_block_cache model;
    enum store_staging staging;
    enum store_parity_groups parity;
    uint64_t l1_size, l1_line;
    unsigned l1_ways;
    uint64_t l2_size, l2_line; /* the parity groups take their room from this size */
    uint64_t destage_ms;       /* how long a block may stay dirty in L1 */
    uint64_t write_delay_ms;   /* how long the caller may hold an expected update back */

    /*
     * Whether it is harmless if the head of `before` comes back in the place of that of `after`.
     * Only such an update, a renewal, may stay in L1 alone. Of key and body it gets only the sizes.
     * It is called on a storage thread. If it is NULL, no update is a renewal.
     */
    bool (*is_renewal)(const struct store_record *before, const struct store_record *after);
};

struct store_options {
    struct store_disk disks[STORE_MEMBERS_MAX];
    size_t disk_count;
    struct store_disk spare; /* its path is NULL if there is none */
    const char *state_dir;   /* exists already */
    unsigned io_threads;
    int queue_threshold;        /* pending stripe writes, or a STORE_THRESHOLD_ value */
    uint64_t member_timeout_ms; /* a member that takes longer over one request has failed */
    uint64_t scrub_interval_ms; /* 0: only on command */
    uint64_t scrub_rate;        /* bytes a second, over all members; 0: no limit */
    struct store_cache_options cache;

    /*
     * A record may have parts: further records, whose keys follow from its tag. They are removed
     * when it is removed or replaced. All three may be NULL. The first gets no bytes of key and
     * body, and the second returns the key's size. Any thread may call them.
     */
    uint64_t (*count_parts)(const struct store_record *record);
    size_t (*part_key)(uint64_t tag, uint64_t number, char key[STORE_PART_KEY_MAX]);
    bool (*is_part)(const char *key, size_t size);

    void *context;
    void (*log)(void *context, enum store_severity severity, const char *message);
    /* The pending writes have fallen to the low-water mark: store_is_busy has turned false. */
    void (*on_calm)(void *context);
};
