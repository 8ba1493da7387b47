/* Rebuild and scrub: both go through the rows in use and repair them, a band at a time. */
#include <inttypes.h>
#include <string.h>

#include "storage/raid/repair.h"
#include "storage/store/internal.h"

enum {
    PASS_RETRY_MS = 20,
    REBUILD_YIELD_MS_MAX = 1000,
    READ_RETRY_MS = 250,          /* a rebuild reads rows again this often after an error... */
    READ_PATIENCE_MS_MAX = 10000, /* ...for this long, or for member_timeout if that is less */
};

/* A search of the index for the records that touch lost rows. */
struct lost_rows_search {
    const struct raid *raid;
    const struct repaired_rows *rows;
    struct changes found;
};

/* A scrub reads every member; a rebuild is measured by what it writes to one. */
static uint64_t bytes_per_row(const struct store *store, const struct row_pass *pass)
{
    return (uint64_t)BLOCK_BYTES * (pass == &store->scrub ? store->raid.geometry.members : 1);
}

static uint64_t bytes_left(const struct store *store, const struct row_pass *pass)
{
    uint64_t rows = 0;
    for (enum ring_id ring = 0; ring < RING_COUNT; ring++)
        rows += pass->end[ring] - pass->next[ring];
    return rows * bytes_per_row(store, pass);
}

static void skip_to(struct row_pass *pass, enum ring_id ring, uint64_t row)
{
    pass->next[ring] = u64_min(u64_max(pass->next[ring], row), pass->end[ring]);
}

bool row_pass_is_at_end(const struct row_pass *pass)
{
    return pass->next[RING_INDEX_LOG] == pass->end[RING_INDEX_LOG] &&
           pass->next[RING_LOG] == pass->end[RING_LOG];
}

/* Rows after the end need no visit: they have yet to be written, to every member. */
void row_pass_begin(struct store *store, struct row_pass *pass, const uint64_t from[RING_COUNT])
{
    *pass = (struct row_pass){
        .end = {[RING_INDEX_LOG] = store->index_log_rows, [RING_LOG] = store->stripes.head_row},
        .started_ms = store_now(store),
        .number = pass->number + 1,
        .progress = {.running = true, .completed = pass->progress.completed},
    };
    for (enum ring_id ring = 0; ring < RING_COUNT; ring++)
        skip_to(pass, ring, raid_tail(&store->raid, ring));
    pass->progress.total_bytes = bytes_left(store, pass);
    for (enum ring_id ring = 0; from && ring < RING_COUNT; ring++)
        skip_to(pass, ring, from[ring]);
    pass->resumed_bytes = pass->progress.total_bytes - bytes_left(store, pass);
    pass->progress.done_bytes = pass->resumed_bytes;
    background_thread_schedule(&store->repair_thread, 0);
}

static struct repaired_rows next_rows(struct store *store, struct row_pass *pass)
{
    for (enum ring_id ring = 0; ring < RING_COUNT; ring++)
        skip_to(pass, ring, raid_tail(&store->raid, ring));
    enum ring_id ring =
        pass->next[RING_INDEX_LOG] < pass->end[RING_INDEX_LOG] ? RING_INDEX_LOG : RING_LOG;
    uint64_t first = pass->next[ring], end = pass->end[ring];
    if (ring == RING_LOG)
        end = u64_min(end, store->stripes.written_row);
    unsigned count = u64_min(u64_excess(end, first), raid_rows_left_in_band(&store->raid, first));
    return (struct repaired_rows){.ring = ring, .first = first, .count = count};
}

static void note_progress(struct store *store, struct row_pass *pass,
                          const struct repaired_rows *rows)
{
    struct store_progress *progress = &pass->progress;
    pass->next[rows->ring] += rows->count;
    progress->repaired += rows->repaired;
    progress->unrepairable += rows->unrepairable;

    uint64_t left = bytes_left(store, pass);
    progress->done_bytes = progress->total_bytes - left;
    double seconds = (double)(store_now(store) - pass->started_ms) / 1000;
    double done = (double)u64_max(progress->done_bytes - pass->resumed_bytes, BLOCK_BYTES);
    progress->seconds_left = (uint64_t)(seconds * (double)left / done) + (left > 0);
}

/* Repairs the rows. Under the lock, which it gives up meanwhile. Returns whether that counts. */
static bool pass_repair(struct store *store, struct row_pass *pass, struct repaired_rows *rows,
                        enum repair_purpose purpose)
{
    uint64_t number = pass->number;
    pthread_mutex_unlock(&store->lock);
    if (rows->count > 0 && !raid_repair(&store->raid, rows, purpose))
        rows->count = 0;
    repaired_rows_free(rows);
    pthread_mutex_lock(&store->lock);
    return pass->number == number && !raid_is_failed(&store->raid);
}

static void add_if_in_lost_row(void *context, const struct index_entry *entry)
{
    struct lost_rows_search *search = context;
    const struct raid *raid = search->raid;
    const struct repaired_rows *rows = search->rows;
    uint64_t band_end = rows->first + raid_rows_left_in_band(raid, rows->first);
    uint64_t from =
        u64_max(entry->position, row_position(raid, band_end - raid->geometry.band_rows));
    uint64_t to = u64_min(entry->position + entry->size, row_position(raid, band_end));
    for (uint64_t address = from / BLOCK_PAYLOAD; address * BLOCK_PAYLOAD < to; address++) {
        uint64_t row = raid_locate(raid, address).row;
        if (row >= rows->first && row < rows->first + rows->count &&
            rows->lost[row - rows->first]) {
            changes_add(&search->found, entry);
            return;
        }
    }
}

/* Appends the record again, or else forgets it. Returns whether it has left its place. */
static bool evacuate_record(struct store *store, struct index_entry entry)
{
    struct record_snapshot snapshot;
    if (snapshot_read(store, entry.hash, &snapshot)) {
        bool is_refused = reclaim_move(store, &snapshot, STORE_ANYWAY) == STORE_UNAVAILABLE;
        pthread_mutex_lock(&store->lock);
        if (is_refused && snapshot_is_current(store, &snapshot))
            store_forget(store, entry.hash);
        pthread_mutex_unlock(&store->lock);
        snapshot_release(&snapshot);
    }
    struct index_entry now = store_find(store, entry.hash, false);
    return now.size == ENTRY_REMOVED || now.position != entry.position;
}

/*
 * Parity protects nothing in a lost row of the log, not even its intact blocks. Under the lock,
 * which it gives up meanwhile. Returns whether no record is left there, and the pass still stands.
 */
static bool evacuate_lost_rows(struct store *store, const struct repaired_rows *rows)
{
    uint64_t number = store->rebuild.number;
    pthread_mutex_unlock(&store->lock);
    struct lost_rows_search search = {.raid = &store->raid, .rows = rows};
    for (unsigned shard = 0; shard < INDEX_SHARDS; shard++)
        index_visit(&store->index, shard, add_if_in_lost_row, &search);
    bool is_done = !search.found.overflowed;
    for (size_t i = 0; is_done && i < search.found.count; i++)
        is_done = evacuate_record(store, search.found.entries[i]);
    changes_clear(&search.found);
    pthread_mutex_lock(&store->lock);
    return is_done && store->rebuild.number == number && !raid_is_failed(&store->raid);
}

/* Under the lock, which it gives up meanwhile. An outage uses up no patience. */
static void note_read_error(struct store *store, uint32_t unreachable)
{
    struct row_pass *pass = &store->rebuild;
    if (unreachable)
        pass->erring_since_ms = 0;
    else if (pass->erring_since_ms == 0)
        pass->erring_since_ms = store_now(store);
    if (!unreachable || pass->is_in_outage)
        return;
    pass->is_in_outage = true;
    char path[MEMBER_PATH_MAX];
    memcpy(path, store->paths[__builtin_ctz(unreachable)], sizeof path);
    pthread_mutex_unlock(&store->lock);
    store_report(store, STORE_ERROR,
                 "the rebuild waits for disk %s, which can't be read at all; check its connection",
                 path);
    pthread_mutex_lock(&store->lock);
}

/*
 * Under the lock, which it gives up meanwhile. Returns how long to pause, or 0 after progress. The
 * pass moves beyond lost rows only once nothing depends on them, so that holds after a crash too.
 */
static uint64_t rebuild_next_rows(struct store *store)
{
    struct row_pass *pass = &store->rebuild;
    if (store->lost_index_log_end > raid_tail(&store->raid, RING_INDEX_LOG))
        return PASS_RETRY_MS;
    struct repaired_rows rows = next_rows(store, pass);
    uint64_t patience = u64_min(store->options.member_timeout_ms, READ_PATIENCE_MS_MAX);
    rows.can_retry = !pass->erring_since_ms || store_now(store) < pass->erring_since_ms + patience;
    if (!pass_repair(store, pass, &rows, REPAIR_FOR_REBUILD))
        return PASS_RETRY_MS;
    if (rows.is_postponed) {
        note_read_error(store, rows.unreachable);
        return READ_RETRY_MS;
    }
    if (rows.unrepairable > 0 && rows.ring == RING_INDEX_LOG) {
        store->lost_index_log_end = rows.first + rows.count;
        rows.count = 0; /* the checkpoint will move the tail past them */
        commit_schedule(store, COMMIT_NOW);
    } else if (rows.unrepairable > 0 && !evacuate_lost_rows(store, &rows)) {
        return READ_RETRY_MS;
    }
    store->lost_blocks += rows.unrepairable;
    pass->erring_since_ms = 0;
    pass->is_in_outage = false;
    note_progress(store, pass, &rows);
    return rows.count > 0 ? 0 : PASS_RETRY_MS;
}

/* Under the lock. While clients use the disks, a rebuild leaves them half of the time. */
static uint64_t rebuild_advance(struct store *store)
{
    uint64_t began = store_now(store);
    uint64_t pause = rebuild_next_rows(store);
    uint64_t now = store_now(store);
    if (row_pass_is_at_end(&store->rebuild)) {
        commit_schedule(store, COMMIT_NOW); /* which completes it */
        return 0;
    }
    commit_schedule(store, COMMIT_LATER); /* which saves the progress */
    if (pause > 0)
        return now + pause;
    bool has_company = store->pending_reads > 0 || store->stripes.pending_count > 0;
    return has_company ? now + u64_min(now - began + 1, REBUILD_YIELD_MS_MAX) : 0;
}

uint64_t rebuild_step(struct store *store)
{
    struct row_pass *pass = &store->rebuild;
    pthread_mutex_lock(&store->lock);
    if (!raid_members_in(&store->raid, STORE_MEMBER_REBUILDING))
        pass->progress.running = false;
    if (pass->progress.running && !row_pass_is_at_end(pass) && pass->due_ms <= store_now(store))
        pass->due_ms = rebuild_advance(store);
    uint64_t due = pass->progress.running && !row_pass_is_at_end(pass) ? pass->due_ms : TIME_NEVER;
    pthread_mutex_unlock(&store->lock);
    return due;
}

static bool is_healthy(const struct store *store)
{
    uint32_t everyone = (1U << store->raid.geometry.members) - 1;
    return !store->is_failed && raid_members_in(&store->raid, STORE_MEMBER_ONLINE) == everyone;
}

void store_scrub(struct store *store, store_started_fn *started, void *context)
{
    const char *refusal = NULL;
    pthread_mutex_lock(&store->lock);
    if (!is_healthy(store))
        refusal = "a scrub needs every disk; replace or rebuild the lost one first";
    else if (store->scrub.progress.running)
        refusal = "a scrub is running already";
    else
        row_pass_begin(store, &store->scrub, NULL);
    pthread_mutex_unlock(&store->lock);
    started(context, refusal);
}

/* The calendar counts, so that frequent restarts don't put a scrub off for ever. */
static uint64_t scrub_wait_ms(const struct store *store)
{
    uint64_t interval = store->options.scrub_interval_ms;
    if (interval == 0 || !is_healthy(store))
        return TIME_NEVER;
    return u64_excess(interval, u64_excess(store_calendar(store), store->scrubbed_ms));
}

/* Under the lock. Returns whether the pass has ended. */
static bool scrub_advance(struct store *store)
{
    struct row_pass *pass = &store->scrub;
    struct repaired_rows rows = next_rows(store, pass);
    if (pass_repair(store, pass, &rows, REPAIR_FOR_SCRUB))
        note_progress(store, pass, &rows);
    else
        rows.count = 0;
    uint64_t rate = store->options.scrub_rate;
    if (rate > 0) {
        uint64_t pause_us =
            rows.count * bytes_per_row(store, pass) * 1000000 / rate + pass->owed_us;
        pass->due_ms = store_now(store) + pause_us / 1000;
        pass->owed_us = pause_us % 1000;
    }
    if (rows.count == 0 || store_is_busy(store))
        pass->due_ms = u64_max(pass->due_ms, store_now(store) + PASS_RETRY_MS);
    if (!row_pass_is_at_end(pass))
        return false;
    pass->progress.running = false;
    pass->progress.completed++;
    store->scrubbed_ms = store_calendar(store);
    commit_schedule(store, COMMIT_LATER); /* which also flushes the repairs */
    return true;
}

uint64_t scrub_step(struct store *store)
{
    struct row_pass *pass = &store->scrub;
    pthread_mutex_lock(&store->lock);
    if (!is_healthy(store))
        pass->progress.running = false;
    else if (!pass->progress.running && scrub_wait_ms(store) == 0)
        row_pass_begin(store, pass, NULL);
    bool ended = pass->progress.running && pass->due_ms <= store_now(store) && scrub_advance(store);

    struct store_progress progress = pass->progress;
    uint64_t now = store_now(store);
    uint64_t due =
        progress.running ? pass->due_ms : now + u64_min(scrub_wait_ms(store), TIME_NEVER - now);
    pthread_mutex_unlock(&store->lock);
    if (ended)
        store_report(store, progress.unrepairable ? STORE_WARNING : STORE_NOTICE,
                     "scrub finished: %" PRIu64 " blocks repaired, %" PRIu64 " beyond repair",
                     progress.repaired, progress.unrepairable);
    return due;
}
