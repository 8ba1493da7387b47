#include "proxy/cache/fill/filler.h"

#include "proxy/cache/fill/overlap.h"
#include "proxy/cache/fill/patience.h"
#include "proxy/cache/fill/slicer.h"
#include "proxy/cache/fill/widening.h"
#include "proxy/event/timeout.h"
#include "proxy/log/counters.h"

enum {
    UNATTENDED_MAX = 256,     /* per loop: fills that run with no client waiting */
    ORPHAN_GRACE_MS = 30000,  /* to finish the last slice after everybody has left */
    HIT_FOR_MISS_MS = 120000, /* for so long after an unshared reply, nobody waits for the next */
    LONG_PAUSE_MS = 2000,     /* an origin that hangs up after such a wait is not at fault */
};

struct filler {
    struct task task;
    struct list link;
    struct cache_loop *cache_loop;
    struct fill *fill;
    struct leader *leader; /* NULL once the leader has the result, or has gone */
    bool is_unattended;
    bool is_exempt; /* from the budget */

    struct query query;
    struct fetch_plan plan;
    struct fetch *fetch;
    bool has_own_range;      /* as in the leader */
    struct overlap *overlap; /* while the head waits for it */
    struct piece unsliced;
    struct slicer slicer; /* zeroed until the head has come */

    struct gate_waiter calm;
    struct timeout grace, catch_up;
    struct patience patience;
    uint64_t paused_since;
    bool was_long_paused;
};

enum filler_step {
    GO_ON,
    WAIT,
    ENDED
};

static uint64_t now(const struct filler *filler)
{
    return uv_now(&filler->task.loop->uv);
}

static void drop_leader(struct filler *filler)
{
    if (filler->leader)
        filler->leader->filler = NULL;
    filler->leader = NULL;
}

void leader_reset(struct leader *leader)
{
    if (leader->filler)
        drop_leader(leader->filler);
    piece_release(&leader->interim);
    entry_assign(&leader->object, NULL);
    fetch_free(leader->fetch);
    leader->fetch = NULL;
    leader->status = leader->problem.status = 0;
    leader->unstored = STORABLE;
    leader->is_first_hand = leader->invalidates = leader->is_refused = false;
}

static enum filler_step finish(struct filler *filler, enum fill_end end)
{
    drop_leader(filler);
    slicer_stop(&filler->slicer);
    fill_finish(filler->fill, end, filler->slicer.object);
    gate_leave(&filler->cache_loop->cache->calm, &filler->calm);
    timeout_stop(&filler->grace);
    timeout_stop(&filler->catch_up);
    overlap_free(filler->overlap);
    fetch_free(filler->fetch);
    task_cancel(&filler->task);

    filler->cache_loop->unattended_fillers -= filler->is_unattended;
    list_unlink(&filler->link);
    piece_release(&filler->unsliced);
    slicer_free(&filler->slicer);
    entry_release(filler->plan.stored);
    query_free(&filler->query);
    free(filler);
    return ENDED;
}

static enum filler_step fail(struct filler *filler)
{
    struct leader *leader = filler->leader;
    if (leader) {
        leader->problem = *fetch_problem(filler->fetch);
        /* Hanging up is a way to refuse. */
        leader->is_refused =
            filler->has_own_range && leader->problem.status == 502 && fetch_was_sent(filler->fetch);
    }
    return finish(filler, filler->was_long_paused ? FILL_GIVEN_UP : FILL_FAILED);
}

static void pass_interim(struct filler *filler, struct piece *interim)
{
    struct leader *leader = filler->leader;
    if (leader && !leader->interim.blob) {
        leader->interim = *interim;
        task_post(leader->task);
    } else {
        piece_release(interim); /* they are only advice */
    }
}

/* Remembers replies that say something of the URL, rather than of this request or this moment. */
static void update_hit_for_miss(struct filler *filler, const struct admission *admission,
                                int status)
{
    struct expiring_set *set = &filler->cache_loop->cache->hit_for_miss;
    enum unstored reason = admission->unstored;
    if (admission->result.kind != FILL_UNSHARED)
        expiring_set_remove(set, filler->query.url);
    else if (status < 500 && reason != STORABLE && reason != UNSTORED_STATUS &&
             reason != UNSTORED_AUTHORIZATION &&
             !(reason == UNSTORED_PARTIAL && filler->plan.keeps_range))
        expiring_set_add(set, filler->query.url, now(filler) + HIT_FOR_MISS_MS);
}

static void tell_leader(struct filler *filler, const struct admission *admission,
                        const struct response *response)
{
    struct leader *leader = filler->leader;
    leader->status = response->status;
    leader->unstored = admission->unstored;
    leader->invalidates = admission->invalidates;
    leader->object = entry_hold(admission->result.object);
    bool is_our_304 = response->status == 304 && filler->plan.purpose == PLAN_VALIDATE;
    if (leader->object) {
        leader->is_first_hand = !is_our_304 && !admission->is_known;
        field_set own = FIELD_BIT(SET_COOKIE) | (leader->is_first_hand ? FIELD_BIT(AGE) : 0);
        fields_write_only(&leader->own_fields, &response->fields, own);
    } else if (!is_our_304) {
        fetch_set_consumer(filler->fetch, leader->task);
        leader->fetch = filler->fetch;
        filler->fetch = NULL;
    }
    drop_leader(filler);
}

/* Only for a registry's file do requests with different credentials wait for each other. */
static bool is_denial(const struct filler *filler, int status)
{
    return query_is_for_file(&filler->query) && (status == 401 || status == 403);
}

static enum filler_step admit(struct filler *filler, enum proof proof)
{
    struct cache *cache = filler->cache_loop->cache;
    struct fetched_head head = fetch_head(filler->fetch);
    struct admission admission =
        admission_of(&cache->catalog, &filler->query, &filler->plan, &head, proof);
    bool has_body = admission.result.kind == FILL_FETCHED;
    /* First, because whoever finds a large object in the cache looks for its fill by version. */
    if (admission.result.kind != FILL_UNSHARED)
        fill_announce(filler->fill, &admission.result, admission.span);
    else if (is_denial(filler, head.response->status))
        fill_note_denied(filler->fill);
    if (has_body)
        admission.unstored = slicer_start(&filler->slicer, cache, &filler->query, filler->fill,
                                          &admission, filler->is_exempt);
    counter_add(COUNTER_REVALIDATIONS, admission.result.kind == FILL_CONFIRMED);
    update_hit_for_miss(filler, &admission, head.response->status);
    if (filler->leader)
        tell_leader(filler, &admission, head.response);
    fill_result_release(&admission.result);
    return has_body ? GO_ON : finish(filler, FILL_COMPLETED);
}

static enum filler_step compare_overlap(struct filler *filler)
{
    enum progress progress = overlap_compare(filler->overlap);
    if (progress == PROGRESS_WAITING)
        return WAIT;
    overlap_free(filler->overlap);
    filler->overlap = NULL;
    return admit(filler, progress == PROGRESS_DONE ? PROOF_GIVEN : PROOF_NONE);
}

static enum filler_step take_head(struct filler *filler)
{
    const struct fetch_plan *plan = &filler->plan;
    const struct response *response = fetch_head(filler->fetch).response;
    /* A refusal says nothing of the URL, so the cache does not hear of it. */
    if (filler->has_own_range &&
        widening_is_refused(filler->query.origin_request.request, response)) {
        if (filler->leader)
            filler->leader->is_refused = true;
        return finish(filler, FILL_COMPLETED);
    }
    enum proof proof =
        plan->purpose == PLAN_RESUME ? proof_of(&filler->query, plan, response) : PROOF_NONE;
    if (proof == PROOF_POSSIBLE && !plan->keeps_range)
        filler->overlap =
            overlap_new(filler->cache_loop, &filler->query, plan, response, &filler->task);
    return filler->overlap ? GO_ON : admit(filler, proof);
}

static enum filler_step take_end(struct filler *filler)
{
    bool is_complete = slicer_finish(&filler->slicer, fetch_is_surely_whole(filler->fetch));
    return finish(filler, is_complete ? FILL_COMPLETED : FILL_FAILED);
}

static bool go_unattended(struct filler *filler)
{
    if (filler->is_unattended)
        return true;
    filler->is_unattended = filler->cache_loop->unattended_fillers < UNATTENDED_MAX;
    filler->cache_loop->unattended_fillers += filler->is_unattended;
    return filler->is_unattended;
}

/* With nobody left, only the slice that is nearly there is worth the bandwidth. */
static bool is_worth_going_on(struct filler *filler, const struct fill_demand *demand)
{
    const struct slicer *slicer = &filler->slicer;
    if (demand->has_followers) {
        timeout_stop(&filler->grace);
        return true;
    }
    if (slicer->is_relaying)
        return false;
    if (filler->plan.runs_alone)
        return !slicer->object || slicer->is_storing;
    if (!slicer->is_storing || slicer->rest.end - slicer->rest.start > SLICE_SIZE ||
        filler->grace.expired || !go_unattended(filler))
        return false;
    if (!timeout_is_running(&filler->grace))
        timeout_start(&filler->grace, &filler->task, ORPHAN_GRACE_MS);
    return true;
}

static bool lets_disks_catch_up(struct filler *filler)
{
    struct cache *cache = filler->cache_loop->cache;
    const struct slicer *slicer = &filler->slicer;
    uint64_t slices =
        (slicer->rest.start + filler->unsliced.bytes.len - slicer->first) / SLICE_SIZE;
    bool is_busy = slices > 0 && cache_await_calm(cache, &filler->calm, &filler->task);
    bool waits = patience_waits(&filler->patience, slices, is_busy, now(filler));
    if (!waits)
        timeout_stop(&filler->catch_up);
    else if (!timeout_is_running(&filler->catch_up))
        timeout_start(&filler->catch_up, &filler->task, PATIENCE_PER_SLICE_MS);
    return waits;
}

/* Clients don't wait for slow disks, unless the operator has switched delayed caching off. */
static bool must_wait_for_disks(struct filler *filler, const struct fill_demand *demand)
{
    struct cache *cache = filler->cache_loop->cache;
    bool is_patient = cache->catalog.config->storage.queue_threshold == STORE_THRESHOLD_OFF ||
                      (demand->has_followers && !demand->has_clients);
    filler->slicer.urgency = is_patient ? STORE_ANYWAY : STORE_IF_CALM;
    if (!filler->slicer.is_storing || filler->slicer.is_relaying)
        return false;
    return is_patient ? cache_await_calm(cache, &filler->calm, &filler->task)
                      : lets_disks_catch_up(filler);
}

static bool note_pause(struct filler *filler, bool is_paused)
{
    if (filler->paused_since && now(filler) - filler->paused_since >= LONG_PAUSE_MS)
        filler->was_long_paused = true;
    if (!is_paused || !filler->paused_since)
        filler->paused_since = is_paused ? now(filler) : 0;
    return is_paused;
}

static enum filler_step slice(struct filler *filler, const struct fill_demand *demand)
{
    if (note_pause(filler, !demand->wants_more || must_wait_for_disks(filler, demand)))
        return WAIT;
    if (!slicer_add(&filler->slicer, &filler->unsliced))
        return finish(filler, FILL_FAILED);
    if (filler->unsliced.bytes.len == 0)
        piece_release(&filler->unsliced);
    return GO_ON;
}

static enum filler_step step(struct filler *filler)
{
    bool is_frugal = !filler->is_exempt && budget_is_tight();
    struct fill_demand demand = fill_demand(filler->fill, is_frugal);
    if (!is_worth_going_on(filler, &demand))
        return finish(filler, FILL_GIVEN_UP);
    if (filler->overlap)
        return compare_overlap(filler);
    if (filler->unsliced.blob)
        return slice(filler, &demand);
    if (filler->slicer.is_relaying && note_pause(filler, !demand.wants_more))
        return WAIT;

    struct piece piece;
    fetch_set_background(filler->fetch, !demand.has_clients);
    switch (fetch_next(filler->fetch, &piece)) {
    case FETCH_WAIT:
        if (filler->slicer.object && demand.wants_more && !is_frugal)
            fetch_offer_room(filler->fetch, slicer_room(&filler->slicer));
        return WAIT;
    case FETCH_INTERIM:
        pass_interim(filler, &piece);
        return GO_ON;
    case FETCH_HEAD:
        return take_head(filler);
    case FETCH_BODY:
        filler->unsliced = piece;
        return slice(filler, &demand);
    case FETCH_END:
        return take_end(filler);
    default:
        return fail(filler);
    }
}

static void run(struct task *task)
{
    while (step(CONTAINER_OF(task, struct filler, task)) == GO_ON)
        continue;
}

static bool start_fetch(struct filler *filler)
{
    struct buf fields = {0};
    field_set omit = fetch_plan_write_fields(&filler->plan, &filler->query, &fields);
    omit |= fetch_plan_write_coding(&filler->query, &fields);
    filler->has_own_range = omit & FIELD_BIT(RANGE) && filler->plan.purpose != PLAN_RESTART;
    if (filler->leader)
        filler->leader->has_own_range = filler->has_own_range;
    if (!fields.failed)
        filler->fetch = fetch_start(&filler->cache_loop->upstream, &filler->query.origin_request,
                                    omit, buf_str(&fields), &filler->task);
    buf_free(&fields);
    return filler->fetch != NULL;
}

void filler_start(struct cache_loop *cache_loop, struct fill *fill, const struct query *query,
                  const struct fetch_plan *plan, struct leader *leader)
{
    struct filler *filler = malloc(sizeof *filler);
    if (!filler) {
        if (leader)
            problem_out_of_memory(&leader->problem);
        fill_finish(fill, FILL_FAILED, NULL);
        return;
    }
    *filler =
        (struct filler){.cache_loop = cache_loop, .fill = fill, .leader = leader, .plan = *plan};
    entry_hold(plan->stored);
    task_init(&filler->task, cache_loop->upstream.loop, run);
    list_push_back(&cache_loop->fillers, &filler->link);
    if (leader)
        leader->filler = filler;

    if (!query_copy(&filler->query, query) || (plan->runs_alone && !go_unattended(filler)) ||
        !start_fetch(filler)) {
        if (leader)
            problem_out_of_memory(&leader->problem);
        finish(filler, FILL_FAILED);
        return;
    }
    if (plan->purpose == PLAN_VALIDATE && cache_loop->cache->catalog.store)
        store_expect_update(cache_loop->cache->catalog.store, entry_record(plan->stored).key);
    /* Few fetches are in the background. Several ranges may go back to bytes that have passed. */
    filler->is_exempt = fill_is_for_background(fill) || query_has_several_ranges(query);
    fill_adopt(fill, &filler->task);
    task_post(&filler->task);
}

void fillers_stop(struct cache_loop *cache_loop)
{
    for (struct list *link; (link = list_pop_front(&cache_loop->fillers));)
        finish(CONTAINER_OF(link, struct filler, link), FILL_GIVEN_UP);
}
