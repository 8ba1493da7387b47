/* Writing what lies outside the rings: labels, roots, doubts and the state file. */
#include <string.h>

#include "storage/store/internal.h"

static struct label label_of(const struct store *store, unsigned slot)
{
    struct label label = store->label;
    label.slot = slot;
    label.member_id = store->member_ids[slot];
    label_seal(&label);
    return label;
}

/* A job with `size` zeroed bytes for each member. */
static struct disk_job *job_for_members(const struct store *store, size_t size)
{
    size_t members = store->raid.geometry.members;
    struct disk_job *job = disk_job_new(members + 1, members * size);
    if (job)
        memset(job->buffer, 0, members * size);
    return job;
}

static void write_to_members(struct store *store, struct disk_job *job, uint64_t block, size_t size)
{
    disk_job_clear(job);
    for (unsigned slot = 0; slot < store->raid.geometry.members; slot++)
        disk_job_add(job, DISK_WRITE, slot, block * BLOCK_BYTES, job->buffer + slot * size, size);
    diskq_run(store->queue, job);
}

bool store_write_labels(struct store *store)
{
    struct disk_job *job = job_for_members(store, BLOCK_BYTES);
    if (!job)
        return false;
    for (size_t slot = 0; slot < store->raid.geometry.members; slot++)
        *(struct label *)(job->buffer + slot * BLOCK_BYTES) = label_of(store, slot);
    write_to_members(store, job, LABEL_BLOCK, BLOCK_BYTES);
    disk_job_free(job);
    return raid_flush(&store->raid);
}

/*
 * The same root goes to both slots, one after the other. A crash tears only one, and damage to one
 * does not uncover an earlier root, which would undo removals that have been acknowledged.
 */
bool store_write_root(struct store *store)
{
    const struct geometry *geometry = &store->raid.geometry;
    size_t used = root_size(&store->root, geometry);
    size_t size = u64_divide_up(SECTOR_BYTES + used, BLOCK_BYTES) * BLOCK_BYTES;
    struct disk_job *job = job_for_members(store, size);
    if (!job)
        return false;
    root_seal(&store->root, geometry);
    for (size_t slot = 0; slot < geometry->members; slot++) {
        *(struct label *)(job->buffer + slot * size) = label_of(store, slot);
        memcpy(job->buffer + slot * size + SECTOR_BYTES, &store->root, used);
    }

    write_to_members(store, job, ROOT_BLOCK, size);
    bool flushed = raid_flush(&store->raid);
    if (flushed)
        write_to_members(store, job, ROOT_BLOCK + ROOT_SLOT_BLOCKS, size);
    disk_job_free(job);
    return flushed && raid_flush(&store->raid);
}

/* Flushes the lanes that the job has written to. Returns whether any of them took it all. */
static bool flush_written(struct store *store, struct disk_job *job)
{
    for (size_t i = 0; i < job->count; i++)
        job->requests[i] = (struct disk_request){DISK_FLUSH, job->requests[i].lane, .job = job};
    diskq_run(store->queue, job); /* a lane whose write failed has no usable member now */
    for (size_t i = 0; i < job->count; i++)
        if (job->requests[i].error == 0)
            return true;
    return false;
}

void store_write_state_file(struct store *store)
{
    struct disk_job *job = disk_job_new(1, sizeof(struct state_file));
    if (!job)
        return;
    struct state_file *state_file = (struct state_file *)job->buffer;
    *state_file =
        (struct state_file){store->label, .unlisted = store->unlisted,
                            .lineage = store->root.lineage, .sequence = store->root.sequence};
    memcpy(state_file->paths, store->paths, sizeof state_file->paths);
    state_file->lost_blocks = store->saved_lost_blocks = store->lost_blocks;
    state_file_seal(state_file);
    disk_job_add(job, DISK_WRITE, LANE_STATE_FILE, 0, job->buffer, sizeof *state_file);
    diskq_run(store->queue, job);
    flush_written(store, job);
    disk_job_free(job);
}

bool store_write_doubts(struct store *store, const struct doubt_note *note)
{
    struct disk_job *job = job_for_members(store, BLOCK_BYTES);
    if (!job)
        return false;
    if (note)
        memcpy(job->buffer, note, sizeof *note);
    for (unsigned slot = 0; slot < store->raid.geometry.members; slot++)
        disk_job_add(job, DISK_WRITE, slot, DOUBT_BLOCK * BLOCK_BYTES, job->buffer, BLOCK_BYTES);
    disk_job_add(job, DISK_WRITE, LANE_STATE_FILE, STATE_FILE_DOUBT_BLOCK * BLOCK_BYTES,
                 job->buffer, BLOCK_BYTES);
    diskq_run(store->queue, job);
    bool durable = flush_written(store, job);
    disk_job_free(job);
    return durable;
}
