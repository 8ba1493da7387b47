/*
 * Stands in for link.c and link_pool.c. Each RPC has a connection of its own, and its answer
 * travels as one message. A message that is lost leaves the caller to its timeout.
 */
#include "tests/unit/cluster/world.h"

struct frame_header {
    enum frame_kind kind;
    uint32_t size;
};

struct sim_call {
    struct link caller, callee;
    struct transport transport; /* the caller's */
    struct host *from, *to;
    unsigned references; /* the caller's, and that of the message or the inbound link */
    bool is_heartbeat, is_refused;
    struct task arrival;
    struct timeout flight;
};

static struct sim_call *call_of(struct link *link)
{
    return link->role == LINK_CALLER ? CONTAINER_OF(link, struct sim_call, caller)
                                     : CONTAINER_OF(link, struct sim_call, callee);
}

static void release(struct sim_call *call)
{
    if (--call->references > 0)
        return;
    buf_free(&call->caller.in);
    buf_free(&call->caller.out);
    buf_free(&call->callee.in);
    buf_free(&call->callee.out);
    free(call);
}

static uint64_t delay(void)
{
    if (!world.plan->is_rough)
        return CALM_DELAY;
    uint64_t luck = chance(100);
    return 1 + chance(luck < 85 ? 20 : luck < 97 ? 400 : 1900);
}

static bool is_lost(const struct sim_call *call)
{
    return !(call->from->networks & call->to->networks) ||
           (world.plan->is_rough && chance(100) < 2);
}

static void hand_over(struct link *from, struct link *to)
{
    to->in = from->out;
    to->bytes_read = to->in.len;
    from->out = (struct buf){0};
}

static void answer_arrives(struct task *task)
{
    struct sim_call *call = CONTAINER_OF(task, struct sim_call, arrival);
    if (call->caller.transport->task && !is_lost(call)) {
        call->is_refused = call->callee.out.len == 0;
        hand_over(&call->callee, &call->caller);
        task_post(call->caller.transport->task);
    }
    release(call);
}

static void transmit(struct sim_call *call, void (*arrive)(struct task *task))
{
    struct traffic *traffic = &world.findings.traffic;
    ++*(call->is_heartbeat ? &traffic->timer_messages : &traffic->messages);
    task_init(&call->arrival, NULL, arrive);
    timeout_start(&call->flight, &call->arrival, delay());
}

/* What the callee has written is its answer. If that is nothing, the connection is reset. */
void network_hang_up(struct link *callee)
{
    transmit(call_of(callee), answer_arrives);
}

static void rpc_arrives(struct task *task)
{
    struct sim_call *call = CONTAINER_OF(task, struct sim_call, arrival);
    if (is_lost(call)) {
        release(call);
    } else if (call->to->process) {
        hand_over(&call->caller, &call->callee);
        inbound_link_start(call->to->process, &call->callee);
    } else {
        network_hang_up(&call->callee);
    }
}

/* link.h */

enum progress link_greet(struct link *link)
{
    (void)link;
    return PROGRESS_DONE;
}

struct buf *link_begin_frame(struct link *link)
{
    link->frame_start = link->out.len;
    buf_add(&link->out,
            (struct str){(const char *)&(struct frame_header){0}, sizeof(struct frame_header)});
    return &link->out;
}

void link_end_frame(struct link *link, enum frame_kind kind)
{
    struct frame_header header = {kind,
                                  (uint32_t)(link->out.len - link->frame_start - sizeof header)};
    memcpy(link->out.ptr + link->frame_start, &header, sizeof header);
    if (link->role == LINK_CALLER) {
        struct sim_call *call = call_of(link);
        call->is_heartbeat = kind == FRAME_HEARTBEAT;
        call->references++;
        transmit(call, rpc_arrives);
    }
}

void link_send(struct link *link, enum frame_kind kind, struct str payload)
{
    buf_add(link_begin_frame(link), payload);
    link_end_frame(link, kind);
}

size_t link_backlog(const struct link *link)
{
    (void)link;
    return 0;
}

enum progress link_flush(struct link *link)
{
    (void)link;
    return PROGRESS_DONE;
}

enum progress link_receive(struct link *link, struct frame *frame)
{
    struct frame_header header;
    if (link->in_used == link->in.len)
        return call_of(link)->is_refused ? PROGRESS_FAILED : PROGRESS_WAITING;
    const char *start = link->in.ptr + link->in_used;
    memcpy(&header, start, sizeof header);
    link->in_used += sizeof header + header.size;
    frame->kind = header.kind;
    return piece_copy(&frame->payload, (struct str){start + sizeof header, header.size})
               ? PROGRESS_DONE
               : PROGRESS_FAILED;
}

void link_wait(struct link *link)
{
    (void)link;
}

/* link_pool.h */

void link_pool_init(struct link_pool *pool, struct loop *loop, const struct secret *secret)
{
    *pool = (struct link_pool){.loop = loop, .secret = secret};
}

void link_pool_destroy(struct link_pool *pool)
{
    (void)pool;
}

struct link *link_pool_reuse(struct link_pool *pool, const struct node *node, struct task *task)
{
    (void)pool, (void)node, (void)task;
    return NULL;
}

struct link *link_pool_dial(struct link_pool *pool, const struct node *node, struct task *task)
{
    struct sim_call *call = allocate(sizeof *call);
    call->transport.task = task;
    call->caller.transport = &call->transport;
    call->callee.role = LINK_CALLEE;
    call->from = host_of(pool->loop);
    call->to = etcd_host_of(node->name);
    call->references = 1;
    return &call->caller;
}

void link_pool_drop(struct link *link)
{
    link->transport->task = NULL;
    release(call_of(link));
}

void link_pool_keep(struct link *link)
{
    link_pool_drop(link);
}
