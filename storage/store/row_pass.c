/* Rebuild and scrub: both go through the rows in use and repair them, a band at a time. */
#include <inttypes.h>

#include "storage/raid/repair.h"
#include "storage/store/internal.h"

enum {
    PASS_RETRY_MS = 20,
    REBUILD_YIELD_MS_MAX = 1000,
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

/* Repairs the next rows, and returns how many. Under the lock, which it gives up meanwhile. */
static unsigned pass_advance(struct store *store, struct row_pass *pass,
                             enum repair_purpose purpose)
{
    struct repaired_rows rows = next_rows(store, pass);
    uint64_t number = pass->number;
    pthread_mutex_unlock(&store->lock);
    if (rows.count > 0 && !raid_repair(&store->raid, &rows, purpose))
        rows.count = 0;
    repaired_rows_free(&rows);
    pthread_mutex_lock(&store->lock);
    if (pass->number != number || raid_is_failed(&store->raid))
        return 0;
    note_progress(store, pass, &rows);
    return rows.count;
}

/* Under the lock. While clients use the disks, a rebuild leaves them half of the time. */
static uint64_t rebuild_advance(struct store *store)
{
    struct row_pass *pass = &store->rebuild;
    uint64_t began = store_now(store);
    unsigned rows = pass_advance(store, pass, REPAIR_FOR_REBUILD);
    uint64_t now = store_now(store);
    if (row_pass_is_at_end(pass)) {
        commit_schedule(store, COMMIT_NOW); /* which completes it */
        return 0;
    }
    commit_schedule(store, COMMIT_LATER); /* which saves the progress */
    if (rows == 0)
        return now + PASS_RETRY_MS;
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
    unsigned rows = pass_advance(store, pass, REPAIR_FOR_SCRUB);
    uint64_t rate = store->options.scrub_rate;
    if (rate > 0) {
        uint64_t pause_us = rows * bytes_per_row(store, pass) * 1000000 / rate + pass->owed_us;
        pass->due_ms = store_now(store) + pause_us / 1000;
        pass->owed_us = pause_us % 1000;
    }
    if (rows == 0 || store_is_busy(store))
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
