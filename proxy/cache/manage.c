#include "proxy/cache/manage.h"

#include "proxy/cache/invalidate.h"
#include "proxy/cache/lookup.h"
#include "proxy/cache/variants.h"

enum {
    SLICES_COUNTED_MAX = 1 << 20
};

bool cache_purge(struct cache *cache, const struct url *url)
{
    return invalidate_url(cache, url);
}

struct inspection {
    struct task task;
    struct catalog *catalog;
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
    report->length = facts->length;
    report->freshness =
        freshness_under_rule(facts->freshness, facts->status, &inspection->ruling.freshness);
    if (entry_has_whole_body(object)) {
        report->slices = report->slices_present = 1;
        return;
    }
    report->slices = slice_ceiling(facts->length) / SLICE_SIZE;
    for (uint64_t i = 0; i < report->slices && i < SLICES_COUNTED_MAX; i++) {
        struct key_space space;
        report->slices_present +=
            catalog_has(inspection->catalog, key_of_slice(&space, facts->version, i));
    }
}

static void inspect(struct task *task)
{
    struct inspection *inspection = CONTAINER_OF(task, struct inspection, task);
    struct key key = key_of(buf_str(&inspection->key));
    struct entry *entry;
    if (!lookup_find(&inspection->lookup, inspection->catalog, key, LOOKUP_QUIET, task, &entry))
        return;
    struct cache_report report = {.what = CACHED_NOTHING};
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
    *inspection = (struct inspection){.catalog = &cache->catalog, .done = done, .context = context};
    inspection->ruling = rules_apply(cache->catalog.config->rules, url, &inspection->key);
    task_init(&inspection->task, loop, inspect);
    task_post(&inspection->task);
    return true;
}
