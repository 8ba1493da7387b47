#include "proxy/admin/search.h"

#include "base/clock.h"
#include "proxy/admin/pin.h"
#include "proxy/cache/objects/selection.h"
#include "proxy/cache/objects/shared.h"
#include "proxy/cache/objects/walk.h"
#include "proxy/cluster/inbound/bulk_purge.h"
#include "proxy/cluster/outbound/invalidation_wait.h"
#include "proxy/event/timeout.h"

/* The cursor of a purge that has only other nodes left to wait for. */
#define CLUSTER_CURSOR "cluster"

enum scan_action {
    SCAN_LIST,
    SCAN_PURGE,
    SCAN_PIN,
    SCAN_UNPIN,
};

struct cache_scan {
    struct task task;
    struct admin_call *call;
    struct admin_options parts;
    enum scan_action action;
    struct selection selection;
    struct walk walk;

    struct task await; /* of the other nodes, after the walk */
    struct invalidation_wait others;
    uint64_t purged_by_others;
    struct timeout deadline;

    int64_t deadline_ms;
    uint64_t changed; /* URLs that were purged, pinned or unpinned */
    bool may_be_undone;
    json_t *objects;
    size_t key_bytes;

    struct pin_change pin;
    uint64_t refused;
    json_t *reason; /* of the last refusal */
};

static void search_free(struct cache_scan *search)
{
    invalidation_wait_end(&search->others);
    timeout_stop(&search->deadline);
    task_cancel(&search->await);
    selection_free(&search->selection);
    walk_free(&search->walk);
    json_decref(search->objects);
    json_decref(search->reason);
    free(search);
}

static json_t *describe_sighting(const struct walk_item *item, bool is_pinned)
{
    json_t *out =
        json_pack("{s:o, s:b, s:b, s:b}", "key", json_text(item->key), "in_memory", item->in_memory,
                  "on_disk", item->on_disk && !item->is_empty, "pinned", is_pinned);
    if (item->is_empty)
        return out;
    if (item->variants > 0)
        return json_with(out, "variants", json_count(item->variants));
    struct freshness freshness = {.born_ms = item->born_ms};
    out = json_with(out, "status", json_integer(item->status));
    out = json_with(out, "length", json_count(item->length));
    return json_with(out, "age_seconds", json_integer(freshness_age(&freshness, clock_cache())));
}

static void take_item(struct cache_scan *search, const struct walk_item *item)
{
    if (search->action == SCAN_PURGE) {
        search->changed += cache_purge_key(search->parts.cache, item->key);
        return;
    }
    bool is_pinned = catalog_is_pinned(&search->parts.cache->catalog, key_of(item->key));
    if (search->action == SCAN_LIST && (is_pinned || !item->is_empty)) {
        search->objects = json_with_item(search->objects, describe_sighting(item, is_pinned));
        search->key_bytes += item->key.len;
    } else if ((search->action == SCAN_PIN && !item->is_empty) ||
               (search->action == SCAN_UNPIN && is_pinned)) {
        pin_change_start(&search->pin, &search->parts, item->key, search->action == SCAN_UNPIN,
                         &search->task);
    }
}

/* What another node manages is that node's to pin, and what has gone meanwhile is not chosen. */
static bool await_pin(struct cache_scan *search)
{
    json_t *outcome;
    if (search->pin.manager || call_is_abandoned(search->call))
        pin_change_stop(&search->pin);
    if (!search->pin.is_running)
        return true;
    if (!pin_change_advance(&search->pin, &outcome))
        return false;
    search->changed += json_flag_at(outcome, "changed");
    if (pin_is_refused(outcome) && search->pin.pinning.result != PINNING_NOT_CACHED) {
        search->refused++;
        json_decref(search->reason);
        search->reason = json_incref(json_at(outcome, "reason"));
    }
    json_decref(outcome);
    return true;
}

/* Returns false while a pin is being changed. */
static bool take_batch(struct cache_scan *search)
{
    for (struct walk_item item; await_pin(search);) {
        if (!walk_take(&search->walk, &item))
            return true;
        if ((search->action == SCAN_PURGE || !call_is_abandoned(search->call)) &&
            selection_has(&search->selection, item.key))
            take_item(search, &item);
    }
    return false;
}

static bool is_page_over(const struct cache_scan *search)
{
    return search->walk.cursor.stage == WALK_END || search->walk.is_out_of_memory ||
           search->selection.has_given_up || clock_steady() >= search->deadline_ms ||
           json_array_size(search->objects) >= SEARCH_PAGE_URLS ||
           search->key_bytes >= SEARCH_PAGE_KEY_BYTES;
}

static json_t *describe_work(const struct cache_scan *search)
{
    if (search->action == SCAN_LIST)
        return json_pack("{s:O}", "objects", search->objects);
    if (search->action == SCAN_PURGE)
        return json_pack("{s:o}", "purged", json_count(search->changed));
    return json_pack("{s:o, s:o, s:O?, s:b}", "changed", json_count(search->changed), "refused",
                     json_count(search->refused), "reason", search->reason, "this_node_only",
                     search->parts.cluster != NULL);
}

static json_t *describe_page(const struct cache_scan *search, enum progress others)
{
    struct buf cursor = {0};
    if (search->walk.cursor.stage != WALK_END)
        walk_cursor_write(&cursor, search->walk.cursor);
    else if (others == PROGRESS_WAITING)
        buf_add(&cursor, STR(CLUSTER_CURSOR));
    json_t *out =
        json_with(describe_work(search), "unreadable", json_count(search->walk.unreadable));
    out = json_with(out, "cursor",
                    cursor.len == 0 && !cursor.failed ? json_null()
                                                      : json_string(buf_terminated(&cursor)));
    buf_free(&cursor);
    return out;
}

static void reply(const struct cache_scan *search, enum progress others)
{
    struct admin_call *call = search->call;
    struct store *store = search->parts.cache->catalog.store;
    call->result = describe_page(search, others);
    if (search->walk.is_out_of_memory)
        call_resume_refused(call, 503, "The server is short of memory.");
    else if (search->selection.has_given_up)
        call_resume_refused(call, 400, "The pattern is too costly for some URL. Simplify it.");
    else if (search->may_be_undone)
        call_resume_refused(call, 500, CACHE_PURGE_NOT_DURABLE);
    else if (others == PROGRESS_FAILED)
        call_resume_refused(call, 500, PURGE_NOT_DELIVERED);
    else if (search->action == SCAN_LIST)
        call_resume(call);
    else
        call_resume_when_durable(
            call, store, search->action == SCAN_PURGE ? CACHE_PURGE_NOT_DURABLE : PIN_NOT_DURABLE);
}

/* What the others have purged is counted on the last page. */
static void await_others(struct task *task)
{
    struct cache_scan *search = CONTAINER_OF(task, struct cache_scan, await);
    if (!timeout_is_running(&search->deadline) && !search->deadline.expired)
        return; /* the walk is still under way */
    enum progress others = invalidation_wait_progress(&search->others);
    if (others == PROGRESS_WAITING && !search->deadline.expired)
        return;
    invalidation_wait_end(&search->others);
    search->changed += others == PROGRESS_DONE ? search->purged_by_others : 0;
    if (call_is_abandoned(search->call))
        call_resume(search->call);
    else
        reply(search, others);
    search_free(search);
}

static void begin_awaiting_others(struct cache_scan *search)
{
    timeout_start(&search->deadline, &search->await, SEARCH_PAGE_MS);
    task_post(&search->await);
}

static void advance(struct task *task)
{
    struct cache_scan *search = CONTAINER_OF(task, struct cache_scan, task);
    if (!take_batch(search))
        return;
    if (call_is_abandoned(search->call)) {
        call_resume(search->call);
    } else if (search->walk.cursor.stage == WALK_END) {
        search->may_be_undone =
            search->action == SCAN_PURGE && !cache_purge_remains(search->parts.cache);
        begin_awaiting_others(search);
        return;
    } else if (is_page_over(search)) {
        reply(search, PROGRESS_WAITING);
    } else {
        walk_fetch(&search->walk);
        return;
    }
    search_free(search);
}

static struct selectors selectors_of(const struct params *params)
{
    return (struct selectors){params_get(params, "host"), params_get(params, "prefix"),
                              params_get(params, "pattern")};
}

static bool read_params(struct cache_scan *search, struct problem *problem)
{
    const struct params *params = &search->call->params;
    struct str cursor = params_get(params, "cursor");
    struct selectors selectors = selectors_of(params);
    if (search->action != SCAN_LIST &&
        selectors.host.len + selectors.prefix.len + selectors.pattern.len == 0)
        return problem_set(problem, 400, "This needs a \"host\", a \"prefix\" or a \"pattern\".");
    if (search->action == SCAN_PURGE && str_equal(cursor, STR(CLUSTER_CURSOR)))
        search->walk.cursor.stage = WALK_END;
    else if (cursor.len > 0 && !walk_cursor_parse(&search->walk.cursor, cursor))
        return problem_set(problem, 400, "The cursor is not one that a reply gave.");
    return selection_init(&search->selection, &selectors,
                          search->call->context->parts.config->rules, problem);
}

/* The other nodes walk at the same time as this one, and each page keeps track of them. */
static void tell_others(struct cache_scan *search, bool is_first_page)
{
    struct buf text = {0};
    struct selectors selectors = selectors_of(&search->call->params);
    bulk_purge_pack_selectors(&text, &selectors);
    search->walk.is_out_of_memory = text.failed;
    if (!text.failed)
        (is_first_page ? invalidation_wait_add : invalidation_wait_follow)(
            &search->others, (struct invalidation){INVALIDATION_SELECTION, buf_str(&text)},
            &search->purged_by_others);
    buf_free(&text);
}

static void start(struct admin_call *call, enum scan_action action)
{
    const struct admin_options *parts = &call->context->parts;
    bool purges = action == SCAN_PURGE;
    struct cache_scan *search = malloc(sizeof *search);
    if (!search) {
        call_refuse(call, 503, "The server is short of memory.");
        return;
    }
    *search = (struct cache_scan){
        .call = call,
        .parts = *parts,
        .action = action,
        .walk = {.catalog = &parts->cache->catalog, .task = &search->task, .is_thorough = purges},
        .others = {.cluster_loop = parts->cluster, .task = &search->await},
        .deadline_ms = clock_steady() + SEARCH_PAGE_MS,
        .objects = json_array(),
    };
    task_init(&search->task, parts->loop, advance);
    task_init(&search->await, parts->loop, await_others);
    struct problem problem;
    if (!read_params(search, &problem))
        call_refuse(call, problem.status, problem.cause);
    if (call->status != 0 || !call_defer(call)) {
        search_free(search);
        return;
    }
    bool is_first_page = params_get(&call->params, "cursor").len == 0;
    for (size_t step = 0; purges && is_first_page &&
                          !cache_purge_arrivals(search->parts.cache, &search->selection, &step);)
        continue;
    if (purges)
        tell_others(search, is_first_page);
    if (search->walk.cursor.stage == WALK_END)
        begin_awaiting_others(search);
    else
        walk_fetch(&search->walk);
}

void search_list(struct admin_call *call)
{
    start(call, SCAN_LIST);
}

void search_purge(struct admin_call *call)
{
    start(call, SCAN_PURGE);
}

void search_pin(struct admin_call *call)
{
    if (call_has_store(call))
        start(call, SCAN_PIN);
}

void search_unpin(struct admin_call *call)
{
    if (call_has_store(call))
        start(call, SCAN_UNPIN);
}
