/*
 * Bringing the members into line with the configured disks.
 *
 * Space that is gained becomes free segments at once. Segments that are not on the members that
 * they should be on become misfits, whose records the reclaim thread moves. A member leaves, or is
 * cut short, only once a durable root has nothing on it. So a crash at any point merely pauses the
 * work.
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "storage/store/probe.h"

enum {
    MIB = 1024 * 1024
};

void store_set_disks(struct store *store, const struct store_options *options)
{
    struct listed_disks disks;
    const char *fault = listed_disks_read(&disks, options);
    if (fault) {
        store_report(store, STORE_ERROR, "the disks stay as they are: %s", fault);
        return;
    }
    pthread_mutex_lock(&store->lock);
    store->reshape.has_new_spare |= strcmp(disks.spare, store->reshape.disks.spare) != 0;
    store->reshape.disks = disks;
    store->reshape.is_due = true;
    pthread_mutex_unlock(&store->lock);
    background_thread_schedule(&store->commit_thread, 0);
}

bool reshape_space(struct store *store, const uint64_t wanted[STORE_MEMBERS_MAX])
{
    struct reshape *reshape = &store->reshape;
    struct space *space = &store->space;
    store_seal_stripes(store);
    memcpy(reshape->wanted, wanted, sizeof reshape->wanted);
    space_want_members(space, wanted);
    bool has_memory = space_fit(space);
    eviction_init(&store->eviction, space, &store->index);
    store->capacity = eviction_capacity(space);
    store->raid.unprotected |= space_unprotected(space);
    pressure_init(store);

    reshape->started_ms = store_now(store);
    reshape->progress.total_bytes = space->misfit_bytes;
    reshape->progress.running |= space->misfit_bytes > 0;
    background_thread_schedule(&store->reclaim_thread, 0);
    return has_memory;
}

/* Growing */

static bool is_size_allowed(const struct store *store, const char *path, uint64_t size,
                            char error[STORE_ERROR_MAX])
{
    uint64_t least = u64_max(geometry_member_bytes_min(&store->raid.geometry), MEMBER_BYTES_MIN);
    return (size >= least && size <= MEMBER_BYTES_MAX) ||
           store_refuse(error, "%s needs a size between %" PRIu64 "K and 64T", path, least / 1024);
}

static void join(struct store *store, unsigned slot, const struct probe *probe, uint64_t bytes)
{
    store->members[slot] = (struct member_record){store_random(store), bytes, 0};
    store_attach(store, slot, probe->member, STORE_MEMBER_ONLINE);
    pthread_mutex_lock(&store->lock);
    memcpy(store->paths[slot], probe->path, MEMBER_PATH_MAX);
    store->reconnect.lost_members[slot].failure = 0;
    store->reshape.wanted[slot] = bytes;
    store->reshape.has_new_member = store->reshape.progress.running = true;
    raid_set_members(&store->raid, store->raid.members | 1U << slot);
    pthread_mutex_unlock(&store->lock);
    store_write_labels(store);
    store_write_state_file(store); /* before any root, in case its line is taken out again */
    background_thread_schedule(&store->repair_thread, 0); /* it may be the first remote member */
    store_report(store, STORE_NOTICE, "disk %s has been added", probe->path);
}

static bool add(struct store *store, struct listed_disks *list, size_t disk,
                char error[STORE_ERROR_MAX])
{
    struct probe probe;
    bool is_fit =
        probe_disk(store, list->paths[disk], &probe) || store_refuse(error, "not enough memory");
    if (list->sizes[disk] == 0 && probe.member)
        list->sizes[disk] = probe.member->size;
    uint64_t bytes = listed_disks_usable_size(list, disk);
    bool is_unknown = !probe.member && bytes == 0 && probe.content != DISK_ABSENT;
    is_fit = is_fit && (is_unknown || is_size_allowed(store, probe.path, bytes, error)) &&
             store_prepare_disk(store, &probe, bytes, MEMBER_CREATE_WITH_FOLDERS, error) &&
             (probe_takes_writes(store, &probe, LANE_PROBE) ||
              store_refuse(error, "%s can't be written", probe.path));
    if (is_fit)
        join(store, __builtin_ctz(~store->raid.members), &probe, bytes);
    probe_release(&probe);
    return is_fit;
}

static bool enlarge(struct store *store, unsigned slot, struct member *member, uint64_t bytes,
                    char error[STORE_ERROR_MAX])
{
    const char *path = store->paths[slot];
    if (member->size < bytes && !member->methods->resize)
        return store_refuse(error, "%s has only %" PRIu64 " bytes", path, (uint64_t)member->size);
    int failure = member->size < bytes ? member->methods->resize(member, bytes) : 0;
    if (failure)
        return store_refuse(error, "%s can't be given %" PRIu64 " bytes: %s", path, bytes,
                            strerror(failure));
    store->members[slot].bytes = bytes;
    store_report(store, STORE_NOTICE, "disk %s has been enlarged to %" PRIu64 " MiB", path,
                 bytes / MIB);
    return true;
}

/* Shrinking */

/* So that its old root is never taken for the store's. Until it is blank, it keeps its label. */
static void erase(struct store *store, struct member *member)
{
    size_t size = u64_min(member->size, BLANK_BYTES) / BLOCK_BYTES * BLOCK_BYTES;
    struct disk_job *job = disk_job_new(2, size);
    if (!job)
        return;
    memset(job->buffer, 0, size);
    disk_job_add(job, DISK_WRITE, LANE_PROBE, BLOCK_BYTES, job->buffer, size - BLOCK_BYTES);
    uint64_t end = u64_max(member->size - size, BLOCK_BYTES);
    disk_job_add(job, DISK_WRITE, LANE_PROBE, end, job->buffer, member->size - end);
    diskq_attach(store->queue, LANE_PROBE, member, STORE_MEMBER_ONLINE);
    if (store_write_durably(store, job)) {
        disk_job_clear(job);
        disk_job_add(job, DISK_WRITE, LANE_PROBE, LABEL_BLOCK * BLOCK_BYTES, job->buffer,
                     BLOCK_BYTES);
        store_write_durably(store, job);
    }
    diskq_attach(store->queue, LANE_PROBE, NULL, STORE_MEMBER_MISSING);
    disk_job_free(job);
}

static void retire(struct store *store, unsigned slot, struct member *member)
{
    char path[MEMBER_PATH_MAX];
    store->members[slot] = (struct member_record){0};
    store->unlisted &= ~(1U << slot);
    pthread_mutex_lock(&store->lock);
    memcpy(path, store->paths[slot], sizeof path);
    memset(store->paths[slot], 0, sizeof path);
    raid_set_members(&store->raid, store->raid.members & ~(1U << slot));
    pthread_mutex_unlock(&store->lock);

    bool is_durable = commit_run(store, COMMIT_OPENING);
    if (!is_durable) { /* the durable root may still need it */
        pthread_mutex_lock(&store->lock);
        memcpy(store->paths[slot], path, sizeof path);
        raid_set_members(&store->raid, store->raid.members | 1U << slot);
        pthread_mutex_unlock(&store->lock);
        return;
    }
    store_attach(store, slot, NULL, STORE_MEMBER_MISSING);
    if (member)
        erase(store, member);
    store_report(store, STORE_NOTICE, "disk %s has been retired, and can be taken away", path);
}

static void cut_short(struct store *store, unsigned slot, struct member *member, uint64_t bytes)
{
    store->members[slot].bytes = bytes;
    if (commit_run(store, COMMIT_OPENING) && member && member->methods->resize)
        member->methods->resize(member, bytes);
}

/* The steps */

struct reshaping {
    struct listed_disks list;
    struct disk_plan plan;
    struct member *online[STORE_MEMBERS_MAX]; /* references */
};

/* A lost member whose line has another path now is looked for there. */
static void make_plan(struct store *store, struct reshaping *work)
{
    struct disk_plan *plan = &work->plan;
    uint32_t online = raid_members_in(&store->raid, STORE_MEMBER_ONLINE);
    pthread_mutex_lock(&store->lock);
    memcpy(plan->paths, store->paths, sizeof plan->paths);
    plan->unlisted = store->unlisted;
    plan->lost = store->raid.members & ~online;
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        plan->bytes[slot] = store->members[slot].bytes;
    disk_plan_match(plan, &work->list);
    store->unlisted &= plan->unlisted;

    EACH_SLOT (slot, store->raid.members) {
        int disk = plan->disks[slot];
        if (online >> slot & 1 && !work->online[slot] && store->disks[slot])
            work->online[slot] = member_hold(store->disks[slot]);
        if (work->online[slot] && work->online[slot]->methods->measure)
            work->online[slot]->methods->measure(work->online[slot]);
        if (disk >= 0 && work->list.sizes[disk] == 0)
            work->list.sizes[disk] =
                work->online[slot] ? work->online[slot]->size : plan->bytes[slot];
        if (disk >= 0 && !(raid_members_writable(&store->raid) >> slot & 1) &&
            !(plan->unlisted >> slot & 1))
            memcpy(store->paths[slot], work->list.paths[disk], MEMBER_PATH_MAX);
    }
    pthread_mutex_unlock(&store->lock);
    disk_plan_size(plan, &work->list);
}

/* Returns false, with the reason, at the first that fails. A full array retires first. */
static bool grow(struct store *store, struct reshaping *work, char error[STORE_ERROR_MAX])
{
    struct disk_plan *plan = &work->plan;
    EACH_SLOT (disk, plan->new_disks)
        if (__builtin_popcount(store->raid.members) < STORE_MEMBERS_MAX &&
            !add(store, &work->list, disk, error))
            return false;
    make_plan(store, work);
    EACH_SLOT (slot, store->raid.members & ~plan->retiring) {
        uint64_t bytes = plan->wanted[slot];
        if (bytes != plan->bytes[slot] && !is_size_allowed(store, plan->paths[slot], bytes, error))
            return false;
        if (bytes > plan->bytes[slot] && work->online[slot] &&
            !enlarge(store, slot, work->online[slot], bytes, error))
            return false;
    }
    return true;
}

static void tell_space(struct store *store, const struct disk_plan *plan)
{
    if (!store->reshape.has_new_member &&
        memcmp(plan->wanted, store->reshape.wanted, sizeof plan->wanted) == 0)
        return;
    EACH_SLOT (slot, plan->retiring)
        if (store->reshape.wanted[slot] > 0)
            store_report(store, STORE_NOTICE,
                         "retiring disk %s: its objects are being moved to the others",
                         plan->paths[slot]);
    pthread_mutex_lock(&store->lock);
    reshape_space(store, plan->wanted);
    store->reshape.has_new_member = false;
    store->reshape.progress.running = true;
    commit_schedule(store, COMMIT_SOON); /* once reclaiming has found room for the index log */
    pthread_mutex_unlock(&store->lock);
}

/* Returns whether all that was wanted is done. */
static bool shrink(struct store *store, const struct reshaping *work)
{
    pthread_mutex_lock(&store->lock);
    bool has_misfits = store->space.misfit_bytes > 0;
    pthread_mutex_unlock(&store->lock);
    EACH_SLOT (slot, has_misfits ? 0 : store->raid.members) {
        uint64_t bytes = work->plan.wanted[slot];
        if (bytes == 0 && !store->is_failed)
            retire(store, slot, work->online[slot]);
        else if (bytes < store->members[slot].bytes && !store->is_failed)
            cut_short(store, slot, work->online[slot], bytes);
    }
    return !has_misfits &&
           (store->root.unprotected == 0 || __builtin_popcount(store->raid.members) == 1);
}

/* A change is not reported as done until the root and the state file have it. */
static bool save_sizes(struct store *store)
{
    EACH_SLOT (slot, store->raid.members)
        if (store->root.members[slot].bytes != store->members[slot].bytes)
            return commit_run(store, COMMIT_OPENING);
    return true;
}

/* Nothing else changes while a member is lost: a blank disk might be that one, unmounted. */
static bool advance(struct store *store, struct reshaping *work)
{
    struct disk_plan *plan = &work->plan;
    char error[STORE_ERROR_MAX];
    make_plan(store, work);
    bool is_blocked = plan->lost & ~plan->retiring;
    if (!is_blocked && !store->reshape.has_failed && !grow(store, work, error)) {
        store->reshape.has_failed = true;
        store_report(store, STORE_ERROR, "the disks can't be changed as configured: %s", error);
    }
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        uint64_t bytes = store->members[slot].bytes;
        if (is_blocked)
            plan->wanted[slot] = store->reshape.wanted[slot];
        else
            plan->wanted[slot] =
                store->reshape.has_failed ? bytes : u64_min(plan->wanted[slot], bytes);
    }
    tell_space(store, plan);
    if (is_blocked || !shrink(store, work) || !save_sizes(store))
        return false;

    pthread_mutex_lock(&store->lock);
    store->reshape.progress.completed += store->reshape.progress.running;
    store->reshape.progress.running = false;
    pthread_mutex_unlock(&store->lock);
    bool is_done = !plan->new_disks || store->reshape.has_failed;
    if (!is_done) /* a slot has just become free */
        background_thread_schedule(&store->commit_thread, 0);
    return is_done;
}

void reshape_step(struct store *store)
{
    struct reshape *reshape = &store->reshape;
    pthread_mutex_lock(&store->lock);
    bool is_due =
        (reshape->is_due || reshape->is_unfinished) && !store->is_failed && !store->is_closing;
    struct reshaping *work = is_due ? calloc(1, sizeof *work) : NULL;
    if (work) {
        work->list = reshape->disks;
        reshape->has_failed &= !reshape->is_due;
        store->spare_was_tried &= !reshape->has_new_spare;
        reshape->is_due = reshape->has_new_spare = false;
    }
    pthread_mutex_unlock(&store->lock);
    if (!work)
        return;
    reshape->is_unfinished = !advance(store, work);
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++)
        member_release(work->online[slot]);
    free(work);
}
