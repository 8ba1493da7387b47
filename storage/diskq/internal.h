/* Shared by lanes.c, which decides what runs next, and threads.c, which runs it. */
#pragma once

#include <semaphore.h>

#include "storage/diskq/diskq.h"

struct lane_pace {
    uint64_t worst_ms, worst_until_ms; /* the longest recent request, and when it is forgotten */
    uint64_t stalled_until_ms;
    uint64_t slow_ms, last_slow_ms; /* time spent in slow requests, and when that last grew */
    bool was_quick;                 /* the latest request */
    uint64_t read_until_ms;         /* reads have had to wait for the device */
    uint64_t congested_until_ms;    /* writes have been slow */
    uint64_t no_pieces_until_ms;    /* a piece was so slow that its size can't be the reason */
    uint64_t no_direct_until_ms;    /* a direct write was slow */
};

struct disk_lane {
    struct lane_pace pace;
    struct member *member;
    _Atomic enum store_member_state state;
    atomic_bool is_read_only; /* see diskq_is_read_only */
    struct list reads;        /* that have to wait for the device */
    struct list writes;       /* with flushes and background reads */
    struct list active;
    unsigned active_reads, active_writes; /* flushes count as neither */
    unsigned reads_in_a_row, read_errors_in_a_row, slow_tries_in_a_row;
    uint64_t no_tries_until_ms;
    uint64_t reads_done, writes_done, bytes_read, bytes_written, errors;
};

enum {
    JOINED_MAX = 8 /* direct writes that one call makes */
};

struct disk_worker {
    struct diskq *queue;
    struct list link;
    sem_t wake;

    /* What it is doing. It works from `copy`, as the request itself goes if it is given up. */
    struct disk_request *request;
    struct disk_request copy;
    struct disk_request *joined[JOINED_MAX]; /* the first is `request` */
    struct iovec parts[JOINED_MAX];
    size_t joined_count;
    struct member *member;
    unsigned run_length; /* reads tried in a row without blocking; 0 for any other request */
    bool is_lone_piece;  /* of a write, begun while the lane had nothing else under way */
    struct blob *orphan; /* the memory of the request, once that has been given up */
};

struct diskq {
    struct diskq_options options;
    pthread_mutex_t lock; /* over everything here, and never held across I/O */
    pthread_cond_t arbiter_wake, job_finished;

    struct disk_lane lanes[LANE_COUNT];
    uint32_t members;
    unsigned next_lane;
    size_t queued; /* requests in the lanes' reads and writes */

    /* Reads that the page cache may hold. One worker tries a whole run of them. */
    struct list untried;
    size_t untried_bytes;
    unsigned runners;
    uint64_t last_try_ms;

    struct diskq_pace pace;
    uint64_t reviewed_ms;

    pthread_t arbiter;
    struct list idle;
    unsigned workers, busy_workers; /* neither counts those that hang */
    unsigned references;            /* the owner and every worker */
    bool stopping;
};

/* What is left to do once the lock has been released. */
struct disk_outcome {
    struct disk_job *completed[JOINED_MAX];
    size_t completed_count;
    unsigned lane;
    int failure; /* why the lane's member has just failed, or 0 */
};

/* After this long in one read that should not block, a run gets another worker. */
enum {
    RUN_STALL_MS = 10
};

/* These need the lock. */
void lanes_add(struct diskq *queue, struct disk_request *request);
bool lanes_need_worker(struct diskq *queue, uint64_t now);
bool lanes_assign(struct diskq *queue, struct disk_worker *worker, uint64_t now);
struct disk_outcome lanes_finish(struct diskq *queue, struct disk_worker *worker, int error,
                                 uint64_t now);
/* Returns the request that will be overdue first, or NULL. */
struct disk_request *lanes_most_urgent(struct diskq *queue, uint64_t *deadline_ms);
void lanes_restart_clocks(struct diskq *queue, uint64_t now);

/* pace.c; these need the lock too. */
/* Takes in how long a request has taken, or has been active so far. */
void pace_note(struct diskq *queue, const struct disk_request *request, uint64_t now);
/* Whether the lane's writes go in pieces, and give way to its reads. */
bool pace_is_contended(const struct disk_lane *lane, uint64_t now);
/* Not for a while after a slow one, so that the page cache absorbs the burst. */
bool pace_allows_direct(const struct disk_lane *lane, uint64_t now);
/* Brings `queue->pace` up to date, if that is due. Returns whether it was. */
bool pace_review(struct diskq *queue, uint64_t now);
uint64_t pace_next_review(const struct diskq *queue);
