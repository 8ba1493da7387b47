#include "proxy/cache/manage.h"

#include "proxy/cache/fill/fill.h"
#include "proxy/cache/objects/lookup.h"
#include "proxy/cache/objects/selection.h"
#include "proxy/cache/objects/shared.h"
#include "proxy/cache/objects/variants.h"

enum {
    BUCKETS_PER_LOCK = 256,
};

static void disown_fills(struct cache *cache, struct selection *selection)
{
    struct buf urls = {0};
    fills_write_urls(cache->fills, &urls);
    for (struct str rest = buf_str(&urls); rest.len > 0;) {
        struct str url = str_cut(&rest, '\n');
        if (selection_has(selection, url))
            catalog_revoke(&cache->catalog, key_of(url));
    }
    buf_free(&urls);
}

/* Adds each item's key and URL key, after their lengths. Returns whether there are more buckets. */
static bool copy_delayed_keys(struct backlog *backlog, size_t first, struct buf *out)
{
    pthread_mutex_lock(&backlog->lock);
    const struct table *items = &backlog->items;
    size_t bucket = first;
    for (; bucket < items->bucket_count && bucket < first + BUCKETS_PER_LOCK; bucket++) {
        for (struct table_node *node = items->buckets[bucket]; node; node = node->next) {
            struct str url_key = CONTAINER_OF(node, struct deferred, node)->url_key;
            size_t lengths[2] = {node->key.len, url_key.len};
            buf_add(out, (struct str){(const char *)lengths, sizeof lengths});
            buf_add(out, node->key);
            buf_add(out, url_key);
        }
    }
    bool has_more = bucket < items->bucket_count;
    pthread_mutex_unlock(&backlog->lock);
    return has_more;
}

/* The pattern is matched outside the lock, which the clients' loops take too. */
static bool forget_delayed(struct backlog *backlog, struct selection *selection, size_t bucket)
{
    struct buf keys = {0};
    bool has_more = copy_delayed_keys(backlog, bucket, &keys);
    for (struct str rest = buf_str(&keys); !keys.failed && rest.len > 0;) {
        size_t lengths[2];
        memcpy(lengths, rest.ptr, sizeof lengths);
        rest = str_skip(rest, sizeof lengths);
        if (selection_has(selection, str_take(str_skip(rest, lengths[0]), lengths[1])))
            backlog_forget(backlog, key_of(str_take(rest, lengths[0])));
        rest = str_skip(rest, lengths[0] + lengths[1]);
    }
    buf_free(&keys);
    return !has_more;
}

bool cache_purge_arrivals(struct cache *cache, struct selection *selection, size_t *step)
{
    if (*step == 0) {
        disown_fills(cache, selection);
        catalog_void_copies(&cache->catalog);
    }
    return forget_delayed(&cache->backlog, selection, BUCKETS_PER_LOCK * (*step)++);
}

bool cache_store_has_failed(struct cache *cache)
{
    struct store_status status = {.state = STORE_HEALTHY};
    if (cache->catalog.store)
        store_status(cache->catalog.store, &status);
    return status.state == STORE_FAILED || cache->catalog.queue;
}

/* What was lent and then evicted during the walk is known only to its holders. */
bool cache_purge_remains(struct cache *cache)
{
    catalog_void_copies(&cache->catalog);
    return !cache_store_has_failed(cache);
}

struct inspection {
    struct task task;
    struct catalog *catalog;
    struct fills *fills;
    struct buf key;
    struct ruling ruling;
    struct lookup lookup;
    void (*done)(void *context, const struct cache_report *report);
    void *context;
};

static void describe_object(const struct inspection *inspection, const struct entry *object,
                            struct cache_report *report)
{
    const struct entry_facts *facts = &object->facts;
    report->what = CACHED_OBJECT;
    report->status = facts->status;
    report->is_private = facts->flags & ENTRY_PRIVATE;
    report->length = facts->length;
    report->freshness =
        freshness_under_rule(facts->freshness, facts->status, &inspection->ruling.freshness);
    if (entry_has_whole_body(object)) {
        report->slices = report->slices_present = 1;
        return;
    }
    report->slices = slice_ceiling(facts->length) / SLICE_SIZE;
    for (uint64_t i = 0; i < slice_count(facts->length); i++) {
        struct key_space space;
        report->slices_present +=
            catalog_has(inspection->catalog, key_of_slice(&space, facts->version, i));
    }
}

/* A head that has outlived all its slices is as good as nothing. */
static void explain_absence(const struct inspection *inspection, struct key key,
                            struct cache_report *report)
{
    bool is_arriving = fills_have_url(inspection->fills, key);
    if (report->what == CACHED_OBJECT && report->slices_present == 0 && !is_arriving) {
        *report = (struct cache_report){.is_pinned = report->is_pinned, .reason = MISS_EVICTED};
    } else if (report->what == CACHED_NOTHING && inspection->ruling.action == RULE_BYPASS) {
        report->reason = miss_reason_of(UNSTORED_RULE);
    } else if (report->what == CACHED_NOTHING && !is_arriving) {
        enum miss_reason latest = misses_latest(key.hash);
        report->reason = miss_was_stored(latest) ? MISS_EVICTED : latest;
    }
}

static void inspect(struct task *task)
{
    struct inspection *inspection = CONTAINER_OF(task, struct inspection, task);
    struct key key = key_of(buf_str(&inspection->key));
    struct entry *entry;
    if (!lookup_find(&inspection->lookup, inspection->catalog, key, LOOKUP_QUIET, task, &entry))
        return;
    struct cache_report report = {.what = CACHED_NOTHING,
                                  .is_pinned = catalog_is_pinned(inspection->catalog, key)};
    if (entry) {
        report.in_memory = !inspection->lookup.from_disk;
        report.on_disk = catalog_has_on_disk(inspection->catalog, key);
    }
    if (entry && entry->facts.kind == ENTRY_OBJECT) {
        describe_object(inspection, entry, &report);
    } else if (entry) {
        report.what = CACHED_VARIANTS;
        report.vary = variants_names(entry);
        report.variants = (unsigned)variants_count(entry);
    }
    explain_absence(inspection, key, &report);
    inspection->done(inspection->context, &report);
    entry_release(entry);
    buf_free(&inspection->key);
    free(inspection);
}

bool cache_inspect(struct cache *cache, struct loop *loop, const struct url *url,
                   void (*done)(void *context, const struct cache_report *report), void *context)
{
    struct inspection *inspection = malloc(sizeof *inspection);
    if (!inspection)
        return false;
    *inspection = (struct inspection){
        .catalog = &cache->catalog, .fills = cache->fills, .done = done, .context = context};
    inspection->ruling = rules_apply(cache->catalog.config->rules, url, &inspection->key);
    task_init(&inspection->task, loop, inspect);
    task_post(&inspection->task);
    return true;
}
