/*
 * A job: requests to members that complete together, and the memory that they transfer.
 *
 * A request that hangs is given up with ETIMEDOUT while the kernel may still touch its bytes. They
 * therefore always lie in the job's own buffer, which lives until that request returns.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/blob.h"
#include "base/list.h"

enum {
    DISK_BUFFER_ALIGNMENT = 64
};

enum disk_operation {
    DISK_READ,            /* somebody is waiting: goes before the other kinds */
    DISK_READ_BACKGROUND, /* queues with the writes */
    DISK_WRITE,
    DISK_FLUSH,
};

struct disk_request {
    enum disk_operation operation;
    unsigned lane;
    uint64_t offset;
    uint8_t *data;
    size_t size;
    bool is_uncached; /* it should go past the page cache; not for a DISK_READ */
    void *context;    /* the submitter's */
    int error;       /* the result: 0, an errno value, or ENODEV if the lane has no usable member */
    bool has_waited; /* also a result: a DISK_READ was not answered from the page cache */

    /* The queue's. */
    struct list link;
    struct disk_job *job;
    struct disk_worker *worker;
    uint64_t started_ms;
    size_t written; /* of a write that goes in pieces */
};

struct disk_job {
    void (*done)(struct disk_job *job);
    void *context;
    uint8_t *buffer; /* uninitialised, and aligned to DISK_BUFFER_ALIGNMENT */
    struct blob *memory;
    size_t unfinished;
    size_t count;
    struct disk_request requests[];
};

/* Returns NULL when memory is short. */
struct disk_job *disk_job_new(size_t requests_max, size_t buffer_size);

/*
 * Jobs that share one allocation, until the last is freed. Large buffers get huge pages, which
 * spare direct I/O the pinning of every block. `buffer_size` is a whole number of blocks.
 */
bool disk_jobs_new(struct disk_job *jobs[], size_t count, size_t requests_max, size_t buffer_size);

/* Accepts NULL. */
void disk_job_free(struct disk_job *job);

struct disk_request *disk_job_add(struct disk_job *job, enum disk_operation operation,
                                  unsigned lane, uint64_t offset, uint8_t *data, size_t size);

/* Forgets the requests of a completed job and keeps its buffer. */
void disk_job_clear(struct disk_job *job);

/* Whether a request that was given up may still be using the buffer. */
bool disk_job_is_still_in_use(const struct disk_job *job);

bool disk_job_succeeded(const struct disk_job *job);
