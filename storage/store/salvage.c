/*
 * A failed array stores nothing, and serves only if its members can still be read. They may come
 * back, so keys that change meanwhile are noted on whatever can still be written, and the next
 * start forgets their records.
 */
#include "storage/store/internal.h"

void salvage_doubt(struct store *store, uint64_t hash)
{
    if (doubts_add(&store->doubt_note.doubts, hash))
        commit_schedule(store, COMMIT_SOON);
}

/* Under the lock. */
static uint32_t remote_or_online(const struct store *store)
{
    uint32_t members = raid_members_in(&store->raid, STORE_MEMBER_ONLINE);
    for (unsigned slot = 0; slot < store->raid.geometry.members; slot++)
        members |= (uint32_t)nbd_url_is_meant(store->paths[slot]) << slot;
    return members & store->durable_root.current;
}

void salvage_begin(struct store *store)
{
    struct doubt_note *note = &store->doubt_note;
    pthread_mutex_lock(&store->lock);
    store->is_failed = true;
    if (!store->has_index)
        index_clear(&store->index);
    doubts_merge(&note->doubts, &store->committing.superseded);
    doubts_merge(&note->doubts, &store->changes.superseded);
    changes_clear(&store->changes);
    for (struct head_update *update; (update = heads_next(&store->heads));) {
        doubts_add(&note->doubts, update->hash);
        index_remove(&store->index, update->hash);
        heads_take(&store->heads, update);
    }
    heads_release_taken(&store->heads);
    /* Evicted records are not in the index, so their changes have left no other trace. */
    note->log_tail = u64_max(note->log_tail, raid_tail(&store->raid, RING_LOG));
    store->rebuild.progress.running = store->scrub.progress.running = false;
    bool may_resume =
        resume_is_possible(store) && raid_members_suffice(&store->raid, remote_or_online(store));
    pthread_mutex_unlock(&store->lock);

    store_report(store, STORE_ERROR,
                 "the store has FAILED, as %s: new objects are cached only in memory until %s",
                 raid_is_failed(&store->raid) ? "too few of its disks are usable"
                                              : "memory ran out",
                 may_resume ? "its remote disks are back"
                            : "the cause is put right and wisecache is restarted");
}

bool salvage_save(struct store *store)
{
    if (!store->has_identity)
        return false;
    pthread_mutex_lock(&store->lock);
    struct doubt_note note = store->doubt_note;
    pthread_mutex_unlock(&store->lock);
    note.store_id = store->label.store_id;
    doubt_note_seal(&note);
    return store_write_doubts(store, &note);
}
