#include "proxy/cluster/inbound/inbound_link.h"

#include <unistd.h>

#include "base/clock.h"
#include "proxy/cluster/inbound/inbound_rpc.h"
#include "proxy/event/timeout.h"
#include "proxy/log/counters.h"
#include "proxy/log/log.h"

/*   ARRIVING ─► GREETING ─► IDLE ◄─► ANSWERING ─► FLUSHING, and from there to IDLE */
enum inbound_link_state {
    ARRIVING,
    GREETING,
    IDLE,
    ANSWERING,
    FLUSHING,
    CLOSED,
};

enum {
    WRITES_PER_TURN = 16,
    KEEPALIVES_PER_TIMEOUT = 4,
    WARNING_INTERVAL_MS = 60000,
};

struct inbound_link {
    struct task task;
    struct list place;
    struct frontend *frontend;
    enum inbound_link_state state;
    struct arrival arrival;
    struct link link;
    struct timeout timeout, keepalive;

    struct inbound_rpc rpc;
};

enum turn {
    GO_ON,
    WAIT
};

static struct cluster *cluster_of(const struct inbound_link *inbound)
{
    return inbound->frontend->cache.cluster.cluster;
}

static enum turn go(struct inbound_link *inbound, enum inbound_link_state state)
{
    timeout_stop(&inbound->timeout);
    inbound->state = state;
    return GO_ON;
}

/* The timeout covers the whole of the state, however the bytes trickle in. */
static enum turn wait_at_most(struct inbound_link *inbound, uint64_t limit_ms)
{
    if (inbound->timeout.expired)
        return go(inbound, CLOSED);
    if (!timeout_is_running(&inbound->timeout))
        timeout_start(&inbound->timeout, &inbound->task, limit_ms);
    link_wait(&inbound->link, true);
    return WAIT;
}

static enum turn arrive(struct inbound_link *inbound)
{
    list_push_back(&inbound->frontend->inbound_links, &inbound->place);
    bool is_open = link_open(&inbound->link, inbound->arrival.fd, LINK_CALLEE,
                             &cluster_of(inbound)->secret, &inbound->task);
    return go(inbound, is_open ? GREETING : CLOSED);
}

static enum turn greet(struct inbound_link *inbound)
{
    enum progress progress = link_greet(&inbound->link);
    if (progress == PROGRESS_WAITING)
        return wait_at_most(inbound, 2 * cluster_of(inbound)->config->cluster.timeout);
    return go(inbound, progress == PROGRESS_DONE ? IDLE : CLOSED);
}

static bool open_rpc(struct inbound_link *inbound, struct frame frame)
{
    inbound->rpc = (struct inbound_rpc){
        .home = &inbound->frontend->cache,
        .task = &inbound->task,
        .link = &inbound->link,
        .from = inbound->arrival.address,
    };
    return inbound_rpc_open(&inbound->rpc, frame);
}

static void close_rpc(struct inbound_link *inbound)
{
    inbound_rpc_close(&inbound->rpc);
    timeout_stop(&inbound->keepalive);
}

static enum turn idle(struct inbound_link *inbound)
{
    struct frame frame;
    enum progress progress = link_receive(&inbound->link, &frame);
    if (progress == PROGRESS_DONE)
        return go(inbound, open_rpc(inbound, frame) ? ANSWERING : CLOSED);
    if (progress == PROGRESS_FAILED || inbound->frontend->is_draining)
        return go(inbound, CLOSED);
    link_rest(&inbound->link);
    return wait_at_most(inbound, 2 * (uint64_t)IDLE_LINK_MS);
}

/* A caller that does not read may have a slow client. It may take its time while it is alive. */
static enum turn await_room(struct inbound_link *inbound)
{
    struct view *view = cluster_loop_view(&inbound->frontend->cache.cluster);
    if (inbound->timeout.expired &&
        view_is_in_touch(view, hash_ring_find(view->ring, inbound->rpc.caller_id)))
        timeout_stop(&inbound->timeout);
    return wait_at_most(inbound, inbound->frontend->config->proxy.stall_timeout);
}

static enum turn await_work(struct inbound_link *inbound)
{
    if (!timeout_is_running(&inbound->keepalive))
        timeout_start(&inbound->keepalive, &inbound->task,
                      cluster_of(inbound)->config->cluster.timeout / KEEPALIVES_PER_TIMEOUT);
    link_wait(&inbound->link, true);
    return WAIT;
}

/* Nothing comes from a caller in the middle of an answer but its going away. */
static bool has_hung_up(struct inbound_link *inbound)
{
    struct frame frame = {0};
    enum progress progress = link_receive(&inbound->link, &frame);
    piece_release(&frame.payload);
    return progress != PROGRESS_WAITING;
}

static enum turn answer(struct inbound_link *inbound)
{
    struct link *link = &inbound->link;
    if (has_hung_up(inbound))
        return go(inbound, CLOSED);
    for (int writes = 0; writes < WRITES_PER_TURN; writes++) {
        enum progress progress = link_flush(link);
        if (progress != PROGRESS_DONE)
            return progress == PROGRESS_WAITING ? await_room(inbound) : go(inbound, CLOSED);
        timeout_stop(&inbound->timeout);
        if (inbound_rpc_advance(&inbound->rpc))
            return go(inbound, FLUSHING);
        if (link_backlog(link) == 0 && !inbound->keepalive.expired)
            return await_work(inbound);
        if (link_backlog(link) == 0)
            link_send(link, FRAME_KEEPALIVE, STR(""));
        timeout_stop(&inbound->keepalive);
    }
    task_post(&inbound->task); /* the loop's other clients get their turn */
    return WAIT;
}

static enum turn flush(struct inbound_link *inbound)
{
    enum progress progress = link_flush(&inbound->link);
    if (progress == PROGRESS_WAITING)
        return has_hung_up(inbound) ? go(inbound, CLOSED) : await_room(inbound);
    close_rpc(inbound);
    return go(inbound, progress == PROGRESS_DONE ? IDLE : CLOSED);
}

static void report_impostor(const struct inbound_link *inbound)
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
                address_format_ip(&inbound->arrival.address, text));
}

static void destroy(struct inbound_link *inbound)
{
    if (inbound->link.is_impostor)
        report_impostor(inbound);
    close_rpc(inbound);
    timeout_stop(&inbound->timeout);
    link_close(&inbound->link);
    task_cancel(&inbound->task);
    list_unlink(&inbound->place);
    inbound->frontend->inbound_link_count--;
    free(inbound);
}

static void run(struct task *task)
{
    static enum turn (*const states[])(struct inbound_link *) = {
        [ARRIVING] = arrive,  [GREETING] = greet, [IDLE] = idle,
        [ANSWERING] = answer, [FLUSHING] = flush,
    };
    struct inbound_link *inbound = CONTAINER_OF(task, struct inbound_link, task);
    while (inbound->state != CLOSED) {
        if (states[inbound->state](inbound) == WAIT)
            return;
    }
    destroy(inbound);
}

void inbound_link_arrive(struct frontend *frontend, const struct arrival *arrival)
{
    struct inbound_link *inbound = calloc(1, sizeof *inbound);
    if (!inbound) {
        close(arrival->fd);
        return;
    }
    inbound->frontend = frontend;
    inbound->arrival = *arrival;
    frontend->inbound_link_count++;
    task_init(&inbound->task, frontend->loop, run);
    task_post(&inbound->task);
}

void inbound_links_drain(struct frontend *frontend)
{
    LIST_EACH (place, &frontend->inbound_links)
        task_post(&CONTAINER_OF(place, struct inbound_link, place)->task);
}

void inbound_links_close(struct frontend *frontend)
{
    for (struct list *place; (place = list_pop_front(&frontend->inbound_links));)
        destroy(CONTAINER_OF(place, struct inbound_link, place));
}
