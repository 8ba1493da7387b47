#include "proxy/cluster/outbound/invalidation_sender.h"

#include "proxy/cluster/link/rpc.h"
#include "proxy/log/counters.h"

enum {
    FANOUTS_MAX = 128
};

/* An invalidation's way to one node. */
struct fanout_target {
    enum {
        CALLING,
        HANDING_OFF,
        TOLD,
        UNTOLD,
    } state;
    size_t node;
    struct rpc rpc;
    struct roster_put put;
};

/* An invalidation's way to all whom it concerns. */
struct fanout {
    struct task task;
    struct list link;
    struct invalidation_sender *sender;
    struct outgoing_invalidation *outgoing;
    struct view *view;
    size_t target_count;
    struct fanout_target targets[];
};

static struct invalidation_queue *queue_of(const struct invalidation_sender *sender)
{
    return &sender->cluster_loop->cluster->invalidations;
}

static void hand_off(struct fanout *fanout, struct fanout_target *target)
{
    /* While etcd is away, a handoff would only keep the invalidations behind it waiting. */
    target->state = roster_state(fanout->sender->roster)->fault[0] ? UNTOLD : HANDING_OFF;
    if (target->state == HANDING_OFF)
        roster_hand_off(fanout->sender->roster, &target->put,
                        fanout->view->ring->nodes[target->node].name, fanout->outgoing->packed);
}

static void start_target(struct fanout *fanout, struct fanout_target *target)
{
    if (!view_is_in_touch(fanout->view, target->node)) {
        hand_off(fanout, target);
        return;
    }
    buf_add(rpc_begin(&target->rpc, &fanout->sender->cluster_loop->links, fanout->view,
                      target->node, FRAME_INVALIDATION, &fanout->task),
            fanout->outgoing->packed);
}

static void note_told(struct fanout *fanout, struct fanout_target *target)
{
    const uint64_t *id = &fanout->view->ring->nodes[target->node].id;
    buf_add(&fanout->outgoing->told, (struct str){(const char *)id, sizeof *id});
    target->state = TOLD;
}

static bool read_answer(struct fanout *fanout, struct fanout_target *target,
                        const struct frame *frame)
{
    struct outgoing_invalidation *outgoing = fanout->outgoing;
    struct unpacker in = {frame->payload.bytes, frame->kind != FRAME_DONE};
    uint64_t purged = unpack_number(&in), token_time = unpack_up_to(&in, INT32_MAX);
    if (in.failed)
        return false;
    outgoing->purged += purged;
    if (token_time > 0) {
        outgoing->token_stamp = rpc_accept(&target->rpc, outgoing->object);
        outgoing->token_until = target->rpc.snapshot.time + (int64_t)token_time;
    }
    return true;
}

static void await_answer(struct fanout *fanout, struct fanout_target *target)
{
    struct frame frame = {0};
    enum progress progress = rpc_next(&target->rpc, &frame);
    if (progress == PROGRESS_WAITING)
        return;
    if (progress == PROGRESS_DONE && read_answer(fanout, target, &frame))
        note_told(fanout, target);
    else
        hand_off(fanout, target);
    piece_release(&frame.payload);
    rpc_end(&target->rpc);
}

static void await_handoff(struct fanout *fanout, struct fanout_target *target)
{
    enum progress progress = target->put.progress;
    if (progress == PROGRESS_WAITING)
        return;
    roster_end_handoff_write(fanout->sender->roster, &target->put);
    counter_add(COUNTER_CLUSTER_HANDOFFS, progress == PROGRESS_DONE);
    if (progress == PROGRESS_DONE)
        note_told(fanout, target);
    else
        target->state = UNTOLD;
}

static void end_fanout(struct fanout *fanout, enum invalidation_state state)
{
    struct invalidation_sender *sender = fanout->sender;
    for (struct fanout_target *target = fanout->targets;
         target < fanout->targets + fanout->target_count; target++) {
        rpc_end(&target->rpc);
        if (target->state == HANDING_OFF)
            roster_end_handoff_write(sender->roster, &target->put);
    }
    invalidation_queue_return(queue_of(sender), fanout->outgoing, state);
    list_unlink(&fanout->link);
    sender->fanout_count--;
    task_cancel(&fanout->task);
    view_release(fanout->view);
    free(fanout);
}

static void run_fanout(struct task *task)
{
    struct fanout *fanout = CONTAINER_OF(task, struct fanout, task);
    bool is_waiting = false, has_failed = false;
    for (struct fanout_target *target = fanout->targets;
         target < fanout->targets + fanout->target_count; target++) {
        if (target->state == CALLING)
            await_answer(fanout, target);
        if (target->state == HANDING_OFF)
            await_handoff(fanout, target);
        is_waiting |= target->state == CALLING || target->state == HANDING_OFF;
        has_failed |= target->state == UNTOLD;
    }
    if (is_waiting)
        return;
    task_post(&fanout->sender->task);
    if (fanout->view != cluster_loop_view(fanout->sender->cluster_loop))
        end_fanout(fanout, INVALIDATION_DUE);
    else
        end_fanout(fanout, has_failed ? INVALIDATION_FAILED : INVALIDATION_DELIVERED);
}

static bool start_fanout(struct invalidation_sender *sender, struct outgoing_invalidation *outgoing,
                         struct view *view)
{
    const struct hash_ring *ring = view->ring;
    size_t manager = hash_ring_manager(ring, outgoing->object), count = 0, nodes[NODES_KNOWN_MAX];
    for (size_t node = 0; node < ring->count; node++) {
        if (outgoing_invalidation_concerns(outgoing, ring, manager, node))
            nodes[count++] = node;
    }
    struct fanout *fanout = calloc(1, sizeof *fanout + count * sizeof(struct fanout_target));
    if (!fanout)
        return false;
    task_init(&fanout->task, sender->task.loop, run_fanout);
    fanout->sender = sender;
    fanout->outgoing = outgoing;
    fanout->view = view_hold(view);
    fanout->target_count = count;
    list_push_back(&sender->fanouts, &fanout->link);
    sender->fanout_count++;
    for (size_t i = 0; i < count; i++) {
        fanout->targets[i].node = nodes[i];
        start_target(fanout, &fanout->targets[i]);
    }
    task_post(&fanout->task);
    return true;
}

static void run(struct task *task)
{
    struct invalidation_sender *sender = CONTAINER_OF(task, struct invalidation_sender, task);
    struct view *view = cluster_loop_view(sender->cluster_loop);
    struct outgoing_invalidation *due;
    while (sender->fanout_count < FANOUTS_MAX &&
           (due = invalidation_queue_take_due(queue_of(sender), view))) {
        if (!view || !start_fanout(sender, due, view))
            invalidation_queue_return(queue_of(sender), due, INVALIDATION_FAILED);
    }
}

void invalidation_sender_check_handoffs(struct invalidation_sender *sender)
{
    LIST_EACH (link, &sender->fanouts)
        task_post(&CONTAINER_OF(link, struct fanout, link)->task);
}

void invalidation_sender_start(struct invalidation_sender *sender,
                               struct cluster_loop *cluster_loop, struct roster *roster)
{
    *sender = (struct invalidation_sender){.cluster_loop = cluster_loop, .roster = roster};
    list_init(&sender->fanouts);
    task_init(&sender->task, cluster_loop->links.loop, run);
    invalidation_queue_set_sender(queue_of(sender), &sender->task);
}

void invalidation_sender_stop(struct invalidation_sender *sender)
{
    invalidation_queue_set_sender(queue_of(sender), NULL);
    for (struct list *link; (link = list_pop_front(&sender->fanouts));)
        end_fanout(CONTAINER_OF(link, struct fanout, link), INVALIDATION_FAILED);
    task_cancel(&sender->task);
}
