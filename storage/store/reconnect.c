#include "storage/store/reconnect.h"

#include "storage/store/probe.h"

/* Under the lock, which it gives up meanwhile. Returns NULL when memory is short. */
static struct probe *visit(struct store *store, const char *url)
{
    struct probe *probe = malloc(sizeof *probe);
    if (!probe)
        return NULL;
    bool has_memory = probe_open(store, url, probe); /* a remote disk opens without a wait */
    store->reconnect.visited = probe->member ? member_hold(probe->member) : NULL;
    pthread_mutex_unlock(&store->lock);
    has_memory = has_memory && probe_examine(store, probe, LANE_RECONNECT);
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

static bool serve_request(struct store *store)
{
    struct rebuild_request *request = &store->rebuild_request;
    if (!request->started || !request->awaits_connection)
        return false;
    request->found = visit(store, request->path);
    request->awaits_connection = false;
    return true;
}

/* A store that failed before it was loaded, or for want of memory, has no use for its members. */
static bool is_sought(struct store *store, unsigned slot)
{
    return nbd_url_is_meant(store->paths[slot]) &&
           !(raid_members_writable(&store->raid) >> slot & 1) &&
           (!store->is_failed || resume_is_possible(store));
}

/* In turns, so that a server that is slow to give up on does not hide the return of another. */
static bool search_next(struct store *store)
{
    struct reconnect *reconnect = &store->reconnect;
    for (unsigned i = 0; i < store->raid.geometry.members; i++) {
        unsigned slot = reconnect->next_slot++ % store->raid.geometry.members;
        struct lost_member *lost = &reconnect->lost_members[slot];
        if (diskq_state(store->queue, slot) == STORE_MEMBER_ONLINE && !store->is_failed)
            lost->pause_ms = 0;
        if (is_sought(store, slot) && !lost->found && lost->due_ms <= store_now(store)) {
            lost->found = visit(store, store->paths[slot]);
            lost->due_ms = store_now(store) + RECONNECT_RETRY_MS;
            return true;
        }
    }
    return false;
}

/* Under the lock. */
static bool has_remote_members(const struct store *store)
{
    for (unsigned slot = 0; slot < store->raid.geometry.members; slot++)
        if (nbd_url_is_meant(store->paths[slot]))
            return true;
    return false;
}

uint64_t reconnect_step(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    bool has_news = !store->is_closing && (serve_request(store) || search_next(store));
    uint64_t due = has_remote_members(store) ? store_now(store) + RECONNECT_ROUND_MS : TIME_NEVER;
    pthread_mutex_unlock(&store->lock);
    if (has_news)
        background_thread_schedule(&store->commit_thread, 0);
    return has_news ? 0 : due;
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
    store->rebuild_request.awaits_connection = false; /* so that it gets its refusal */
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
}

void reconnect_note_taken(struct store *store, unsigned slot)
{
    struct lost_member *lost = &store->reconnect.lost_members[slot];
    pthread_mutex_lock(&store->lock);
    uint64_t pause_ms =
        u64_min(u64_max(2 * lost->pause_ms, RECONNECT_RETRY_MS), RECONNECT_PAUSE_MS_MAX);
    lost->pause_ms = pause_ms;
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
    for (unsigned slot = 0; slot < store->raid.geometry.members; slot++)
        diskq_check_connection(store->queue, slot);
    return store_now(store) + RECONNECT_ROUND_MS;
}
