/*
 * The server's block cache, RAID code and disk queue, over simulated disks and a simulated clock.
 *
 * The disks keep no bytes: they make up a valid block for whatever is read. A request takes effect
 * at once, and is charged the time at which a real disk would have finished it.
 */
#pragma once

#include "storage/blocks/blocks.h"

enum {
    SEEK_US = 8000,     /* unless the head is within NEAR_BYTES */
    ROTATION_US = 4170, /* half a turn at 7,200 rpm, unless the request continues the last one */
    NEAR_BYTES = 1024 * 1024,
    TRANSFER_BYTES_PER_US = 150,
    L1_US = 100, /* an SSD */
    MEMORY_US = 10,
};

struct disk {
    struct member member;
    struct disks *disks;
    uint64_t head;    /* the offset after the latest request */
    uint64_t free_us; /* when the requests that have been started will end */

    /* Writes and background reads wait here, and are taken to be of one length. */
    uint64_t backlog, backlog_us;
    uint64_t awaited; /* how many of them disks_settled_us waits for */
    unsigned reads_in_a_row;
};

struct disks {
    struct blocks blocks;
    uint64_t now_us;      /* the caller moves it forward */
    uint64_t finished_us; /* raised to the end of each request that somebody waits for */
    uint64_t reads, writes;

    /* Private. */
    struct platform platform;
    struct raid raid;
    struct diskq *queue;
    struct segment_map map;
    struct segment *segment;
    struct disk members[STORE_MEMBERS_MAX], l1;
    uint8_t *l1_bytes;
    uint64_t appended, settled_us;
};

/* Every position below `end` can be read. Returns NULL when memory is short. */
struct disks *disks_new(unsigned count, uint64_t end, const struct store_cache_options *options);
void disks_free(struct disks *disks);

/* Carries out everything that is queued. */
void disks_run(struct disks *disks);

/* Charges the writes of whole stripes, and of one copy of the root. */
void disks_append(struct disks *disks, uint64_t bytes);
void disks_write_root(struct disks *disks);

/* As a flush: marks the writes so far, and tells when they will be done if no more reads come. */
void disks_await_writes(struct disks *disks);
uint64_t disks_settled_us(const struct disks *disks);
