#include "storage/diskq/job.h"

#include <errno.h>

/* Direct I/O needs whole pages, and a large buffer can spare one to have them. */
enum {
    PAGE_BYTES = 4096,
    PAGED_BUFFER_MIN = 32 * PAGE_BYTES
};

struct disk_job *disk_job_new(size_t requests_max, size_t buffer_size)
{
    size_t front = sizeof(struct disk_job) + requests_max * sizeof(struct disk_request);
    size_t alignment = buffer_size >= PAGED_BUFFER_MIN ? PAGE_BYTES : DISK_BUFFER_ALIGNMENT;
    struct blob *memory = blob_new(front + alignment + buffer_size);
    if (!memory)
        return NULL;
    struct disk_job *job = (struct disk_job *)memory->bytes;
    uint8_t *buffer = (uint8_t *)memory->bytes + front;
    buffer += -(uintptr_t)buffer % alignment;
    *job = (struct disk_job){.memory = memory, .buffer = buffer};
    return job;
}

void disk_job_free(struct disk_job *job)
{
    if (job)
        blob_release(job->memory);
}

struct disk_request *disk_job_add(struct disk_job *job, enum disk_operation operation,
                                  unsigned lane, uint64_t offset, uint8_t *data, size_t size)
{
    struct disk_request *request = &job->requests[job->count++];
    *request = (struct disk_request){
        .operation = operation,
        .lane = lane,
        .offset = offset,
        .data = data,
        .size = size,
        .job = job,
    };
    return request;
}

void disk_job_clear(struct disk_job *job)
{
    job->count = 0;
}

bool disk_job_is_still_in_use(const struct disk_job *job)
{
    for (size_t i = 0; i < job->count; i++)
        if (job->requests[i].error == ETIMEDOUT)
            return true;
    return false;
}

bool disk_job_succeeded(const struct disk_job *job)
{
    for (size_t i = 0; i < job->count; i++)
        if (job->requests[i].error)
            return false;
    return true;
}
