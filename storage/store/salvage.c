/*
 * A failed array stores nothing, and serves only if its members can still be read. They may come
 * back, so the keys that change meanwhile are noted, and their records are forgotten then.
 *
 * The state file lists the keys exactly. In case it is lost or full, those that were removed also
 * go into a set of doubts on every member that can be written, which costs other records too.
 */
#include <string.h>

#include "storage/store/internal.h"

enum {
    LIST_OFFSET = (STATE_FILE_LIST_BLOCK + 1) * BLOCK_BYTES,
    HASHES_PER_BLOCK = BLOCK_BYTES / sizeof(uint64_t),
    MISSES_MAX = DOUBT_LIST_MAX / 2, /* then an earlier copy of what was fetched anew may return */
};

void salvage_doubt(struct store *store, uint64_t hash, bool is_removal)
{
    struct salvage *salvage = &store->salvage;
    struct index_entry old, entry = {hash, .size = 1};
    bool is_news = is_removal && doubts_add(&salvage->removed, hash);
    if (index_find(&salvage->listed, hash, false).size == ENTRY_REMOVED) {
        size_t count = salvage->list.count;
        if (count < (is_removal ? DOUBT_LIST_MAX : MISSES_MAX))
            entries_add(&salvage->list, entry);
        if (salvage->list.count > count)
            index_set(&salvage->listed, entry, &old);
        is_news |=
            salvage->list.count > count || (is_removal && doubts_add(&salvage->note.doubts, hash));
    }
    if (is_news)
        commit_schedule(store, is_removal ? COMMIT_SOON : COMMIT_LATER);
}

static void doubt_superseded(struct store *store, struct changes *changes)
{
    for (size_t i = 0; i < changes->superseding.count; i++)
        salvage_doubt(store, changes->superseding.items[i].hash, true);
    if (changes->superseding.overflowed)
        doubts_merge(&store->salvage.note.doubts, &changes->superseded);
    changes_clear(changes);
}

void salvage_begin(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    store->is_failed = true;
    doubt_superseded(store, &store->committing);
    doubt_superseded(store, &store->changes);
    for (struct head_update *update; (update = heads_next(&store->heads));)
        store_forget(store, update->hash);
    heads_release_taken(&store->heads);
    store->rebuild.progress.running = store->scrub.progress.running = false;
    pthread_mutex_unlock(&store->lock);

    store_report(store, STORE_ERROR,
                 "the store has FAILED, as %s: new objects are cached only in memory until %s",
                 raid_is_failed(&store->raid) ? "too few of its disks are usable"
                                              : "memory or space ran out",
                 reconnect_can_help(store) ? "its disks are back"
                                           : "the cause is put right and wisecache is restarted");
    background_thread_schedule(&store->reconnect.thread, 0);
}

/* One that has been given up since the root may be partly overwritten, so it must not return. */
void salvage_list_segments(struct store *store, const struct root *root)
{
    entries_clear(&store->salvage.given_up);
    for (size_t i = 0; i < store->space.count; i++) {
        const struct segment_layout *own = &store->space.all[i]->layout;
        struct segment_layout unused = {.first_band = own->first_band, .bands = own->bands};
        if (!own->members || own->first_address >= root->heads[stream_of(own->first_address)])
            entries_add_segment(&store->salvage.given_up, &unused);
    }
}

/* Saving */

static bool write_to_state_file(struct store *store, uint64_t offset, const void *bytes,
                                size_t size)
{
    struct member *file = store->state_member;
    size_t whole = u64_divide_up(size, BLOCK_BYTES) * BLOCK_BYTES;
    if (diskq_state(store->queue, LANE_STATE_FILE) != STORE_MEMBER_ONLINE ||
        (file->size < offset + whole &&
         (!file->methods->resize || file->methods->resize(file, offset + whole) != 0)))
        return false;
    struct disk_job *job = disk_job_new(1, whole);
    if (!job)
        return false;
    memset(job->buffer + size, 0, whole - size);
    memcpy(job->buffer, bytes, size);
    disk_job_add(job, DISK_WRITE, LANE_STATE_FILE, offset, job->buffer, whole);
    bool is_durable = store_write_durably(store, job);
    disk_job_free(job);
    return is_durable;
}

static bool write_list_header(struct store *store, size_t count)
{
    struct doubt_list_header header = {0, store->salvage.list_id, store->label.store_id, count};
    doubt_list_seal(&header);
    return write_to_state_file(store, STATE_FILE_LIST_BLOCK * BLOCK_BYTES, &header, sizeof header);
}

/* Appends the hashes before the header counts them. */
static bool save_list(struct store *store)
{
    struct salvage *salvage = &store->salvage;
    pthread_mutex_lock(&store->lock);
    size_t first = salvage->saved / HASHES_PER_BLOCK * HASHES_PER_BLOCK, end = salvage->list.count;
    uint64_t *hashes = end > salvage->saved ? malloc((end - first) * sizeof *hashes) : NULL;
    for (size_t i = first; hashes && i < end; i++)
        hashes[i - first] = salvage->list.items[i].hash;
    pthread_mutex_unlock(&store->lock);

    if (!salvage->list_id)
        salvage->list_id = (uint32_t)store_random(store);
    if (hashes &&
        write_to_state_file(store, LIST_OFFSET + first * sizeof *hashes, hashes,
                            (end - first) * sizeof *hashes) &&
        write_list_header(store, end))
        salvage->saved = end;
    free(hashes);
    return salvage->saved == end;
}

static bool write_to_members(struct store *store, const struct doubt_note *note)
{
    struct disk_job *job = disk_job_new(STORE_MEMBERS_MAX, BLOCK_BYTES);
    if (!job)
        return false;
    memset(job->buffer, 0, BLOCK_BYTES);
    memcpy(job->buffer, note, sizeof *note);
    EACH_SLOT (slot, store->raid.members)
        disk_job_add(job, DISK_WRITE, slot, DOUBT_BLOCK * BLOCK_BYTES, job->buffer, BLOCK_BYTES);
    bool is_durable = store_write_durably(store, job);
    disk_job_free(job);
    return is_durable;
}

bool salvage_save(struct store *store)
{
    struct salvage *salvage = &store->salvage;
    if (!store->has_identity)
        return false;
    pthread_mutex_lock(&store->lock);
    struct doubt_note note = salvage->note;
    struct doubts removed = salvage->removed;
    pthread_mutex_unlock(&store->lock);

    salvage->is_written = true;
    bool is_listed = save_list(store);
    if (!is_listed)
        doubts_merge(&note.doubts, &removed);
    note.store_id = store->label.store_id;
    doubt_note_seal(&note);
    bool is_in_state_file =
        write_to_state_file(store, STATE_FILE_DOUBT_BLOCK * BLOCK_BYTES, &note, sizeof note);

    doubts_merge(&note.doubts, &removed);
    note.list_id = is_listed && is_in_state_file && salvage->saved > 0 ? salvage->list_id : 0;
    doubt_note_seal(&note);
    return write_to_members(store, &note) || is_in_state_file;
}

/* The list keeps its id, so that the note on a member that is away is known to be dealt with. */
void salvage_clear(struct store *store)
{
    struct salvage *salvage = &store->salvage;
    pthread_mutex_lock(&store->lock);
    entries_clear(&salvage->list);
    entries_clear(&salvage->given_up);
    index_clear(&salvage->listed);
    salvage->note = (struct doubt_note){0};
    salvage->removed = (struct doubts){0};
    pthread_mutex_unlock(&store->lock);

    if (salvage->is_written) {
        write_to_members(store, &salvage->note);
        write_to_state_file(store, STATE_FILE_DOUBT_BLOCK * BLOCK_BYTES, &salvage->note,
                            sizeof salvage->note);
    }
    if (salvage->saved > 0)
        write_list_header(store, 0);
    salvage->saved = 0;
    salvage->is_written = false;
}

/* Loading */

void salvage_merge(struct store *store, const struct doubt_note *note)
{
    struct salvage *salvage = &store->salvage;
    if (!doubt_note_is_valid(note, store->label.store_id))
        return;
    salvage->is_written = true;
    pthread_mutex_lock(&store->lock);
    bool is_listed = note->list_id != 0 && note->list_id == salvage->list_id;
    doubts_merge(is_listed ? &salvage->removed : &salvage->note.doubts, &note->doubts);
    salvage->note.log_tail = u64_max(salvage->note.log_tail, note->log_tail);
    pthread_mutex_unlock(&store->lock);
}

static void take_list(struct store *store, const uint8_t *file, size_t size)
{
    struct salvage *salvage = &store->salvage;
    const struct doubt_list_header *header =
        (const void *)(file + STATE_FILE_LIST_BLOCK * BLOCK_BYTES);
    const uint64_t *hashes = (const void *)(file + LIST_OFFSET);
    if (size < LIST_OFFSET || !doubt_list_is_valid(header, store->label.store_id) ||
        header->count > (size - LIST_OFFSET) / sizeof *hashes)
        return;
    pthread_mutex_lock(&store->lock);
    for (size_t i = 0; i < header->count; i++) {
        struct index_entry old, entry = {hashes[i], .size = 1};
        entries_add(&salvage->list, entry);
        index_set(&salvage->listed, entry, &old);
    }
    pthread_mutex_unlock(&store->lock);
    salvage->saved = header->count;
    salvage->list_id = header->id;
}

bool salvage_load(struct store *store)
{
    if (diskq_state(store->queue, LANE_STATE_FILE) != STORE_MEMBER_ONLINE)
        return true;
    size_t size =
        u64_min(store->state_member->size, LIST_OFFSET + DOUBT_LIST_MAX * sizeof(uint64_t));
    struct disk_job *job = disk_job_new(1, size);
    if (!job)
        return false;
    disk_job_add(job, DISK_READ_BACKGROUND, LANE_STATE_FILE, 0, job->buffer, size);
    if (diskq_run(store->queue, job)) {
        take_list(store, job->buffer, size);
        salvage_merge(store, (const void *)(job->buffer + STATE_FILE_DOUBT_BLOCK * BLOCK_BYTES));
    }
    disk_job_free(job);
    return !store->salvage.list.overflowed;
}

static bool keep_unless_in_doubt(void *context, struct index_entry *entry)
{
    struct store *store = context;
    bool is_in_doubt = doubts_contain(&store->salvage.note.doubts, entry->hash);
    if (is_in_doubt)
        space_remove_record(&store->space, *entry);
    return !is_in_doubt;
}

/*
 * The set of doubts goes into the root, until a checkpoint has replaced the entries that it voids.
 */
bool salvage_apply(struct store *store)
{
    const struct salvage *salvage = &store->salvage;
    struct root *root = &store->root;
    bool has_unlisted =
        memcmp(&salvage->note.doubts, &(struct doubts){0}, sizeof(struct doubts)) != 0;
    for (unsigned shard = 0; has_unlisted && shard < INDEX_SHARDS; shard++)
        index_sweep(&store->index, shard, keep_unless_in_doubt, store);
    if (has_unlisted) {
        doubts_merge(&root->doubts, &salvage->note.doubts);
        root->doubts_until = entry_number_at(root->heads[STREAM_INDEX_LOG]);
    }
    for (size_t i = 0; i < salvage->list.count; i++)
        store_unindex(store, salvage->list.items[i].hash);
    return has_unlisted || salvage->list.count > 0;
}
