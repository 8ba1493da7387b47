#include "storage/diskq/job.h"

#include <errno.h>
#include <sys/mman.h>

/* Direct I/O needs whole pages, and a large buffer can spare one to have them. */
enum {
    PAGE_BYTES = 4096,
    PAGED_BUFFER_MIN = 32 * PAGE_BYTES,
    HUGE_PAGE_BYTES = 2 * 1024 * 1024,
    HUGE_BUFFERS_MIN = 2 * HUGE_PAGE_BYTES,
};

static size_t alignment_for(size_t count, size_t buffer_size)
{
    if (count > 1 && count * buffer_size >= HUGE_BUFFERS_MIN)
        return HUGE_PAGE_BYTES;
    return buffer_size >= PAGED_BUFFER_MIN ? PAGE_BYTES : DISK_BUFFER_ALIGNMENT;
}

bool disk_jobs_new(struct disk_job *jobs[], size_t count, size_t requests_max, size_t buffer_size)
{
    size_t front = sizeof(struct disk_job) + requests_max * sizeof(struct disk_request);
    size_t alignment = alignment_for(count, buffer_size);
    struct blob *memory = blob_new(alignment + count * (front + buffer_size));
    if (!memory)
        return false;
    uint8_t *buffers = (uint8_t *)memory->bytes + count * front;
    buffers += -(uintptr_t)buffers % alignment;
    if (alignment == HUGE_PAGE_BYTES)
        madvise(buffers, count * buffer_size, MADV_HUGEPAGE); /* small ones are only slower */
    for (size_t i = 0; i < count; i++) {
        jobs[i] = (struct disk_job *)(memory->bytes + i * front);
        *jobs[i] = (struct disk_job){.memory = i == 0 ? memory : blob_hold(memory),
                                     .buffer = buffers + i * buffer_size};
    }
    return true;
}

struct disk_job *disk_job_new(size_t requests_max, size_t buffer_size)
{
    struct disk_job *job;
    return disk_jobs_new(&job, 1, requests_max, buffer_size) ? job : NULL;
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
