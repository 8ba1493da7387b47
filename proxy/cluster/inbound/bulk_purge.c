#include "proxy/cluster/inbound/bulk_purge.h"

#include "proxy/cache/objects/manage.h"
#include "proxy/cache/objects/walk.h"

/* A walk can't cancel its reads, so this outlives a waiter who gives up. */
struct sweep {
    struct task task;
    struct task *waiter; /* NULL once it has given up */
    struct cache *cache;
    struct selection selection;
    size_t step; /* of cache_purge_arrivals */
    bool is_walking;
    struct walk walk;
    uint64_t purged;
    enum progress progress;
};

void sweep_pack_selectors(struct buf *out, const struct selectors *selectors)
{
    pack_text(out, selectors->host);
    pack_text(out, selectors->prefix);
    pack_text(out, selectors->pattern);
}

static void destroy(struct sweep *sweep)
{
    selection_free(&sweep->selection);
    walk_free(&sweep->walk);
    free(sweep);
}

static void end(struct sweep *sweep)
{
    const struct walk *walk = &sweep->walk;
    bool is_whole = cache_purge_remains(sweep->cache) && walk->cursor.stage == WALK_END &&
                    !walk->is_out_of_memory && walk->unreadable == 0 &&
                    !sweep->selection.has_given_up;
    sweep->progress = is_whole ? PROGRESS_DONE : PROGRESS_FAILED;
    task_post(sweep->waiter);
}

/* A failed store has nothing to show, and would skip its whole index in one call. */
static bool can_go_on(const struct sweep *sweep)
{
    enum walk_stage stage = sweep->walk.cursor.stage;
    return stage != WALK_END && !sweep->walk.is_out_of_memory &&
           !(stage == WALK_DISK && cache_store_has_failed(sweep->cache));
}

static void advance(struct task *task)
{
    struct sweep *sweep = CONTAINER_OF(task, struct sweep, task);
    for (struct sighting sighting; walk_take(&sweep->walk, &sighting);) {
        if (sweep->waiter && selection_has(&sweep->selection, sighting.key))
            sweep->purged += cache_purge_key(sweep->cache, sighting.key);
    }
    if (!sweep->waiter) {
        destroy(sweep);
    } else if (!sweep->is_walking) {
        sweep->is_walking = cache_purge_arrivals(sweep->cache, &sweep->selection, &sweep->step);
        task_post(task);
    } else if (can_go_on(sweep)) {
        walk_fetch(&sweep->walk);
    } else {
        end(sweep);
    }
}

struct sweep *sweep_start(struct cache_loop *home, struct str selectors, struct task *waiter)
{
    struct sweep *sweep = malloc(sizeof *sweep);
    if (!sweep)
        return NULL;
    *sweep = (struct sweep){
        .waiter = waiter,
        .cache = home->cache,
        .walk = {.catalog = &home->cache->catalog, .task = &sweep->task, .is_thorough = true},
    };
    struct unpacker in = {selectors, false};
    struct selectors unpacked = {.host = unpack_text(&in)};
    unpacked.prefix = unpack_text(&in);
    unpacked.pattern = unpack_text(&in);
    struct problem problem;
    if (in.failed || !selection_init(&sweep->selection, &unpacked,
                                     home->cache->catalog.config->rules, &problem)) {
        destroy(sweep);
        return NULL;
    }
    task_init(&sweep->task, waiter->loop, advance);
    task_post(&sweep->task);
    return sweep;
}

enum progress sweep_progress(const struct sweep *sweep, uint64_t *purged)
{
    *purged = sweep->purged;
    return sweep->progress;
}

void sweep_free(struct sweep *sweep)
{
    if (sweep && sweep->progress == PROGRESS_WAITING)
        sweep->waiter = NULL;
    else if (sweep)
        destroy(sweep);
}
