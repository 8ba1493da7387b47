/* Taking in a disk in the place of a lost member. upkeep.c then fills it. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "storage/store/probe.h"

void store_rebuild(struct store *store, const char *path, store_started_fn *started, void *context)
{
    struct rebuild_request *request = &store->rebuild_request;
    const char *refusal = NULL;
    pthread_mutex_lock(&store->lock);
    if (!*path || strlen(path) >= sizeof request->path) {
        refusal = "the path of a disk must have 1 to 255 bytes";
    } else if (request->started) {
        refusal = "another disk is being examined; try again in a moment";
    } else {
        snprintf(request->path, sizeof request->path, "%s", path);
        request->started = started;
        request->context = context;
    }
    pthread_mutex_unlock(&store->lock);
    if (refusal)
        started(context, refusal);
    else
        chore_schedule(&store->keeper, 0);
}

static uint32_t lost_members(const struct store *store)
{
    return ((1U << store->raid.geometry.members) - 1) & ~raid_members_writable(&store->raid);
}

static bool check_replacement(struct store *store, struct probe *probe, char error[STORE_ERROR_MAX])
{
    if (probe_is_forbidden(probe, error))
        return false;
    if (probe->content == DISK_UNUSABLE)
        return store_refuse(error, "%s can't be used: %s", probe->path, strerror(probe->error));
    if (probe->content == DISK_LABELLED && probe->label.store_id != store->label.store_id)
        return store_refuse(error,
                            "%s belongs to another wisecache store, and was left alone: name "
                            "another disk, or delete or zero this one",
                            probe->path);
    uint64_t size = store->raid.geometry.member_bytes;
    int failure = probe_make_room(store, probe, size, MEMBER_CREATE);
    if (failure)
        return store_refuse(error, "%s can't be given %llu bytes: %s%s", probe->path,
                            (unsigned long long)size, strerror(failure),
                            failure == ENOENT ? "; is its file system mounted?" : "");
    return true;
}

static void take_in(struct store *store, unsigned slot, const struct probe *probe)
{
    store->member_ids[slot] = store_random(store);
    store->unlisted |= 1U << slot;
    pthread_mutex_lock(&store->lock);
    memcpy(store->paths[slot], probe->path, MEMBER_PATH_MAX);
    diskq_attach(store->queue, slot, probe->member, STORE_MEMBER_REBUILDING);
    walk_begin(store, &store->rebuild, NULL);
    commit_schedule(store, COMMIT_NOW);
    pthread_mutex_unlock(&store->lock);
    store_write_labels(store);
    store_write_memo(store);
    store_report(store, STORE_NOTICE, "rebuilding onto %s", probe->path);
}

static bool replace(struct store *store, const char *path, char error[STORE_ERROR_MAX])
{
    uint32_t rebuilding = raid_members_in(&store->raid, STORE_MEMBER_REBUILDING);
    uint32_t lost = lost_members(store);
    if (store->is_failed || raid_is_failed(&store->raid))
        return store_refuse(error, "too few disks are left to rebuild from: bring them back and "
                                   "restart, or delete them all to start empty");
    if (rebuilding) {
        const char *target = store->paths[__builtin_ctz(rebuilding)];
        return strcmp(target, path) == 0 || store_refuse(error, "%s is being rebuilt", target);
    }
    if (!lost)
        return store_refuse(error, "every disk is in order, so there is nothing to rebuild");

    /* The failed member may be its own replacement, so let go of its lock. */
    unsigned slot = __builtin_ctz(lost);
    diskq_attach(store->queue, slot, NULL, diskq_state(store->queue, slot));
    struct probe probe;
    bool is_fit = probe_disk(store, path, &probe) ? check_replacement(store, &probe, error)
                                                  : store_refuse(error, "not enough memory");
    if (is_fit)
        take_in(store, slot, &probe);
    probe_release(&probe);
    return is_fit;
}

static void answer_request(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct rebuild_request request = store->rebuild_request;
    store->rebuild_request.started = NULL;
    pthread_mutex_unlock(&store->lock);
    char error[STORE_ERROR_MAX] = "the store is closing";
    if (request.started)
        request.started(request.context,
                        !store->is_closing && replace(store, request.path, error) ? NULL : error);
}

/* Once per start, and not if the spare is a member already. */
static void call_on_spare(struct store *store)
{
    if (!store->spare_path[0] || store->spare_was_tried || store->is_closing || store->is_failed ||
        !lost_members(store))
        return;
    store->spare_was_tried = true;
    char error[STORE_ERROR_MAX];
    if (!replace(store, store->spare_path, error))
        store_report(store, STORE_ERROR, "the spare was not used: %s", error);
}

void replace_step(struct store *store)
{
    answer_request(store);
    call_on_spare(store);
}
