#include "proxy/cluster/outbound/invalidation_sender.h"

#include "proxy/cluster/link/rpc.h"
#include "proxy/log/counters.h"

enum {
    ROUNDS_MAX = 128
};

/* A notice's way to one node. */
struct leg {
    enum {
        CALLING,
        MAILING,
        TOLD,
        UNTOLD,
    } state;
    size_t node;
    struct inquiry inquiry;
    struct posting posting;
};

/* A notice's way to all whom it concerns. */
struct round {
    struct task task;
    struct list link;
    struct courier *courier;
    struct consignment *consignment;
    struct view *view;
    size_t leg_count;
    struct leg legs[];
};

static struct notices *notices_of(const struct courier *courier)
{
    return &courier->home->cluster->notices;
}

static void mail(struct round *round, struct leg *leg)
{
    /* While etcd is away, a letter would only keep the notices behind it waiting. */
    leg->state = roster_state(round->courier->roster)->fault[0] ? UNTOLD : MAILING;
    if (leg->state == MAILING)
        roster_post(round->courier->roster, &leg->posting, round->view->ring->nodes[leg->node].name,
                    round->consignment->packed);
}

static void set_out(struct round *round, struct leg *leg)
{
    if (!view_is_in_touch(round->view, leg->node)) {
        mail(round, leg);
        return;
    }
    buf_add(inquiry_begin(&leg->inquiry, &round->courier->home->links, round->view, leg->node,
                          FRAME_NOTICE, &round->task),
            round->consignment->packed);
}

static void note_told(struct round *round, struct leg *leg)
{
    const uint64_t *id = &round->view->ring->nodes[leg->node].id;
    buf_add(&round->consignment->told, (struct str){(const char *)id, sizeof *id});
    leg->state = TOLD;
}

static bool read_answer(struct round *round, struct leg *leg, const struct frame *frame)
{
    struct consignment *consignment = round->consignment;
    struct unpacker in = {frame->payload.bytes, frame->kind != FRAME_DONE};
    uint64_t purged = unpack_number(&in), token_time = unpack_up_to(&in, INT32_MAX);
    if (in.failed)
        return false;
    consignment->purged += purged;
    if (token_time > 0) {
        consignment->token_stamp = inquiry_accept(&leg->inquiry, consignment->object);
        consignment->token_until = leg->inquiry.departure.time + (int64_t)token_time;
    }
    return true;
}

static void await_answer(struct round *round, struct leg *leg)
{
    struct frame frame = {0};
    enum progress progress = inquiry_next(&leg->inquiry, &frame);
    if (progress == PROGRESS_WAITING)
        return;
    if (progress == PROGRESS_DONE && read_answer(round, leg, &frame))
        note_told(round, leg);
    else
        mail(round, leg);
    piece_release(&frame.payload);
    inquiry_end(&leg->inquiry);
}

static void await_posting(struct round *round, struct leg *leg)
{
    enum progress progress = leg->posting.progress;
    if (progress == PROGRESS_WAITING)
        return;
    roster_end_posting(round->courier->roster, &leg->posting);
    counter_add(COUNTER_CLUSTER_LETTERS, progress == PROGRESS_DONE);
    if (progress == PROGRESS_DONE)
        note_told(round, leg);
    else
        leg->state = UNTOLD;
}

static void end_round(struct round *round, enum notice_state state)
{
    struct courier *courier = round->courier;
    for (struct leg *leg = round->legs; leg < round->legs + round->leg_count; leg++) {
        inquiry_end(&leg->inquiry);
        if (leg->state == MAILING)
            roster_end_posting(courier->roster, &leg->posting);
    }
    notices_return(notices_of(courier), round->consignment, state);
    list_unlink(&round->link);
    courier->round_count--;
    task_cancel(&round->task);
    view_release(round->view);
    free(round);
}

static void run_round(struct task *task)
{
    struct round *round = CONTAINER_OF(task, struct round, task);
    bool is_waiting = false, has_failed = false;
    for (struct leg *leg = round->legs; leg < round->legs + round->leg_count; leg++) {
        if (leg->state == CALLING)
            await_answer(round, leg);
        if (leg->state == MAILING)
            await_posting(round, leg);
        is_waiting |= leg->state == CALLING || leg->state == MAILING;
        has_failed |= leg->state == UNTOLD;
    }
    if (is_waiting)
        return;
    task_post(&round->courier->task);
    if (round->view != cluster_loop_view(round->courier->home))
        end_round(round, NOTICE_DUE);
    else
        end_round(round, has_failed ? NOTICE_FAILED : NOTICE_DELIVERED);
}

static bool start_round(struct courier *courier, struct consignment *consignment, struct view *view)
{
    const struct ring *ring = view->ring;
    size_t manager = ring_manager(ring, consignment->object), count = 0, nodes[NODES_KNOWN_MAX];
    for (size_t node = 0; node < ring->count; node++) {
        if (consignment_concerns(consignment, ring, manager, node))
            nodes[count++] = node;
    }
    struct round *round = calloc(1, sizeof *round + count * sizeof(struct leg));
    if (!round)
        return false;
    task_init(&round->task, courier->task.loop, run_round);
    round->courier = courier;
    round->consignment = consignment;
    round->view = view_hold(view);
    round->leg_count = count;
    list_push_back(&courier->rounds, &round->link);
    courier->round_count++;
    for (size_t i = 0; i < count; i++) {
        round->legs[i].node = nodes[i];
        set_out(round, &round->legs[i]);
    }
    task_post(&round->task);
    return true;
}

static void run(struct task *task)
{
    struct courier *courier = CONTAINER_OF(task, struct courier, task);
    struct view *view = cluster_loop_view(courier->home);
    struct consignment *due;
    while (courier->round_count < ROUNDS_MAX &&
           (due = notices_take_due(notices_of(courier), view))) {
        if (!view || !start_round(courier, due, view))
            notices_return(notices_of(courier), due, NOTICE_FAILED);
    }
}

void courier_check_mail(struct courier *courier)
{
    LIST_EACH (link, &courier->rounds)
        task_post(&CONTAINER_OF(link, struct round, link)->task);
}

void courier_start(struct courier *courier, struct cluster_loop *home, struct roster *roster)
{
    *courier = (struct courier){.home = home, .roster = roster};
    list_init(&courier->rounds);
    task_init(&courier->task, home->links.loop, run);
    notices_set_courier(notices_of(courier), &courier->task);
}

void courier_stop(struct courier *courier)
{
    notices_set_courier(notices_of(courier), NULL);
    for (struct list *link; (link = list_pop_front(&courier->rounds));)
        end_round(CONTAINER_OF(link, struct round, link), NOTICE_FAILED);
    task_cancel(&courier->task);
}
