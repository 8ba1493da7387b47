#include "proxy/cluster/inbound/bulk_purge.h"

#include "proxy/cache/manage.h"
#include "proxy/cache/objects/walk.h"
#include "proxy/cluster/protocol/pack.h"

/* A walk can't cancel its reads, so this outlives a waiter who gives up. */
struct bulk_purge {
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

void bulk_purge_pack_selectors(struct buf *out, const struct selectors *selectors)
{
    pack_text(out, selectors->host);
    pack_text(out, selectors->prefix);
    pack_text(out, selectors->pattern);
}

static void destroy(struct bulk_purge *bulk_purge)
{
    selection_free(&bulk_purge->selection);
    walk_free(&bulk_purge->walk);
    free(bulk_purge);
}

static void end(struct bulk_purge *bulk_purge)
{
    const struct walk *walk = &bulk_purge->walk;
    bool is_whole = cache_purge_remains(bulk_purge->cache) && walk->cursor.stage == WALK_END &&
                    !walk->is_out_of_memory && walk->unreadable == 0 &&
                    !bulk_purge->selection.has_given_up;
    bulk_purge->progress = is_whole ? PROGRESS_DONE : PROGRESS_FAILED;
    task_post(bulk_purge->waiter);
}

/* A failed store has nothing to show, and would skip its whole index in one call. */
static bool can_go_on(const struct bulk_purge *bulk_purge)
{
    enum walk_stage stage = bulk_purge->walk.cursor.stage;
    return stage != WALK_END && !bulk_purge->walk.is_out_of_memory &&
           !(stage == WALK_DISK && cache_store_has_failed(bulk_purge->cache));
}

static void advance(struct task *task)
{
    struct bulk_purge *bulk_purge = CONTAINER_OF(task, struct bulk_purge, task);
    for (struct walk_item item; walk_take(&bulk_purge->walk, &item);) {
        if (bulk_purge->waiter && selection_has(&bulk_purge->selection, item.key))
            bulk_purge->purged += cache_purge_key(bulk_purge->cache, item.key);
    }
    if (!bulk_purge->waiter) {
        destroy(bulk_purge);
    } else if (!bulk_purge->is_walking) {
        bulk_purge->is_walking =
            cache_purge_arrivals(bulk_purge->cache, &bulk_purge->selection, &bulk_purge->step);
        task_post(task);
    } else if (can_go_on(bulk_purge)) {
        walk_fetch(&bulk_purge->walk);
    } else {
        end(bulk_purge);
    }
}

struct bulk_purge *bulk_purge_start(struct cache_loop *cache_loop, struct str selectors,
                                    struct task *waiter)
{
    struct bulk_purge *bulk_purge = malloc(sizeof *bulk_purge);
    if (!bulk_purge)
        return NULL;
    *bulk_purge = (struct bulk_purge){
        .waiter = waiter,
        .cache = cache_loop->cache,
        .walk = {.catalog = &cache_loop->cache->catalog,
                 .task = &bulk_purge->task,
                 .is_thorough = true},
    };
    struct unpacker in = {selectors, false};
    struct selectors unpacked = {.host = unpack_text(&in)};
    unpacked.prefix = unpack_text(&in);
    unpacked.pattern = unpack_text(&in);
    struct problem problem;
    if (in.failed || !selection_init(&bulk_purge->selection, &unpacked,
                                     cache_loop->cache->catalog.config->rules, &problem)) {
        destroy(bulk_purge);
        return NULL;
    }
    task_init(&bulk_purge->task, waiter->loop, advance);
    task_post(&bulk_purge->task);
    return bulk_purge;
}

enum progress bulk_purge_progress(const struct bulk_purge *bulk_purge, uint64_t *purged)
{
    *purged = bulk_purge->purged;
    return bulk_purge->progress;
}

void bulk_purge_free(struct bulk_purge *bulk_purge)
{
    if (bulk_purge && bulk_purge->progress == PROGRESS_WAITING)
        bulk_purge->waiter = NULL;
    else if (bulk_purge)
        destroy(bulk_purge);
}
