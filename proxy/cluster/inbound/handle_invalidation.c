/* Acts on another node's write or purge. A write earns the token, if this node manages the key. */
#include "base/clock.h"
#include "proxy/cache/objects/durable.h"
#include "proxy/cache/objects/manage.h"
#include "proxy/cluster/inbound/bulk_purge.h"
#include "proxy/cluster/inbound/inbound_rpc.h"
#include "proxy/cluster/outbound/recall.h"
#include "proxy/log/counters.h"

struct work {
    struct notice notice;
    struct recall recall;
    struct sweep *sweep;
    bool has_acted;
    uint64_t purged, token_time;
    struct durable_wait sync;
};

static void free_work(void *context)
{
    struct work *work = context;
    recall_cancel(&work->recall);
    sweep_free(work->sweep);
    durable_wait_cancel(&work->sync);
    free(work);
}

/* The sets come before the news, or the writer's own would void the token that goes with it. */
static bool grant_token(struct node_question *question, const struct seat *seat)
{
    struct view *view = question->view;
    directory_note_write(view_lock(view), seat->object);
    view_unlock(view);
    question_send_news(question);
    int64_t now = clock_lease();
    bool is_granted = directory_grant_token(view_lock(view), seat->object, question->caller, now,
                                            now + (int64_t)view->config->cluster.token_time);
    view_unlock(view);
    counter_add(COUNTER_CLUSTER_TOKENS_GRANTED, is_granted);
    return is_granted;
}

/* The token comes before the purge: a fill either sees it, or loses its permit. */
static enum progress act_on_write(struct node_question *question, struct work *work)
{
    struct str key = work->notice.text;
    if (recall_token(&work->recall, key, question->caller_id) == PROGRESS_WAITING)
        return PROGRESS_WAITING;
    struct seat seat = cluster_loop_seat(&question->home->cluster, key);
    if (seat.place == SEAT_HERE && seat.view == question->view && question->caller != NO_NODE &&
        grant_token(question, &seat))
        work->token_time = seat.view->config->cluster.token_time;
    seat_release(&seat);
    work->purged = cache_purge_key(question->home->cache, key);
    return PROGRESS_DONE;
}

static enum progress act(struct node_question *question, struct work *work)
{
    if (work->notice.kind == NOTICE_WRITE)
        return act_on_write(question, work);
    if (work->notice.kind == NOTICE_PURGE) {
        work->purged = cache_purge_key(question->home->cache, work->notice.text);
        return PROGRESS_DONE;
    }
    if (!work->sweep)
        work->sweep = sweep_start(question->home, work->notice.text, question->task);
    return work->sweep ? sweep_progress(work->sweep, &work->purged) : PROGRESS_FAILED;
}

/* The caller's ring is not this node's, and one of the two is out of date. */
static void pass_on_to_manager(struct node_question *question, struct notice notice)
{
    struct cluster_loop *home = &question->home->cluster;
    struct seat seat = cluster_loop_seat(home, notice.text);
    const struct ring *ring = seat.view->ring;
    if (!seat.is_doubtful && seat.manager != ring->self && seat.manager != NO_NODE &&
        ring->nodes[seat.manager].id != question->caller_id)
        notices_add(&home->cluster->notices, notice, &seat, NULL);
    seat_release(&seat);
}

static enum progress conclude(struct node_question *question, const struct work *work)
{
    struct buf payload = {0};
    pack_number(&payload, work->purged);
    pack_number(&payload, work->token_time);
    enum progress progress =
        payload.failed ? PROGRESS_FAILED : question_conclude(question, buf_str(&payload));
    buf_free(&payload);
    return progress;
}

static enum progress advance(struct node_question *question)
{
    struct work *work = question->work;
    if (!work) {
        if (!(question->work = work = calloc(1, sizeof *work)))
            return PROGRESS_FAILED;
        work->notice = notice_unpack(&question->fields);
        work->recall = (struct recall){.home = question->home, .task = question->task};
    }
    if (!work->has_acted) {
        enum progress progress = question->fields.failed ? PROGRESS_FAILED : act(question, work);
        if (progress != PROGRESS_DONE)
            return progress;
        work->has_acted = true;
        if (work->notice.kind != NOTICE_SELECTION)
            pass_on_to_manager(question, work->notice);
        /* For a purge even if nothing was found: an earlier removal may not be durable yet. */
        if (work->purged > 0 || work->notice.kind != NOTICE_WRITE)
            durable_wait_start(&work->sync, question->home->cache->catalog.store, question->task);
    }
    enum progress progress = durable_wait_progress(&work->sync);
    return progress == PROGRESS_DONE ? conclude(question, work) : progress;
}

const struct answerer notice_answerer = {advance, free_work};
