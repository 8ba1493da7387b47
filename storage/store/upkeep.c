/* Rebuild and scrub: both walk the rows in use and mend them, a band at a time. */
#include <inttypes.h>

#include "storage/raid/mend.h"
#include "storage/store/internal.h"

enum {
    WALK_RETRY_MS = 20,
    REBUILD_YIELD_MS_MAX = 1000,
};

/* A scrub reads every member; a rebuild is measured by what it writes to one. */
static uint64_t bytes_per_row(const struct store *store, const struct walk *walk)
{
    return (uint64_t)BLOCK_BYTES * (walk == &store->scrub ? store->raid.geometry.members : 1);
}

static uint64_t bytes_left(const struct store *store, const struct walk *walk)
{
    uint64_t rows = 0;
    for (enum ring_id ring = 0; ring < RING_COUNT; ring++)
        rows += walk->end[ring] - walk->next[ring];
    return rows * bytes_per_row(store, walk);
}

static void skip_to(struct walk *walk, enum ring_id ring, uint64_t row)
{
    walk->next[ring] = u64_min(u64_max(walk->next[ring], row), walk->end[ring]);
}

bool walk_is_at_end(const struct walk *walk)
{
    return walk->next[RING_CATALOG] == walk->end[RING_CATALOG] &&
           walk->next[RING_LOG] == walk->end[RING_LOG];
}

/* Rows after the end need no visit: they have yet to be written, to every member. */
void walk_begin(struct store *store, struct walk *walk, const uint64_t from[RING_COUNT])
{
    *walk = (struct walk){
        .end = {[RING_CATALOG] = store->catalog_rows, [RING_LOG] = store->stripes.head_row},
        .started_ms = store_now(store),
        .number = walk->number + 1,
        .progress = {.running = true, .completed = walk->progress.completed},
    };
    for (enum ring_id ring = 0; ring < RING_COUNT; ring++)
        skip_to(walk, ring, raid_tail(&store->raid, ring));
    walk->progress.total_bytes = bytes_left(store, walk);
    for (enum ring_id ring = 0; from && ring < RING_COUNT; ring++)
        skip_to(walk, ring, from[ring]);
    walk->resumed_bytes = walk->progress.total_bytes - bytes_left(store, walk);
    walk->progress.done_bytes = walk->resumed_bytes;
    chore_schedule(&store->mender, 0);
}

static struct mended_rows next_rows(struct store *store, struct walk *walk)
{
    for (enum ring_id ring = 0; ring < RING_COUNT; ring++)
        skip_to(walk, ring, raid_tail(&store->raid, ring));
    enum ring_id ring =
        walk->next[RING_CATALOG] < walk->end[RING_CATALOG] ? RING_CATALOG : RING_LOG;
    uint64_t first = walk->next[ring], end = walk->end[ring];
    if (ring == RING_LOG)
        end = u64_min(end, store->stripes.written_row);
    unsigned count = u64_min(u64_excess(end, first), raid_rows_left_in_band(&store->raid, first));
    return (struct mended_rows){.ring = ring, .first = first, .count = count};
}

static void note_progress(struct store *store, struct walk *walk, const struct mended_rows *rows)
{
    struct store_progress *progress = &walk->progress;
    walk->next[rows->ring] += rows->count;
    progress->repaired += rows->repaired;
    progress->unrepairable += rows->unrepairable;

    uint64_t left = bytes_left(store, walk);
    progress->done_bytes = progress->total_bytes - left;
    double seconds = (double)(store_now(store) - walk->started_ms) / 1000;
    double done = (double)u64_max(progress->done_bytes - walk->resumed_bytes, BLOCK_BYTES);
    progress->seconds_left = (uint64_t)(seconds * (double)left / done) + (left > 0);
}

/* Mends the next rows, and returns how many. Under the lock, which it gives up meanwhile. */
static unsigned walk_advance(struct store *store, struct walk *walk, enum mend_purpose purpose)
{
    struct mended_rows rows = next_rows(store, walk);
    uint64_t number = walk->number;
    pthread_mutex_unlock(&store->lock);
    if (rows.count > 0 && !raid_mend(&store->raid, &rows, purpose))
        rows.count = 0;
    mended_rows_free(&rows);
    pthread_mutex_lock(&store->lock);
    if (walk->number != number || raid_is_failed(&store->raid))
        return 0;
    note_progress(store, walk, &rows);
    return rows.count;
}

/* Under the lock. While clients use the disks, a rebuild leaves them half of the time. */
static uint64_t rebuild_advance(struct store *store)
{
    struct walk *walk = &store->rebuild;
    uint64_t began = store_now(store);
    unsigned rows = walk_advance(store, walk, MEND_FOR_REBUILD);
    uint64_t now = store_now(store);
    if (walk_is_at_end(walk)) {
        commit_schedule(store, COMMIT_NOW); /* which completes it */
        return 0;
    }
    commit_schedule(store, COMMIT_LATER); /* which saves the progress */
    if (rows == 0)
        return now + WALK_RETRY_MS;
    bool has_company = store->pending_reads > 0 || store->stripes.pending_count > 0;
    return has_company ? now + u64_min(now - began + 1, REBUILD_YIELD_MS_MAX) : 0;
}

uint64_t rebuild_step(struct store *store)
{
    struct walk *walk = &store->rebuild;
    pthread_mutex_lock(&store->lock);
    if (!raid_members_in(&store->raid, STORE_MEMBER_REBUILDING))
        walk->progress.running = false;
    if (walk->progress.running && !walk_is_at_end(walk) && walk->due_ms <= store_now(store))
        walk->due_ms = rebuild_advance(store);
    uint64_t due = walk->progress.running && !walk_is_at_end(walk) ? walk->due_ms : TIME_NEVER;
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
        walk_begin(store, &store->scrub, NULL);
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
    struct walk *walk = &store->scrub;
    unsigned rows = walk_advance(store, walk, MEND_FOR_SCRUB);
    uint64_t rate = store->options.scrub_rate;
    if (rate > 0) {
        uint64_t pause_us = rows * bytes_per_row(store, walk) * 1000000 / rate + walk->owed_us;
        walk->due_ms = store_now(store) + pause_us / 1000;
        walk->owed_us = pause_us % 1000;
    }
    if (rows == 0 || store_is_busy(store))
        walk->due_ms = u64_max(walk->due_ms, store_now(store) + WALK_RETRY_MS);
    if (!walk_is_at_end(walk))
        return false;
    walk->progress.running = false;
    walk->progress.completed++;
    store->scrubbed_ms = store_calendar(store);
    commit_schedule(store, COMMIT_LATER); /* which also flushes the repairs */
    return true;
}

uint64_t scrub_step(struct store *store)
{
    struct walk *walk = &store->scrub;
    pthread_mutex_lock(&store->lock);
    if (!is_healthy(store))
        walk->progress.running = false;
    else if (!walk->progress.running && scrub_wait_ms(store) == 0)
        walk_begin(store, walk, NULL);
    bool ended = walk->progress.running && walk->due_ms <= store_now(store) && scrub_advance(store);

    struct store_progress progress = walk->progress;
    uint64_t now = store_now(store);
    uint64_t due =
        progress.running ? walk->due_ms : now + u64_min(scrub_wait_ms(store), TIME_NEVER - now);
    pthread_mutex_unlock(&store->lock);
    if (ended)
        store_report(store, progress.unrepairable ? STORE_WARNING : STORE_NOTICE,
                     "scrub finished: %" PRIu64 " blocks repaired, %" PRIu64 " beyond repair",
                     progress.repaired, progress.unrepairable);
    return due;
}
