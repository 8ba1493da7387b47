/* Writing what lies outside the segments: labels, roots and the state file. */
#include <string.h>

#include "storage/store/internal.h"

static struct label label_of(const struct store *store, unsigned slot)
{
    struct label label = store->label;
    label.slot = slot;
    label.member_id = store->members[slot].id;
    label_seal(&label);
    return label;
}

/* A job with `size` zeroed bytes for each member. */
static struct disk_job *job_for_members(const struct store *store, size_t size)
{
    size_t members = 32 - __builtin_clz(store->raid.members);
    struct disk_job *job = disk_job_new(members, members * size);
    if (job)
        memset(job->buffer, 0, members * size);
    return job;
}

static void write_to_members(struct store *store, struct disk_job *job, uint64_t block, size_t size)
{
    disk_job_clear(job);
    EACH_SLOT (slot, store->raid.members)
        disk_job_add(job, DISK_WRITE, slot, block * BLOCK_BYTES, job->buffer + slot * size, size);
    diskq_run(store->queue, job);
}

bool store_write_labels(struct store *store)
{
    struct disk_job *job = job_for_members(store, BLOCK_BYTES);
    if (!job)
        return false;
    EACH_SLOT (slot, store->raid.members)
        *(struct label *)(job->buffer + (size_t)slot * BLOCK_BYTES) = label_of(store, slot);
    write_to_members(store, job, LABEL_BLOCK, BLOCK_BYTES);
    disk_job_free(job);
    return raid_flush(&store->raid);
}

/*
 * The same root goes to both slots, one after the other. A crash tears only one, and damage to one
 * does not uncover an earlier root, which would undo removals that have been acknowledged.
 */
bool store_write_root(struct store *store, const void *root, size_t used)
{
    size_t size = u64_divide_up(SECTOR_BYTES + used, BLOCK_BYTES) * BLOCK_BYTES;
    struct disk_job *job = job_for_members(store, size);
    if (!job)
        return false;
    EACH_SLOT (slot, store->raid.members) {
        *(struct label *)(job->buffer + slot * size) = label_of(store, slot);
        memcpy(job->buffer + slot * size + SECTOR_BYTES, root, used);
    }

    write_to_members(store, job, ROOT_BLOCK, size);
    bool flushed = raid_flush(&store->raid);
    if (flushed)
        write_to_members(store, job, ROOT_BLOCK + ROOT_SLOT_BLOCKS, size);
    disk_job_free(job);
    return flushed && raid_flush(&store->raid);
}

bool store_write_durably(struct store *store, struct disk_job *job)
{
    diskq_run(store->queue, job);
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
    struct state_file *state_file = &store->state_file;
    state_file->label = store->label;
    state_file->unlisted = store->unlisted;
    memcpy(state_file->paths, store->paths, sizeof state_file->paths);
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        state_file->member_bytes[slot] = store->root.members[slot].bytes;
    state_file_seal(state_file);

    struct disk_job *job = disk_job_new(1, sizeof *state_file);
    if (!job)
        return;
    memcpy(job->buffer, state_file, sizeof *state_file);
    disk_job_add(job, DISK_WRITE, LANE_STATE_FILE, 0, job->buffer, sizeof *state_file);
    store_write_durably(store, job);
    disk_job_free(job);
}
