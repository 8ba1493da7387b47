/*
 * Ordinary reads: one request for each run of blocks, or one per other member if its own is lost
 * or late.
 */
#include "storage/raid/raid.h"

#include "base/numbers.h"

struct block_run {
    uint64_t row;
    unsigned member, blocks;
    bool is_lost;
};

static void add_run(const struct raid *raid, struct disk_job *job, const struct block_run *run,
                    uint8_t *target, uint8_t **scratch)
{
    uint64_t offset = raid_offset(raid, RING_LOG, run->row);
    size_t size = (size_t)run->blocks * BLOCK_BYTES;
    if (!run->is_lost) {
        disk_job_add(job, DISK_READ, run->member, offset, target, size);
        return;
    }
    for (unsigned member = 0; member < raid->geometry.members; member++) {
        if (member != run->member) {
            disk_job_add(job, DISK_READ, member, offset, *scratch, size)->context = target;
            *scratch += size;
        }
    }
}

uint32_t raid_member_avoided(const struct raid *raid)
{
    uint32_t late = diskq_pace(raid->queue)->late, everyone = (1U << raid->geometry.members) - 1;
    return late && raid_members_readable(raid) == everyone ? 1U << __builtin_ctz(late) : 0;
}

struct disk_job *raid_read_begin(const struct raid *raid, uint64_t address, unsigned count)
{
    assert(count >= 1 && count <= RAID_READ_BLOCKS_MAX);
    struct block_run runs[RAID_READ_BLOCKS_MAX];
    size_t run_count = 0, requests = 0, blocks = count;
    uint32_t avoided = raid_member_avoided(raid);
    uint32_t readable = avoided ? ~avoided : raid_members_readable(raid);
    for (unsigned done = 0; done < count;) {
        struct raid_place place = raid_locate(raid, address + done);
        struct block_run *run = &runs[run_count++];
        run->row = place.row;
        run->member = raid_member(raid, place.row, place.column);
        run->blocks = u64_min(place.run, count - done);
        run->is_lost = raid->geometry.members > 1 && !(readable >> run->member & 1);
        requests += run->is_lost ? raid->columns : 1;
        blocks += run->is_lost ? run->blocks * raid->columns : 0;
        done += run->blocks;
    }

    struct disk_job *job = disk_job_new(requests, blocks * BLOCK_BYTES);
    if (!job)
        return NULL;
    uint8_t *target = job->buffer, *scratch = target + (size_t)count * BLOCK_BYTES;
    for (size_t i = 0; i < run_count; i++) {
        add_run(raid, job, &runs[i], target, &scratch);
        target += (size_t)runs[i].blocks * BLOCK_BYTES;
    }
    return job;
}

static void reconstruct_lost_runs(const struct raid *raid, const struct disk_job *job)
{
    for (size_t i = 0; i < job->count;) {
        const struct disk_request *first = &job->requests[i];
        if (!first->context) {
            i++;
            continue;
        }
        uint8_t *sources[STORE_MEMBERS_MAX];
        for (unsigned column = 0; column < raid->columns; column++)
            sources[column] = job->requests[i++].data;
        block_xor(first->context, sources, raid->columns, first->size);
    }
}

bool raid_read_end(const struct raid *raid, struct disk_job *job, uint64_t address, unsigned count)
{
    if (!disk_job_succeeded(job))
        return false;
    reconstruct_lost_runs(raid, job);
    for (unsigned i = 0; i < count; i++) {
        /* Not the block's own row, but one of its stripe and therefore of its epoch. */
        uint64_t row = (address + i) / raid->columns;
        uint8_t *block = job->buffer + (size_t)i * BLOCK_BYTES;
        if (!raid_block_is_right(raid, RING_LOG, row, address + i, block))
            return false;
    }
    return true;
}
