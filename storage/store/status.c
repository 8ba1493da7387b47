/* What the store says of itself. */
#include <string.h>

#include "storage/store/internal.h"

/* Until all data has parity, an array that has grown from one member is not healthy. */
static enum store_state state_of(const struct store *store)
{
    const struct raid *raid = &store->raid;
    uint32_t staying = 0;
    EACH_SLOT (slot, raid->members)
        staying |= (uint32_t)(store->reshape.wanted[slot] > 0) << slot;
    if (store->is_failed || raid_is_failed(raid))
        return STORE_FAILED;
    if (raid->members & ~raid_members_writable(raid))
        return STORE_DEGRADED;
    bool lacks_parity = raid->unprotected && __builtin_popcount(staying) > 1;
    return raid_members_in(raid, STORE_MEMBER_REBUILDING) || lacks_parity ? STORE_REBUILDING
                                                                          : STORE_HEALTHY;
}

static struct store_progress restripe_progress(const struct store *store)
{
    struct store_progress progress = store->reshape.progress;
    uint64_t left = progress.running ? u64_min(store->space.misfit_bytes, progress.total_bytes) : 0;
    progress.done_bytes = progress.total_bytes - left;
    double seconds = (double)(store_now(store) - store->reshape.started_ms) / 1000;
    progress.seconds_left =
        progress.done_bytes ? (uint64_t)(seconds * (double)left / (double)progress.done_bytes) : 0;
    return progress;
}

static void describe_members(struct store *store, struct store_status *status)
{
    EACH_SLOT (slot, store->raid.members) {
        struct store_member_status *member = &status->members[status->member_count++];
        diskq_lane_status(store->queue, slot, member);
        memcpy(member->path, store->paths[slot], MEMBER_PATH_MAX);
        member->size = store->reshape.wanted[slot];
        member->is_retiring = store->reshape.progress.running && member->size == 0;
    }
}

void store_status(struct store *store, struct store_status *status)
{
    const struct raid *raid = &store->raid;
    const struct space *space = &store->space;
    pthread_mutex_lock(&store->lock);
    bool is_readable = store_is_readable(store);
    *status = (struct store_status){
        .state = state_of(store),
        .capacity = store->capacity,
        .used = is_readable ? u64_min(space->live_bytes, store->capacity) : 0,
        .records = is_readable ? space->records : 0,
        .index_bytes = store->index.bytes + ghosts_bytes(&store->eviction.ghosts),
        .pinned_bytes = space->pinned_bytes,
        .pin_limit = pins_limit(store),
        .held_bytes = space->held_bytes,
        .busy = store_is_busy(store),
        .queue_threshold = store->pressure.threshold,
        .pending_writes = store_pending_stripes(store),
        .pending_reads = store->pending_reads,
        .rebuild = store->rebuild.progress,
        .scrub = store->scrub.progress,
        .restripe = restripe_progress(store),
        .lost_blocks = store->lost_blocks,
        .stripe_writes = store->streams[STREAM_PROBATION].sealed_total +
                         store->streams[STREAM_MAIN].sealed_total,
        .small_writes = raid->small_writes,
        .carried_records = store->carried_records,
        .wraps = store->wraps,
        .checkpoints = store->checkpoints,
        .stored_bytes = store->stored_bytes,
        .copied_bytes = store->copied_bytes,
        .evicted_records = store->evicted_records,
        .refused_pins = store->refused_pins,
        .bad_blocks = raid->bad_blocks,
        .repaired_blocks = raid->repaired_blocks,
        .unrepairable_blocks = raid->unrepairable_blocks,
    };
    describe_members(store, status);
    pthread_mutex_unlock(&store->lock);
    blocks_status(&store->blocks, &status->cache);
}
