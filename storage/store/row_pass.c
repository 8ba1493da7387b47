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

/* A scrub reads every member; a rebuild is measured by what it writes to one. */
static uint64_t bytes_per_row(const struct row_pass *pass, uint32_t members)
{
    return (uint64_t)BLOCK_BYTES * __builtin_popcount(pass->members & members);
}

/* The segment's addresses that the pass has yet to visit begin here, and end at the result. */
static uint64_t part_left(const struct store *store, const struct row_pass *pass,
                          const struct segment_layout *layout, uint64_t *first)
{
    enum stream stream = stream_of(layout->first_address);
    *first = u64_max(u64_max(layout->first_address, pass->next), store->raid.tails[stream]);
    bool is_wanted = layout->members & pass->members && layout->written_at > pass->since;
    return is_wanted ? u64_min(segment_end(layout), pass->end[stream]) : 0;
}

static uint64_t bytes_left(const struct store *store, const struct row_pass *pass)
{
    uint64_t bytes = 0, first;
    for (size_t i = 0; i < store->space.map.count; i++) {
        const struct segment_layout *layout = &store->space.map.segments[i]->layout;
        uint64_t end = part_left(store, pass, layout, &first);
        bytes += u64_divide_up(u64_excess(end, first), columns_of(layout->members)) *
                 bytes_per_row(pass, layout->members);
    }
    return bytes;
}

/* Rows after the ends need no visit: they have yet to be written, to every member. */
static void begin(struct store *store, struct row_pass *pass, uint32_t members, uint64_t since,
                  uint64_t from)
{
    *pass = (struct row_pass){
        .members = members,
        .since = since,
        .started_ms = store_now(store),
        .number = pass->number + 1,
        .progress = {.running = true, .completed = pass->progress.completed},
    };
    memcpy(pass->end, store->space.heads, sizeof pass->end);
    pass->progress.total_bytes = bytes_left(store, pass);
    pass->next = from;
    pass->progress.done_bytes = pass->resumed_bytes =
        pass->progress.total_bytes - bytes_left(store, pass);
    background_thread_schedule(&store->repair_thread, 0);
}

void rebuild_begin(struct store *store, unsigned slot, uint64_t since, uint64_t from)
{
    begin(store, &store->rebuild, 1U << slot, since, from);
}

uint64_t rebuild_reach(const struct store *store)
{
    uint64_t reach = store->rebuild.next;
    LIST_EACH (node, &store->space.misfits) {
        const struct segment *segment = CONTAINER_OF(node, struct segment, misfit_link);
        if (segment->is_damaged)
            reach = u64_min(reach, segment->layout.first_address);
    }
    return reach;
}

static bool is_at_end(const struct row_pass *pass)
{
    return pass->next == UINT64_MAX;
}

/* There are none at the end, and while they are still being written. */
static struct repaired_rows next_rows(struct store *store, struct row_pass *pass)
{
    const struct segment_map *map = &store->space.map;
    for (size_t i = u64_excess(segment_map_rank(map, pass->next), 1); i < map->count; i++) {
        uint64_t first, end = part_left(store, pass, &map->segments[i]->layout, &first);
        struct raid_place place;
        if (first >= end || !raid_locate_row(&store->raid, first, &place))
            continue;
        end = u64_min(end, store->raid.written[stream_of(first)]);
        uint64_t rows =
            u64_excess(end, stripe_row_number(&place.stripe, place.row)) / place.stripe.columns;
        return (struct repaired_rows){.stripe = place.stripe,
                                      .first = place.row,
                                      .count = u64_min(rows, place.stripe.height - place.row)};
    }
    pass->next = UINT64_MAX;
    pass->progress.done_bytes = pass->progress.total_bytes;
    pass->progress.seconds_left = 0;
    return (struct repaired_rows){0};
}

static uint64_t bytes_of(const struct row_pass *pass, const struct repaired_rows *rows)
{
    return (uint64_t)rows->count * BLOCK_BYTES *
           u64_min(rows->stripe.width, __builtin_popcount(pass->members));
}

/* Parity protects nothing in a lost row, so its segment's records are moved, or else forgotten. */
static void note_progress(struct store *store, struct row_pass *pass,
                          const struct repaired_rows *rows)
{
    struct store_progress *progress = &pass->progress;
    if (rows->count == 0)
        return;
    struct segment *damaged =
        rows->has_lost_rows ? space_find(&store->space, rows->stripe.first_address) : NULL;
    if (damaged) {
        store_seal_stripes(store);
        space_note_damage(&store->space, damaged);
        commit_schedule(store, COMMIT_NOW);
        background_thread_schedule(&store->reclaim_thread, 0);
    }
    pass->next = stripe_row_number(&rows->stripe, rows->first + rows->count);
    progress->repaired += rows->repaired;
    progress->unrepairable += rows->unrepairable;
    progress->done_bytes =
        u64_min(progress->done_bytes + bytes_of(pass, rows), progress->total_bytes);

    uint64_t left = progress->total_bytes - progress->done_bytes;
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
    return pass->number == number && pass->progress.running && !raid_is_failed(&store->raid);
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

/* Under the lock, which it gives up meanwhile. Returns how long to pause, or 0 after progress. */
static uint64_t rebuild_next_rows(struct store *store)
{
    struct row_pass *pass = &store->rebuild;
    struct repaired_rows rows = next_rows(store, pass);
    uint64_t patience = u64_min(store->options.member_timeout_ms, READ_PATIENCE_MS_MAX);
    rows.can_retry = !pass->erring_since_ms || store_now(store) < pass->erring_since_ms + patience;
    if (!pass_repair(store, pass, &rows, REPAIR_FOR_REBUILD))
        return PASS_RETRY_MS;
    if (rows.is_postponed) {
        note_read_error(store, rows.unreachable);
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
    if (is_at_end(&store->rebuild)) {
        commit_schedule(store, COMMIT_NOW); /* which completes it */
        return 0;
    }
    commit_schedule(store, COMMIT_LATER); /* which saves the progress */
    if (pause > 0)
        return now + pause;
    bool has_company = store->pending_reads > 0 || store_pending_stripes(store) > 0;
    return has_company ? now + u64_min(now - began + 1, REBUILD_YIELD_MS_MAX) : 0;
}

uint64_t rebuild_step(struct store *store)
{
    struct row_pass *pass = &store->rebuild;
    pthread_mutex_lock(&store->lock);
    if (!raid_members_in(&store->raid, STORE_MEMBER_REBUILDING))
        pass->progress.running = false;
    if (pass->progress.running && !is_at_end(pass) && pass->due_ms <= store_now(store))
        pass->due_ms = rebuild_advance(store);
    uint64_t due = pass->progress.running && !is_at_end(pass) ? pass->due_ms : TIME_NEVER;
    pthread_mutex_unlock(&store->lock);
    return due;
}

static bool is_healthy(const struct store *store)
{
    return !store->is_failed &&
           raid_members_in(&store->raid, STORE_MEMBER_ONLINE) == store->raid.members;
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
        begin(store, &store->scrub, store->raid.members, 0, 0);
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
        uint64_t pause_us = bytes_of(pass, &rows) * 1000000 / rate + pass->owed_us;
        pass->due_ms = store_now(store) + pause_us / 1000;
        pass->owed_us = pause_us % 1000;
    }
    if (rows.count == 0 || store_is_busy(store))
        pass->due_ms = u64_max(pass->due_ms, store_now(store) + PASS_RETRY_MS);
    if (!is_at_end(pass))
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
        begin(store, pass, store->raid.members, 0, 0);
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
