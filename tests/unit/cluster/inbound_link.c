/* Stands in for inbound link.c: it opens another node's RPC, and has it answered. */
#include "tests/unit/cluster/world.h"

struct inbound_link {
    struct job job;
    struct frame asked;
    struct inbound_rpc rpc;
    const struct rpc_handler *handler;
};

static enum progress handle_heartbeat(struct inbound_rpc *rpc)
{
    return inbound_rpc_finish(rpc, STR(""));
}

static bool open_rpc(struct inbound_link *inbound)
{
    static const struct rpc_handler heartbeat_handler = {handle_heartbeat, NULL};
    static const struct rpc_handler *const handlers[] = {
        [FRAME_HEARTBEAT] = &heartbeat_handler,
        [FRAME_REQUEST] = &request_handler,
        [FRAME_INVALIDATION] = &invalidation_handler,
        [FRAME_RECALL] = &recall_handler,
    };
    struct inbound_rpc *rpc = &inbound->rpc;
    struct view *view = rpc->view = view_hold(cluster_loop_view(&rpc->home->cluster));
    if (!view || link_receive(rpc->link, &inbound->asked) != PROGRESS_DONE)
        return false;
    inbound->handler = handlers[inbound->asked.kind];
    rpc->fields.rest = inbound->asked.payload.bytes;
    rpc->caller_id = unpack_number(&rpc->fields);
    unpack_number(&rpc->fields); /* the callee, whose address never changes here */
    struct set_position set_position = set_position_unpack(&rpc->fields);
    rpc->caller = hash_ring_find(view->ring, rpc->caller_id);
    if (rpc->caller != NO_NODE)
        directory_note_set_position(view->directory, rpc->caller, set_position);
    return true;
}

static void run(struct task *task)
{
    struct inbound_link *inbound = CONTAINER_OF(task, struct inbound_link, job.task);
    if (inbound->handler || open_rpc(inbound)) {
        enum progress progress = inbound->handler->advance(&inbound->rpc);
        if (progress == PROGRESS_WAITING)
            return;
        if (progress == PROGRESS_FAILED) {
            inbound_rpc_send_set_update(&inbound->rpc);
            link_send(inbound->rpc.link, FRAME_DECLINED, STR(""));
        }
    }
    job_end(&inbound->job);
}

static void end(struct job *job)
{
    struct inbound_link *inbound = CONTAINER_OF(job, struct inbound_link, job);
    if (inbound->rpc.work)
        inbound->handler->free(inbound->rpc.work);
    view_release(inbound->rpc.view);
    piece_release(&inbound->asked.payload);
    network_hang_up(inbound->rpc.link);
    free(inbound);
}

void inbound_link_start(struct process *process, struct link *link)
{
    struct inbound_link *inbound = allocate(sizeof *inbound);
    inbound->rpc =
        (struct inbound_rpc){.home = &process->home, .task = &inbound->job.task, .link = link};
    job_start(&inbound->job, process, run, end);
}
