#include "proxy/cache/delayed/catch_up.h"

#include "proxy/cache/fill/fill.h"
#include "proxy/log/counters.h"

enum {
    TICK_MS = 50,
    BURST_MS = 250, /* unused budget is kept for no longer than this */
    CHECKS_PER_TURN = 1024,
    BUSY_CLIENT_FETCHES = 8, /* with more than this many, the link to the origins is left to them */
};

static struct cache *cache_of(const struct catch_up *catch_up)
{
    return catch_up->cache_loop->cache;
}

/* Staying at the low-water mark leaves the rest of the queue to the clients' writes. */
static bool are_disks_calm(struct store *store)
{
    struct store_status status;
    store_status(store, &status);
    return !status.busy && status.state != STORE_FAILED &&
           (status.queue_threshold == STORE_THRESHOLD_OFF ||
            status.pending_writes * 2 <= (uint64_t)status.queue_threshold);
}

static bool persist_slices(struct catalog *catalog, struct key key, struct span span)
{
    struct entry *object = memory_peek(catalog->memory, key);
    if (!object)
        return false;
    bool is_whole = true;
    uint64_t end = span.end < object->facts.length ? span.end : object->facts.length;
    for (uint64_t offset = span.start; offset < end; offset += SLICE_SIZE) {
        struct key_space space;
        struct key slice = key_of_slice(&space, object->facts.version, offset / SLICE_SIZE);
        is_whole &= catalog_persist(catalog, slice, key).on_disk;
    }
    entry_release(object);
    return is_whole;
}

/* Returns whether nothing is left to do for the item. */
static bool settle_from_memory(struct catalog *catalog, const struct deferred *item)
{
    struct key key = {item->node.key, item->node.hash};
    struct key parent = {0};
    if (!str_equal(item->url_key, key.text)) {
        parent = key_of(item->url_key);
        struct placement list = catalog_persist(catalog, parent, (struct key){0});
        if (!list.on_disk && !list.in_memory)
            return true; /* the URL has been purged, and its variants with it */
    }
    struct placement placement = catalog_persist(catalog, key, parent);
    bool is_sliced = item->flags & DEFERRED_SLICED;
    bool is_whole = placement.on_disk;
    for (size_t i = 0; placement.on_disk && is_sliced && i < item->span_count; i++)
        is_whole &= persist_slices(catalog, key, item->spans[i]);
    if (!is_whole)
        return false;
    counter_add(COUNTER_DELAYED_FROM_MEMORY, placement.in_memory || is_sliced);
    return true;
}

/* Memory is searched first and without a rate limit, before more of it is evicted. */
static bool check_memory(struct catch_up *catch_up)
{
    struct cache *cache = cache_of(catch_up);
    for (size_t i = 0; i < CHECKS_PER_TURN; i++) {
        if (!are_disks_calm(cache->catalog.store))
            return false;
        struct deferred *item = backlog_take_unchecked(&cache->backlog);
        if (!item)
            return true;
        item->is_checked = true;
        if (settle_from_memory(&cache->catalog, item))
            deferred_free(item);
        else
            backlog_add(&cache->backlog, item);
    }
    task_post(&catch_up->task);
    return false;
}

static void refill_budgets(struct catch_up *catch_up)
{
    const struct config *config = catch_up->cache_loop->upstream.config;
    uint64_t now = uv_now(&catch_up->task.loop->uv), elapsed = now - catch_up->refilled_at;
    if (elapsed < TICK_MS)
        return;
    catch_up->refilled_at = now;
    double seconds = (double)(elapsed < BURST_MS ? elapsed : BURST_MS) / 1000;
    double bytes = (double)config->delayed.refetch_rate,
           requests = config->delayed.refetch_requests;
    if ((double)catch_up->byte_budget < bytes * BURST_MS / 1000)
        catch_up->byte_budget += (int64_t)(bytes * seconds);
    if (catch_up->request_budget < 1 + requests * BURST_MS / 1000)
        catch_up->request_budget += requests * seconds;
}

static bool may_start_refetch(const struct catch_up *catch_up)
{
    int64_t active = 0;
    for (size_t i = 0; i < REFETCHES_MAX; i++)
        active += catch_up->refetches[i].exchange != NULL;
    return catch_up->request_budget >= 1 && catch_up->byte_budget > 0 &&
           budget_has_room(SLICE_SIZE, BUDGET_MOST) &&
           !catch_up->cache_loop->upstream.config->origin.offline &&
           (active == 0 || counter_read(COUNTER_ORIGIN_ACTIVE) - active <= BUSY_CLIENT_FETCHES);
}

/* Gives an idle refetch its next item. Returns whether that is to be fetched now. */
static bool choose_item(struct catch_up *catch_up, struct refetch *refetch)
{
    struct cache *cache = cache_of(catch_up);
    if (!refetch->item && !(refetch->item = backlog_take_checked(&cache->backlog)))
        return false;
    if (fills_have_url(cache->fills, key_of(refetch->item->url_key)))
        return false; /* what that download leaves undone is known only at its end */
    if (!settle_from_memory(&cache->catalog, refetch->item))
        return true;
    deferred_free(refetch->item);
    refetch->item = NULL;
    task_post(&catch_up->task); /* look at the disks again before the next */
    return false;
}

static void run_refetch(struct catch_up *catch_up, struct refetch *refetch)
{
    refetch_advance(refetch, &catch_up->byte_budget);
    while (!refetch->exchange && may_start_refetch(catch_up) && choose_item(catch_up, refetch)) {
        catch_up->request_budget--;
        refetch_start(refetch, catch_up->cache_loop, &catch_up->task);
        refetch_advance(refetch, &catch_up->byte_budget);
    }
}

static void run(struct task *task)
{
    struct catch_up *catch_up = CONTAINER_OF(task, struct catch_up, task);
    refill_budgets(catch_up);
    if (check_memory(catch_up)) {
        for (size_t i = 0; i < REFETCHES_MAX; i++)
            run_refetch(catch_up, &catch_up->refetches[i]);
    }
    bool has_work = cache_of(catch_up)->backlog.count > 0;
    for (size_t i = 0; i < REFETCHES_MAX; i++)
        has_work |= catch_up->refetches[i].item != NULL;
    if (has_work && !timeout_is_running(&catch_up->tick))
        timeout_start(&catch_up->tick, task, TICK_MS);
}

void catch_up_start(struct catch_up *catch_up, struct cache_loop *cache_loop)
{
    *catch_up = (struct catch_up){.cache_loop = cache_loop};
    task_init(&catch_up->task, cache_loop->upstream.loop, run);
    if (!cache_loop->cache->catalog.store)
        return;
    backlog_set_worker(&cache_loop->cache->backlog, &catch_up->task);
    task_post(&catch_up->task);
}

void catch_up_stop(struct catch_up *catch_up)
{
    struct backlog *backlog = &cache_of(catch_up)->backlog;
    backlog_set_worker(backlog, NULL);
    for (size_t i = 0; i < REFETCHES_MAX; i++)
        refetch_suspend(&catch_up->refetches[i], backlog);
    timeout_stop(&catch_up->tick);
    task_cancel(&catch_up->task);
}
