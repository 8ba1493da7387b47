/* Taking in a disk in place of a lost member, or that member again. row_pass.c then fills it. */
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
        request->awaits_probe = true;
    }
    pthread_mutex_unlock(&store->lock);
    if (refusal)
        started(context, refusal);
    else
        background_thread_schedule(&store->reconnect.thread, 0);
}

static uint32_t lost_members(const struct store *store)
{
    return store->raid.members & ~raid_members_writable(&store->raid);
}

/* No lock keeps a member that is reached by another address from passing for a replacement. */
static bool is_member_in_service(const struct store *store, const struct probe *probe)
{
    unsigned slot = probe->label.slot;
    return probe->content == DISK_LABELLED && probe->member && probe->member->methods->connection &&
           !(lost_members(store) >> slot & 1) && probe->label.member_id == store->members[slot].id;
}

bool store_prepare_disk(struct store *store, struct probe *probe, uint64_t size,
                        enum member_open_mode mode, char error[STORE_ERROR_MAX])
{
    if (probe_is_forbidden(probe, error))
        return false;
    if (probe->content == DISK_UNUSABLE)
        return store_refuse(error, "%s can't be used: %s", probe->path, probe_problem(probe));
    if (probe->content == DISK_LABELLED && probe->label.store_id != store->label.store_id)
        return store_refuse(error,
                            "%s belongs to another wisecache store, and was left alone: name "
                            "another disk, or delete or zero this one",
                            probe->path);
    if (is_member_in_service(store, probe))
        return store_refuse(error, "%s holds another member of this array, and was left alone",
                            probe->path);
    if (probe->member && probe->member->methods->connection && probe->member->size < size)
        return store_refuse(error, "%s has only %llu bytes, and a member needs %llu", probe->path,
                            (unsigned long long)probe->member->size, (unsigned long long)size);
    int failure = probe_make_room(store, probe, size, mode);
    if (failure)
        return store_refuse(error, "%s can't be given %llu bytes: %s%s", probe->path,
                            (unsigned long long)size, strerror(failure),
                            failure == ENOENT ? "; is its file system mounted?" : "");
    return true;
}

/* `since` is the commit up to which it has everything already. */
static void take_in(struct store *store, unsigned slot, const struct probe *probe, uint64_t since)
{
    store->members[slot].synced = since;
    if (since == 0)
        store->members[slot].id = store_random(store);
    if (!paths_are_same(store->paths[slot], probe->path))
        store->unlisted |= 1U << slot;
    pthread_mutex_lock(&store->lock);
    memcpy(store->paths[slot], probe->path, MEMBER_PATH_MAX);
    store->reconnect.lost_members[slot].failure = 0;
    pthread_mutex_unlock(&store->lock);
    store_attach(store, slot, probe->member, STORE_MEMBER_REBUILDING);

    pthread_mutex_lock(&store->lock);
    rebuild_begin(store, slot, since, 0);
    commit_schedule(store, COMMIT_NOW);
    pthread_mutex_unlock(&store->lock);
    background_thread_schedule(&store->reconnect.thread, 0); /* it may be the first remote member */
    store_write_labels(store);
    store_write_state_file(store);
    store->salvage.is_written |= doubt_note_is_valid(&probe->doubt_note, store->label.store_id);
    salvage_clear(store);
    store_report(store, STORE_NOTICE,
                 since ? "disk %s is back, and is catching up" : "rebuilding onto %s", probe->path);
}

/* `probe` is NULL if memory was too short to examine the disk, or there was no need. */
static bool replace(struct store *store, const char *path, struct probe *probe, bool may_catch_up,
                    char error[STORE_ERROR_MAX])
{
    uint32_t rebuilding = raid_members_in(&store->raid, STORE_MEMBER_REBUILDING);
    uint32_t lost = lost_members(store);
    if (store->is_failed || raid_is_failed(&store->raid))
        return store_refuse(error,
                            "too few disks are left to rebuild from: bring them back, or stop "
                            "wisecache and delete them all to start empty");
    if (rebuilding) {
        const char *target = store->paths[__builtin_ctz(rebuilding)];
        return strcmp(target, path) == 0 || store_refuse(error, "%s is being rebuilt", target);
    }
    /* The operator who has just put a disk right can't know that it has been taken in already. */
    EACH_SLOT (slot, lost ? 0 : store->retaken)
        if (paths_are_same(store->paths[slot], path))
            return true;
    if (!lost)
        return store_refuse(error, "every disk is in order, so there is nothing to rebuild");
    if (!probe)
        return store_refuse(error, "not enough memory");

    unsigned slot = __builtin_ctz(lost);
    uint64_t bytes = store->members[slot].bytes;
    bool is_whole = may_catch_up && probe->member && probe->member->size >= bytes;
    if (!store_prepare_disk(store, probe, bytes, MEMBER_CREATE, error))
        return false;
    take_in(store, slot, probe, is_whole ? probe_synced(probe, &store->root, slot) : 0);
    store->retaken = (uint32_t)may_catch_up << slot;
    return true;
}

static void answer_request(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct rebuild_request request = store->rebuild_request;
    bool is_ready = request.started && !request.awaits_probe;
    if (is_ready)
        store->rebuild_request = (struct rebuild_request){0};
    pthread_mutex_unlock(&store->lock);
    if (!is_ready)
        return;
    char error[STORE_ERROR_MAX] = "the store is closing";
    bool has_started =
        !store->is_closing && replace(store, request.path, request.found, false, error);
    probe_free(request.found);
    request.started(request.context, has_started ? NULL : error);
}

/* Members that come back */

static struct probe *found_for(struct store *store, unsigned slot)
{
    pthread_mutex_lock(&store->lock);
    struct probe *found = store->reconnect.lost_members[slot].found;
    pthread_mutex_unlock(&store->lock);
    return found;
}

/* The same reason is logged only once. */
static void turn_down(struct store *store, unsigned slot, const struct probe *found,
                      const char *reason)
{
    char *complaint = store->reconnect.lost_members[slot].complaint;
    if (strcmp(complaint, reason) != 0)
        store_report(store, STORE_WARNING, "still waiting for a lost disk: %s", reason);
    snprintf(complaint, STORE_ERROR_MAX, "%s", reason);
    reconnect_dismiss(store, slot, found->member ? RECONNECT_REFUSED_MS : RECONNECT_RETRY_MS);
}

/* A local disk that is blank or absent may only be unmounted, and nothing is written there. */
static bool may_be_taken_unasked(const struct probe *found)
{
    return nbd_url_is_meant(found->path) || found->content == DISK_LABELLED;
}

static void rebuild_returned(struct store *store)
{
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        struct probe *found = found_for(store, slot);
        char error[STORE_ERROR_MAX];
        if (!found)
            continue;
        if (!(lost_members(store) >> slot & 1) || strcmp(found->path, store->paths[slot]) != 0)
            reconnect_dismiss(store, slot, 0); /* another disk has taken its place meanwhile */
        else if (!may_be_taken_unasked(found) || store->reshape.wanted[slot] == 0)
            reconnect_dismiss(store, slot,
                              found->member ? RECONNECT_REFUSED_MS : RECONNECT_RETRY_MS);
        else if (replace(store, found->path, found, true, error))
            reconnect_note_taken(store, slot);
        else
            turn_down(store, slot, found, error);
    }
}

/* Returns NULL unless a disk of this store has been found for the slot, and is still there. */
static struct member *returned_disk(struct store *store, unsigned slot)
{
    struct probe *found = found_for(store, slot);
    if (!found)
        return NULL;
    const struct member_connection *connection =
        found->member ? found->member->methods->connection : NULL;
    if (lost_members(store) >> slot & 1 && found->content == DISK_LABELLED && found->root &&
        !(connection && connection->fault(found->member)))
        return found->member;
    reconnect_dismiss(store, slot, RECONNECT_RETRY_MS);
    return NULL;
}

/* Those that are back stay open until there are enough. */
static void resume_with_returned(struct store *store)
{
    struct member *disks[STORE_MEMBERS_MAX] = {0};
    uint32_t returned = 0, in_service = raid_members_writable(&store->raid);
    for (unsigned slot = 0; slot < STORE_MEMBERS_MAX; slot++) {
        disks[slot] = returned_disk(store, slot);
        returned |= (uint32_t)(disks[slot] != NULL) << slot;
    }
    if (!returned || !raid_members_suffice(&store->raid, in_service | returned))
        return;
    pthread_mutex_lock(&store->lock);
    EACH_SLOT (slot, in_service &= raid_members_writable(&store->raid))
        disks[slot] = member_hold(store->disks[slot]);
    pthread_mutex_unlock(&store->lock);
    bool has_resumed = store_reassemble(store, disks);
    EACH_SLOT (slot, in_service)
        member_release(disks[slot]);

    store->retaken = has_resumed ? returned : 0;
    EACH_SLOT (slot, returned) {
        char error[STORE_ERROR_MAX];
        store_refuse(error, "%s is back, but the disks that are there lack the latest commit",
                     store->paths[slot]);
        if (has_resumed)
            reconnect_note_taken(store, slot);
        else
            turn_down(store, slot, found_for(store, slot), error);
    }
}

static void take_returned(struct store *store)
{
    if (store->is_closing)
        return;
    if (store->is_failed)
        resume_with_returned(store);
    else if (!raid_is_failed(&store->raid)) /* or else the next commit fails the store */
        rebuild_returned(store);
}

/* The spare */

static void on_spare_answered(void *context, const char *refusal)
{
    if (refusal)
        store_report(context, STORE_ERROR, "the spare was not used: %s", refusal);
}

/* Once for each spare that is named, and not if it is a member already. */
static void call_on_spare(struct store *store)
{
    uint32_t lost = lost_members(store);
    if (store->spare_was_tried || store->is_closing || store->is_failed || !lost ||
        raid_is_failed(&store->raid))
        return;
    char path[MEMBER_PATH_MAX];
    pthread_mutex_lock(&store->lock);
    memcpy(path, store->reshape.disks.spare, sizeof path);
    bool is_wanted = path[0] && store->reshape.wanted[__builtin_ctz(lost)] > 0 &&
                     !store->rebuild_request.started;
    pthread_mutex_unlock(&store->lock);
    store->spare_was_tried = is_wanted;
    if (is_wanted)
        store_rebuild(store, path, on_spare_answered, store);
}

void replace_step(struct store *store)
{
    take_returned(store);
    answer_request(store);
    call_on_spare(store);
}
