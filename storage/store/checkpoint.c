/* Copying the index and the segments into the index log, over as many commits as that takes. */
#include "storage/store/index_log.h"

enum {
    ENTRIES_PER_COMMIT = 256 * 1024,
    SLACK_MAX = 1024 * 1024, /* entries that take no noticeable time to replay */
};

bool checkpoint_is_urgent(const struct store *store)
{
    LIST_EACH (node, &store->space.queues[STREAM_INDEX_LOG].segments)
        if (list_is_linked(&CONTAINER_OF(node, struct segment, link)->misfit_link))
            return true;
    return false;
}

/* So the index log stays under 2.5 times the index, and each change is copied at most twice. */
static bool is_due(const struct store *store)
{
    const struct root *root = &store->root;
    const struct space *space = &store->space;
    uint64_t bands = (space->capacity - space->free.bytes) / BLOCK_PAYLOAD / space->band_rows;
    uint64_t live = store->index.count + SEGMENT_ENTRIES * space->map.count + bands;
    uint64_t slack = space->capacity / u64_min(4 * u64_max(space->usable_count, 1), 1024) /
                     sizeof(struct index_entry);
    uint64_t length =
        u64_excess(entry_number_at(space->heads[STREAM_INDEX_LOG]), root->index_log_tail);
    return store->checkpoint.is_wanted || root->doubts_until > root->index_log_tail ||
           length > live + live / 2 + u64_min(slack, SLACK_MAX) || checkpoint_is_urgent(store);
}

/* Callers wait for one shard at most. */
void checkpoint_copy_index(struct store *store)
{
    struct checkpoint *checkpoint = &store->checkpoint;
    struct entries *changes = &store->changes.entries;
    pthread_mutex_lock(&store->lock);
    if (!checkpoint->is_running && is_due(store))
        *checkpoint = (struct checkpoint){
            .is_running = true,
            .first_entry = entry_number_at(store->space.heads[STREAM_INDEX_LOG])};
    while (checkpoint->is_running && checkpoint->next_shard < INDEX_SHARDS) {
        size_t first = changes->count;
        index_copy(&store->index, checkpoint->next_shard++, changes);
        for (size_t i = first; i < changes->count; i++)
            changes->items[i].is_unsaved = false;
        if (changes->count >= ENTRIES_PER_COMMIT)
            break;
        pthread_mutex_unlock(&store->lock);
        pthread_mutex_lock(&store->lock);
    }
    pthread_mutex_unlock(&store->lock);
}

bool checkpoint_copy_segments(struct store *store)
{
    struct checkpoint *checkpoint = &store->checkpoint;
    struct entries *changes = &store->changes.entries;
    if (!checkpoint->is_running || checkpoint->next_shard < INDEX_SHARDS)
        return false;
    for (size_t end = changes->count + ENTRIES_PER_COMMIT;
         checkpoint->next_segment < store->space.count && changes->count < end;) {
        struct segment *segment = store->space.all[checkpoint->next_segment++];
        if (segment->layout.rows > 0 &&
            stream_of(segment->layout.first_address) != STREAM_INDEX_LOG)
            index_log_describe(store, segment, 0, changes);
    }
    checkpoint->is_running = checkpoint->next_segment < store->space.count;
    return !checkpoint->is_running;
}
