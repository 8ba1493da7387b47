#include "storage/store/reconnect.h"

#include <errno.h>
#include <stdio.h>

#include "storage/store/probe.h"

static bool is_silence_or_absence(int error)
{
    return error == 0 || error == ETIMEDOUT || error == ENXIO;
}

/*
 * Under the lock, which it gives up meanwhile. Returns NULL when memory is short. A disk that has
 * failed by errors must show that it can be written.
 */
static struct probe *visit(struct store *store, const char *place, bool must_write)
{
    char path[MEMBER_PATH_MAX];
    snprintf(path, sizeof path, "%s", place);
    struct probe *probe = malloc(sizeof *probe);
    if (!probe)
        return NULL;
    pthread_mutex_unlock(&store->lock);
    bool has_memory = probe_open(store, path, probe);
    pthread_mutex_lock(&store->lock);
    if (probe->member && probe->member->methods->connection)
        store->reconnect.visited = member_hold(probe->member);
    pthread_mutex_unlock(&store->lock);

    has_memory = has_memory && !store->is_closing && probe_examine(store, probe, LANE_RECONNECT);
    if (has_memory && must_write && probe->content == DISK_LABELLED &&
        probe->label.store_id == store->label.store_id &&
        !probe_takes_writes(store, probe, LANE_RECONNECT)) {
        probe->content = DISK_UNUSABLE;
        probe->error = EIO;
    }
    pthread_mutex_lock(&store->lock);
    struct member *visited = store->reconnect.visited;
    store->reconnect.visited = NULL;
    pthread_mutex_unlock(&store->lock);
    member_release(visited); /* which may wait for its thread */
    if (!has_memory)
        probe_free(probe);
    pthread_mutex_lock(&store->lock);
    return has_memory ? probe : NULL;
}

static uint32_t lost_slots(const struct store *store)
{
    return store->raid.members & ~raid_members_writable(&store->raid);
}

/*
 * Under the lock, which it gives up meanwhile. A request that still hangs keeps a local member
 * locked, so it can't be opened again, and then have a write land on top of later ones.
 */
static void let_go(struct store *store, unsigned slot)
{
    struct member *member = store->disks[slot];
    if (!member)
        return;
    store->disks[slot] = NULL;
    diskq_attach(store->queue, slot, NULL, diskq_state(store->queue, slot));
    pthread_mutex_unlock(&store->lock);
    member_release(member);
    pthread_mutex_lock(&store->lock);
}

/* The failed member may be its own replacement. What was found of it holds its lock. */
static bool serve_request(struct store *store)
{
    struct rebuild_request *request = &store->rebuild_request;
    if (!request->started || !request->awaits_probe)
        return false;
    EACH_SLOT (slot, lost_slots(store)) {
        if (store->reconnect.lost_members[slot].found && !store->is_failed)
            return false;
        if (!raid_is_failed(&store->raid))
            let_go(store, slot);
    }
    if (!raid_is_failed(&store->raid) && lost_slots(store))
        request->found = visit(store, request->path, false);
    request->awaits_probe = false;
    return true;
}

/* A full or read-only file system can still be read, and will not mend itself. */
static bool is_worth_seeking(const struct store *store, unsigned slot)
{
    int failure = store->reconnect.lost_members[slot].failure;
    /* The queue knows before the failure has been reported here. */
    bool is_unwritable = failure == ENOSPC || failure == EDQUOT || failure == EROFS ||
                         diskq_is_read_only(store->queue, slot);
    return store->has_identity && store->paths[slot][0] &&
           (!is_unwritable || nbd_url_is_meant(store->paths[slot]));
}

bool reconnect_note_failure(struct store *store, unsigned slot, int error)
{
    struct lost_member *lost = &store->reconnect.lost_members[slot];
    lost->failure = error;
    if (!is_silence_or_absence(error) && !nbd_url_is_meant(store->paths[slot]))
        lost->due_ms = u64_max(lost->due_ms, store_now(store) + RECONNECT_ERRORS_MS);
    background_thread_schedule(&store->reconnect.thread, 0);
    return is_worth_seeking(store, slot);
}

bool reconnect_can_help(struct store *store)
{
    uint32_t members = raid_members_in(&store->raid, STORE_MEMBER_ONLINE);
    pthread_mutex_lock(&store->lock);
    EACH_SLOT (slot, lost_slots(store))
        members |= (uint32_t)is_worth_seeking(store, slot) << slot;
    pthread_mutex_unlock(&store->lock);
    return raid_is_failed(&store->raid) && raid_members_suffice(&store->raid, members);
}

/* In turns, so that a server that is slow to give up on does not hide the return of another. */
static bool search_next(struct store *store)
{
    struct reconnect *reconnect = &store->reconnect;
    for (unsigned i = 0; i < STORE_MEMBERS_MAX; i++) {
        unsigned slot = reconnect->next_slot++ % STORE_MEMBERS_MAX;
        struct lost_member *lost = &reconnect->lost_members[slot];
        if (diskq_state(store->queue, slot) == STORE_MEMBER_ONLINE && !store->is_failed)
            lost->pause_ms = 0;
        /* Once it has failed, the failure's cause follows. */
        bool is_known = !store->disks[slot] || lost->failure || store->is_failed;
        if (!(lost_slots(store) >> slot & 1) || !is_known || !is_worth_seeking(store, slot) ||
            lost->found || lost->due_ms > store_now(store))
            continue;
        let_go(store, slot);
        lost->found = visit(store, store->paths[slot], !is_silence_or_absence(lost->failure));
        lost->due_ms = store_now(store) + RECONNECT_RETRY_MS;
        return true;
    }
    return false;
}

/* Under the lock. */
static bool has_remote_members(const struct store *store)
{
    EACH_SLOT (slot, store->raid.members)
        if (nbd_url_is_meant(store->paths[slot]))
            return true;
    return false;
}

uint64_t reconnect_step(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    bool has_news = !store->is_closing && (serve_request(store) || search_next(store));
    bool goes_on = has_remote_members(store) || lost_slots(store);
    pthread_mutex_unlock(&store->lock);
    if (has_news)
        background_thread_schedule(&store->commit_thread, 0);
    return has_news ? 0 : goes_on ? store_now(store) + RECONNECT_ROUND_MS : TIME_NEVER;
}

void reconnect_stop(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    struct member *visited = store->reconnect.visited;
    if (visited)
        visited->methods->connection->hang_up(visited);
    pthread_mutex_unlock(&store->lock);
    background_thread_stop(&store->reconnect.thread);
    pthread_mutex_lock(&store->lock);
    store->rebuild_request.awaits_probe = false; /* so that it gets its refusal */
    pthread_mutex_unlock(&store->lock);
}

void reconnect_dismiss(struct store *store, unsigned slot, uint64_t pause_ms)
{
    struct lost_member *lost = &store->reconnect.lost_members[slot];
    pthread_mutex_lock(&store->lock);
    struct probe *found = lost->found;
    lost->found = NULL;
    lost->due_ms = store_now(store) + pause_ms;
    pthread_mutex_unlock(&store->lock);
    probe_free(found);
    background_thread_schedule(&store->reconnect.thread, 0); /* a request may have been waiting */
}

void reconnect_note_taken(struct store *store, unsigned slot)
{
    struct lost_member *lost = &store->reconnect.lost_members[slot];
    pthread_mutex_lock(&store->lock);
    uint64_t pause_ms =
        u64_min(u64_max(2 * lost->pause_ms, RECONNECT_RETRY_MS), RECONNECT_PAUSE_MS_MAX);
    lost->pause_ms = pause_ms;
    if (!(lost_slots(store) >> slot & 1))
        lost->failure = 0;
    pthread_mutex_unlock(&store->lock);
    lost->complaint[0] = '\0';
    reconnect_dismiss(store, slot, pause_ms);
}

uint64_t reconnect_watch_step(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    bool is_needed = has_remote_members(store);
    pthread_mutex_unlock(&store->lock);
    if (!is_needed)
        return TIME_NEVER;
    EACH_SLOT (slot, store->raid.members)
        diskq_check_connection(store->queue, slot);
    return store_now(store) + RECONNECT_ROUND_MS;
}
