/* Stands in for inbound_link.c: a connection carries one RPC, and is always writable. */
#include "tests/unit/cluster/world.h"

struct sim_inbound_link {
    struct job job;
    struct inbound_rpc rpc;
};

static bool open_rpc(struct inbound_rpc *rpc)
{
    struct frame frame;
    return link_receive(rpc->link, &frame) == PROGRESS_DONE && inbound_rpc_open(rpc, frame);
}

static void run(struct task *task)
{
    struct sim_inbound_link *inbound = CONTAINER_OF(task, struct sim_inbound_link, job.task);
    struct inbound_rpc *rpc = &inbound->rpc;
    if ((!rpc->view && !open_rpc(rpc)) || inbound_rpc_advance(rpc))
        job_end(&inbound->job);
}

static void end(struct job *job)
{
    struct sim_inbound_link *inbound = CONTAINER_OF(job, struct sim_inbound_link, job);
    struct link *link = inbound->rpc.link;
    inbound_rpc_close(&inbound->rpc);
    network_hang_up(link);
}

void inbound_link_start(struct process *process, struct link *link)
{
    struct sim_inbound_link *inbound = allocate(sizeof *inbound);
    inbound->rpc = (struct inbound_rpc){
        .cache_loop = &process->cache_loop, .task = &inbound->job.task, .link = link};
    job_start(&inbound->job, process, run, end);
}
