#include "proxy/cluster/inbound/inbound_link.h"

#include <unistd.h>

#include "base/clock.h"
#include "proxy/cluster/inbound/inbound_rpc.h"
#include "proxy/event/timeout.h"
#include "proxy/log/counters.h"
#include "proxy/log/log.h"

/*   ARRIVING ─► GREETING ─► IDLE ◄─► ANSWERING ─► FLUSHING, and from there to IDLE */
enum guest_state {
    ARRIVING,
    GREETING,
    IDLE,
    ANSWERING,
    FLUSHING,
    CLOSED,
};

enum {
    WRITES_PER_TURN = 16,
    SIGNS_OF_LIFE_PER_TIMEOUT = 4,
    WARNING_INTERVAL_MS = 60000,
};

struct guest {
    struct task task;
    struct list place;
    struct frontend *frontend;
    enum guest_state state;
    struct arrival arrival;
    struct link link;
    struct timeout timeout, sign_of_life;

    struct frame asked;
    struct node_question question;
    const struct answerer *answerer;
};

enum turn {
    GO_ON,
    WAIT
};

static struct cluster *cluster_of(const struct guest *guest)
{
    return guest->frontend->cache.cluster.cluster;
}

static enum turn go(struct guest *guest, enum guest_state state)
{
    timeout_stop(&guest->timeout);
    guest->state = state;
    return GO_ON;
}

/* The timeout covers the whole of the state, however the bytes trickle in. */
static enum turn wait_at_most(struct guest *guest, uint64_t limit_ms)
{
    if (guest->timeout.expired)
        return go(guest, CLOSED);
    if (!timeout_is_running(&guest->timeout))
        timeout_start(&guest->timeout, &guest->task, limit_ms);
    link_wait(&guest->link, true);
    return WAIT;
}

static enum turn arrive(struct guest *guest)
{
    list_push_back(&guest->frontend->guests, &guest->place);
    bool is_open = link_open(&guest->link, guest->arrival.fd, LINK_CALLEE,
                             &cluster_of(guest)->secret, &guest->task);
    return go(guest, is_open ? GREETING : CLOSED);
}

static enum turn greet(struct guest *guest)
{
    enum progress progress = link_greet(&guest->link);
    if (progress == PROGRESS_WAITING)
        return wait_at_most(guest, 2 * cluster_of(guest)->config->cluster.timeout);
    return go(guest, progress == PROGRESS_DONE ? IDLE : CLOSED);
}

static enum progress answer_pulse(struct node_question *question)
{
    return question_conclude(question, STR(""));
}

static const struct answerer *answerer_for(enum frame_kind kind)
{
    static const struct answerer pulse_answerer = {answer_pulse, NULL};
    static const struct answerer *const answerers[] = {
        [FRAME_PULSE] = &pulse_answerer,
        [FRAME_REFERRAL] = &referral_answerer,
        [FRAME_NOTICE] = &notice_answerer,
        [FRAME_RECALL] = &recall_answerer,
    };
    return (size_t)kind < COUNT_OF(answerers) ? answerers[kind] : NULL;
}

/* Returns false if it makes no sense, or is meant for another node that had this address. */
static bool open_question(struct guest *guest)
{
    struct cache_loop *home = &guest->frontend->cache;
    struct node_question *question = &guest->question;
    *question = (struct node_question){
        .home = home,
        .task = &guest->task,
        .link = &guest->link,
        .from = guest->arrival.address,
        .view = view_hold(cluster_loop_view(&home->cluster)),
        .caller = NO_NODE,
        .fields = {guest->asked.payload.bytes, false},
    };
    question->caller_id = unpack_number(&question->fields);
    uint64_t callee_id = unpack_number(&question->fields);
    struct bookmark bookmark = bookmark_unpack(&question->fields);
    struct view *view = question->view;
    guest->answerer = answerer_for(guest->asked.kind);
    if (question->fields.failed || !guest->answerer || !view ||
        view->ring->nodes[view->ring->self].id != callee_id)
        return false;
    question->caller = ring_find(view->ring, question->caller_id);
    if (question->caller != NO_NODE) {
        directory_note_bookmark(view_lock(view), question->caller, bookmark);
        view_unlock(view);
    }
    return true;
}

static void close_question(struct guest *guest)
{
    if (guest->question.work)
        guest->answerer->free(guest->question.work);
    view_release(guest->question.view);
    guest->question = (struct node_question){0};
    piece_release(&guest->asked.payload);
    timeout_stop(&guest->sign_of_life);
}

static enum turn idle(struct guest *guest)
{
    enum progress progress = link_receive(&guest->link, &guest->asked);
    if (progress == PROGRESS_DONE)
        return go(guest, open_question(guest) ? ANSWERING : CLOSED);
    if (progress == PROGRESS_FAILED || guest->frontend->is_draining)
        return go(guest, CLOSED);
    link_rest(&guest->link);
    return wait_at_most(guest, 2 * (uint64_t)IDLE_LINK_MS);
}

/* A caller that does not read may have a slow client. It may take its time while it is alive. */
static enum turn await_room(struct guest *guest)
{
    struct view *view = cluster_loop_view(&guest->frontend->cache.cluster);
    if (guest->timeout.expired &&
        view_is_in_touch(view, ring_find(view->ring, guest->question.caller_id)))
        timeout_stop(&guest->timeout);
    return wait_at_most(guest, guest->frontend->config->proxy.stall_timeout);
}

static enum turn await_work(struct guest *guest)
{
    if (!timeout_is_running(&guest->sign_of_life))
        timeout_start(&guest->sign_of_life, &guest->task,
                      cluster_of(guest)->config->cluster.timeout / SIGNS_OF_LIFE_PER_TIMEOUT);
    link_wait(&guest->link, true);
    return WAIT;
}

/* Nothing comes from a caller in the middle of an answer but its going away. */
static bool has_hung_up(struct guest *guest)
{
    struct frame frame = {0};
    enum progress progress = link_receive(&guest->link, &frame);
    piece_release(&frame.payload);
    return progress != PROGRESS_WAITING;
}

static enum turn answer(struct guest *guest)
{
    struct link *link = &guest->link;
    if (has_hung_up(guest))
        return go(guest, CLOSED);
    for (int writes = 0; writes < WRITES_PER_TURN; writes++) {
        enum progress progress = link_flush(link);
        if (progress != PROGRESS_DONE)
            return progress == PROGRESS_WAITING ? await_room(guest) : go(guest, CLOSED);
        timeout_stop(&guest->timeout);
        progress = guest->answerer->advance(&guest->question);
        if (progress == PROGRESS_FAILED) {
            question_send_news(&guest->question);
            link_send(link, FRAME_DECLINED, STR(""));
        }
        if (progress != PROGRESS_WAITING)
            return go(guest, FLUSHING);
        if (link_backlog(link) == 0 && !guest->sign_of_life.expired)
            return await_work(guest);
        if (link_backlog(link) == 0)
            link_send(link, FRAME_PATIENCE, STR(""));
        timeout_stop(&guest->sign_of_life);
    }
    task_post(&guest->task); /* the loop's other clients get their turn */
    return WAIT;
}

static enum turn flush(struct guest *guest)
{
    enum progress progress = link_flush(&guest->link);
    if (progress == PROGRESS_WAITING)
        return has_hung_up(guest) ? go(guest, CLOSED) : await_room(guest);
    close_question(guest);
    return go(guest, progress == PROGRESS_DONE ? IDLE : CLOSED);
}

static void report_impostor(const struct guest *guest)
{
    static atomic_int_fast64_t quiet_until;
    char text[ADDRESS_TEXT_MAX];
    int64_t now = clock_steady();
    counter_add(COUNTER_CLUSTER_IMPOSTORS, 1);
    if (now < quiet_until)
        return;
    quiet_until = now + WARNING_INTERVAL_MS;
    log_warning("%s connected to cluster.listen without proving the secret. If it is a node, give "
                "it the same cluster.secret_file and version.",
                address_format_ip(&guest->arrival.address, text));
}

static void destroy(struct guest *guest)
{
    if (guest->link.is_impostor)
        report_impostor(guest);
    close_question(guest);
    timeout_stop(&guest->timeout);
    link_close(&guest->link);
    task_cancel(&guest->task);
    list_unlink(&guest->place);
    guest->frontend->guest_count--;
    free(guest);
}

static void run(struct task *task)
{
    static enum turn (*const states[])(struct guest *) = {
        [ARRIVING] = arrive,  [GREETING] = greet, [IDLE] = idle,
        [ANSWERING] = answer, [FLUSHING] = flush,
    };
    struct guest *guest = CONTAINER_OF(task, struct guest, task);
    while (guest->state != CLOSED) {
        if (states[guest->state](guest) == WAIT)
            return;
    }
    destroy(guest);
}

void guest_arrive(struct frontend *frontend, const struct arrival *arrival)
{
    struct guest *guest = calloc(1, sizeof *guest);
    if (!guest) {
        close(arrival->fd);
        return;
    }
    guest->frontend = frontend;
    guest->arrival = *arrival;
    frontend->guest_count++;
    task_init(&guest->task, frontend->loop, run);
    task_post(&guest->task);
}

void guests_drain(struct frontend *frontend)
{
    LIST_EACH (place, &frontend->guests)
        task_post(&CONTAINER_OF(place, struct guest, place)->task);
}

void guests_close(struct frontend *frontend)
{
    for (struct list *place; (place = list_pop_front(&frontend->guests));)
        destroy(CONTAINER_OF(place, struct guest, place));
}
