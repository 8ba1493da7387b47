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
        request->awaits_connection = nbd_url_is_meant(path);
    }
    pthread_mutex_unlock(&store->lock);
    if (refusal)
        started(context, refusal);
    else
        background_thread_schedule(
            nbd_url_is_meant(path) ? &store->reconnect.thread : &store->commit_thread, 0);
}

static uint32_t lost_members(const struct store *store)
{
    return ((1U << store->raid.geometry.members) - 1) & ~raid_members_writable(&store->raid);
}

/* No lock keeps a member that is reached by another address from passing for a replacement. */
static bool is_member_in_service(const struct store *store, const struct probe *probe)
{
    unsigned slot = probe->label.slot;
    return probe->content == DISK_LABELLED && probe->member->methods->connection &&
           !(lost_members(store) >> slot & 1) && probe->label.member_id == store->member_ids[slot];
}

static bool check_replacement(struct store *store, struct probe *probe, char error[STORE_ERROR_MAX])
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
    uint64_t size = store->raid.geometry.member_bytes;
    if (probe->member && probe->member->methods->connection && probe->member->size < size)
        return store_refuse(error, "%s has only %llu bytes, and a member needs %llu", probe->path,
                            (unsigned long long)probe->member->size, (unsigned long long)size);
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
    if (!nbd_url_same(store->paths[slot], probe->path))
        store->unlisted |= 1U << slot;
    pthread_mutex_lock(&store->lock);
    memcpy(store->paths[slot], probe->path, MEMBER_PATH_MAX);
    diskq_attach(store->queue, slot, probe->member, STORE_MEMBER_REBUILDING);
    row_pass_begin(store, &store->rebuild, NULL);
    commit_schedule(store, COMMIT_NOW);
    pthread_mutex_unlock(&store->lock);
    background_thread_schedule(&store->reconnect.thread,
                               0); /* this may be the first remote member */
    store_write_labels(store);
    store_write_state_file(store);
    store_report(store, STORE_NOTICE, "rebuilding onto %s", probe->path);
}

/* `probe` is NULL if memory was too short to examine the disk. */
static bool take_in_if_fit(struct store *store, unsigned slot, struct probe *probe,
                           char error[STORE_ERROR_MAX])
{
    if (!probe)
        return store_refuse(error, "not enough memory");
    if (!check_replacement(store, probe, error))
        return false;
    take_in(store, slot, probe);
    return true;
}

/* `found` is what the reconnect thread has made of a remote disk. */
static bool replace(struct store *store, const char *path, struct probe *found,
                    char error[STORE_ERROR_MAX])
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
    if (nbd_url_is_meant(path))
        return take_in_if_fit(store, slot, found, error);
    struct probe probe;
    bool is_taken =
        take_in_if_fit(store, slot, probe_disk(store, path, &probe) ? &probe : NULL, error);
    probe_release(&probe);
    return is_taken;
}

static void answer_request(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct rebuild_request request = store->rebuild_request;
    bool is_ready = request.started && !request.awaits_connection;
    if (is_ready)
        store->rebuild_request = (struct rebuild_request){0};
    pthread_mutex_unlock(&store->lock);
    if (!is_ready)
        return;
    char error[STORE_ERROR_MAX] = "the store is closing";
    bool has_started = !store->is_closing && replace(store, request.path, request.found, error);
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

static void rebuild_returned(struct store *store)
{
    for (unsigned slot = 0; slot < store->raid.geometry.members; slot++) {
        struct probe *found = found_for(store, slot);
        char error[STORE_ERROR_MAX];
        if (!found)
            continue;
        if (!(lost_members(store) >> slot & 1) || strcmp(found->path, store->paths[slot]) != 0)
            reconnect_dismiss(store, slot, 0); /* another disk has taken its place meanwhile */
        else if (replace(store, found->path, found, error))
            reconnect_note_taken(store, slot);
        else
            turn_down(store, slot, found, error);
    }
}

/* Returns NULL unless the slot's own member has been found, and is still there. */
static struct member *returned_intact(struct store *store, unsigned slot)
{
    struct probe *found = found_for(store, slot);
    if (!found)
        return NULL;
    struct member *member = found->member;
    char error[STORE_ERROR_MAX];
    if (!(lost_members(store) >> slot & 1) ||
        (member && member->methods->connection->fault(member))) {
        reconnect_dismiss(store, slot, RECONNECT_RETRY_MS);
        return NULL;
    }
    if (resume_can_use(store, slot, found))
        return member;
    store_refuse(error, "%s can't be used: %s", found->path,
                 found->error
                     ? probe_problem(found)
                     : "it lacks the latest commit, and too few disks are left to rebuild it");
    turn_down(store, slot, found, error);
    return NULL;
}

/* Those that are back stay connected until there are enough. */
static void resume_with_returned(struct store *store)
{
    struct member *members[STORE_MEMBERS_MAX] = {0};
    uint32_t returned = 0;
    for (unsigned slot = 0; slot < store->raid.geometry.members; slot++) {
        members[slot] = returned_intact(store, slot);
        returned |= (uint32_t)(members[slot] != NULL) << slot;
    }
    uint32_t online = raid_members_in(&store->raid, STORE_MEMBER_ONLINE);
    if (!returned || !raid_members_suffice(&store->raid, online | returned))
        return;
    resume_with(store, members);
    for (unsigned slot = 0; slot < store->raid.geometry.members; slot++)
        if (members[slot])
            reconnect_note_taken(store, slot);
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

/* Once per start, and not if the spare is a member already. */
static void call_on_spare(struct store *store)
{
    if (!store->spare_path[0] || store->spare_was_tried || store->is_closing || store->is_failed ||
        !lost_members(store) || raid_is_failed(&store->raid))
        return;
    store->spare_was_tried = true;
    char error[STORE_ERROR_MAX];
    if (nbd_url_is_meant(store->spare_path))
        store_rebuild(store, store->spare_path, on_spare_answered, store);
    else if (!replace(store, store->spare_path, NULL, error))
        on_spare_answered(store, error);
}

void replace_step(struct store *store)
{
    take_returned(store);
    answer_request(store);
    call_on_spare(store);
}
