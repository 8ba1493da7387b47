/*
 * The disk queue. Any thread submits jobs and goes on; the arbitral thread hands their requests to
 * worker threads, and gives up on those that hang.
 *
 * Each member has a lane, which may use only its share of the workers. In a lane, reads go before
 * writes and neither starves. Writes that overlap happen in the order in which they were submitted.
 * A device serves what it has been given in its own order. So while one is both read from and slow
 * to write, it is given one piece of one write at a time, in the gaps between the reads.
 * Direct writes go one at a time, and those that continue each other are joined meanwhile.
 *
 * A member fails when a write or flush fails, when a request times out, or after a series of read
 * errors. Without threads, requests wait until diskq_step or diskq_run carries them out.
 */
#pragma once

#include "storage/diskq/job.h"
#include "storage/platform.h"
#include "storage/status.h"

enum {
    LANE_STATE_FILE = STORE_MEMBERS_MAX, /* the file in the state directory */
    LANE_L1,                             /* the block cache's file, which is there too */
    LANE_PROBE,                          /* a disk that is being examined */
    LANE_RECONNECT,                      /* a remote one, on another thread */
    LANE_COUNT,
    DISKQ_WORKERS_MAX = 1024,
    DISKQ_FLUSH_TIMEOUTS = 4, /* a flush stands for many writes, and gets this many timeouts */
};

struct diskq_options {
    const struct platform *platform;
    unsigned workers;
    uint64_t timeout_ms;
    void *context;
    /* Called once per failure, with no lock held. */
    void (*on_failure)(void *context, unsigned lane, int error);
    /* May be NULL. Called every 25 ms while requests are under way, with no lock held. */
    void (*on_tick)(void *context);
};

/* A bit for each member. They change just before an on_tick. Flushes don't count. */
struct diskq_pace {
    /* Within 5 s, a request has taken 100 ms, and four times as long as any of another member. */
    _Atomic uint32_t late;
    /* Within 2 s, a read has taken 750 ms. */
    _Atomic uint32_t stalled;
    /* Requests that were late or took 750 ms add up to 5 s. It ends after 15 s without one. */
    _Atomic uint32_t slow;
};

struct diskq;

/* Returns NULL when memory or threads are short. */
struct diskq *diskq_new(const struct diskq_options *options);

/* Every job must have completed. Does not wait for requests that were given up. */
void diskq_free(struct diskq *queue);

/* Workers beyond the new number end as soon as they are idle. */
void diskq_set_workers(struct diskq *queue, unsigned workers);

/* A bit for each lane that is a member of the array. They share the workers equally. */
void diskq_set_members(struct diskq *queue, uint32_t members);

/* Puts `member`, which may be NULL, in the lane, and takes a reference to it. */
void diskq_attach(struct diskq *queue, unsigned lane, struct member *member,
                  enum store_member_state state);

/* Makes a rebuilding member an online one, unless it has failed. */
bool diskq_promote(struct diskq *queue, unsigned lane);

enum store_member_state diskq_state(const struct diskq *queue, unsigned lane);

const struct diskq_pace *diskq_pace(const struct diskq *queue);

/* Whether the member has failed only in that its file system is full or read-only. Reads work. */
bool diskq_is_read_only(const struct diskq *queue, unsigned lane);

/* Fails the member if it is a remote one that has lost its connection. Does not wait. */
void diskq_check_connection(struct diskq *queue, unsigned lane);

/* Fills in all but the path. */
void diskq_lane_status(struct diskq *queue, unsigned lane, struct store_member_status *status);

/* The job has at least one request. Its `done` is called later, with no lock held. */
void diskq_submit(struct diskq *queue, struct disk_job *job);

/* Waits for a job that was submitted with no `done`. For the store's own threads. */
void diskq_wait(struct diskq *queue, struct disk_job *job);

/* Submits and waits. Returns whether every request succeeded. */
bool diskq_run(struct diskq *queue, struct disk_job *job);

/* Without threads: carries out one request. Returns false if none was queued. */
bool diskq_step(struct diskq *queue);

/* Between these, the calling thread's jobs do not wake the arbitral thread. They may nest. */
void diskq_batch_begin(void);
void diskq_batch_end(struct diskq *queue);
