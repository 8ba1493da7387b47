/*
 * Ordinary reads: one request for each run of blocks, or one per other member if its own is lost
 * or late.
 */
#include "storage/raid/raid.h"

#include "base/numbers.h"

struct block_run {
    uint64_t offset;
    uint16_t blocks;
    uint16_t others; /* the rest of its row's members, if it has to be reconstructed from them */
    uint8_t member;
};

static void add_run(struct disk_job *job, const struct block_run *run, uint8_t *target,
                    uint8_t **scratch)
{
    size_t size = (size_t)run->blocks * BLOCK_BYTES;
    if (!run->others)
        disk_job_add(job, DISK_READ, run->member, run->offset, target, size);
    EACH_SLOT (slot, run->others) {
        disk_job_add(job, DISK_READ, slot, run->offset, *scratch, size)->context = target;
        *scratch += size;
    }
}

static struct block_run run_at(const struct raid_place *place, unsigned blocks, uint32_t readable)
{
    const struct stripe *stripe = &place->stripe;
    struct block_run run = {stripe_offset(stripe, place->row), u64_min(place->run, blocks), 0,
                            stripe->members[place->column]};
    for (unsigned column = 0; !(readable >> run.member & 1) && column < stripe->width; column++)
        run.others |= (column != place->column) << stripe->members[column];
    return run;
}

uint32_t raid_member_avoided(const struct raid *raid)
{
    uint32_t late = diskq_pace(raid->queue)->late;
    return late && raid_members_readable(raid) == raid->members ? 1U << __builtin_ctz(late) : 0;
}

struct disk_job *raid_read_begin(const struct raid *raid, uint64_t address, unsigned count)
{
    assert(count >= 1 && count <= RAID_READ_BLOCKS_MAX);
    struct block_run runs[RAID_READ_BLOCKS_MAX];
    size_t run_count = 0, requests = 0, blocks = count;
    uint32_t avoided = raid_member_avoided(raid);
    uint32_t readable = avoided ? ~avoided : raid_members_readable(raid);
    for (unsigned done = 0; done < count;) {
        struct raid_place place;
        if (!raid_locate(raid, address + done, &place))
            return NULL;
        struct block_run run = runs[run_count++] = run_at(&place, count - done, readable);
        requests += u64_max(__builtin_popcount(run.others), 1);
        blocks += (size_t)run.blocks * __builtin_popcount(run.others);
        done += run.blocks;
    }

    struct disk_job *job = disk_job_new(requests, blocks * BLOCK_BYTES);
    if (!job)
        return NULL;
    uint8_t *target = job->buffer, *scratch = target + (size_t)count * BLOCK_BYTES;
    for (size_t i = 0; i < run_count; i++) {
        add_run(job, &runs[i], target, &scratch);
        target += (size_t)runs[i].blocks * BLOCK_BYTES;
    }
    return job;
}

static void reconstruct_lost_runs(const struct disk_job *job)
{
    for (size_t i = 0; i < job->count;) {
        const struct disk_request *first = &job->requests[i];
        uint8_t *sources[STORE_MEMBERS_MAX];
        size_t count = 0;
        do
            sources[count++] = job->requests[i++].data;
        while (first->context && i < job->count && job->requests[i].context == first->context);
        if (first->context)
            block_xor(first->context, sources, count, first->size);
    }
}

bool raid_read_end(const struct raid *raid, struct disk_job *job, uint64_t address, unsigned count)
{
    if (!disk_job_succeeded(job))
        return false;
    reconstruct_lost_runs(job);
    for (size_t i = 0; i < count; i++)
        if (!raid_block_is_right(raid, address + i, job->buffer + i * BLOCK_BYTES))
            return false;
    return true;
}
