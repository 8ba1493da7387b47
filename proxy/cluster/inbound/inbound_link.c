#include "proxy/cluster/inbound/inbound_link.h"

#include "base/clock.h"
#include "proxy/cluster/inbound/inbound_rpc.h"
#include "proxy/log/counters.h"
#include "proxy/log/log.h"

/*   ARRIVING ─► GREETING ─► IDLE ◄─► ANSWERING ─► FLUSHING, and from there to IDLE */
enum inbound_link_state {
    ARRIVING,
    GREETING,
    IDLE,
    ANSWERING,
    FLUSHING,
};

enum {
    WRITES_PER_TURN = 16,
    KEEPALIVES_PER_TIMEOUT = 4,
    WARNING_INTERVAL_MS = 60000,
};

struct inbound_link {
    struct downstream connection;
    struct frontend *frontend;
    enum inbound_link_state state;
    struct link link;
    struct timeout keepalive;
    struct inbound_rpc rpc;
};

static struct cluster *cluster_of(const struct inbound_link *inbound)
{
    return inbound->frontend->cache.cluster->cluster;
}

static enum turn go(struct inbound_link *inbound, enum inbound_link_state state)
{
    timeout_stop(&inbound->connection.timeout);
    inbound->state = state;
    return GO_ON;
}

static enum turn hang_up(struct inbound_link *inbound)
{
    return downstream_close(&inbound->connection);
}

static enum turn wait_at_most(struct inbound_link *inbound, uint64_t limit_ms)
{
    return downstream_wait(&inbound->connection, link_events(&inbound->link), limit_ms);
}

static enum turn arrive(struct inbound_link *inbound)
{
    struct downstream *connection = &inbound->connection;
    inbound->frontend = CONTAINER_OF(connection->set, struct frontend, peers);
    downstream_open(connection);
    link_init(&inbound->link, &connection->transport, LINK_CALLEE, &cluster_of(inbound)->secret);
    return go(inbound, GREETING);
}

static enum turn greet(struct inbound_link *inbound)
{
    enum progress progress = link_greet(&inbound->link);
    if (progress == PROGRESS_WAITING)
        return wait_at_most(inbound, 2 * cluster_of(inbound)->config->cluster.timeout);
    return progress == PROGRESS_DONE ? go(inbound, IDLE) : hang_up(inbound);
}

static bool open_rpc(struct inbound_link *inbound, struct frame frame)
{
    inbound->rpc = (struct inbound_rpc){
        .cache_loop = &inbound->frontend->cache,
        .task = &inbound->connection.task,
        .link = &inbound->link,
        .from = inbound->connection.arrival.address,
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
        return open_rpc(inbound, frame) ? go(inbound, ANSWERING) : hang_up(inbound);
    if (progress == PROGRESS_FAILED || inbound->frontend->is_draining ||
        inbound->frontend->is_superseded)
        return hang_up(inbound);
    link_rest(&inbound->link);
    return wait_at_most(inbound, 2 * (uint64_t)IDLE_LINK_MS);
}

/* A caller that does not read may have a slow client. It may take its time while it is alive. */
static enum turn await_room(struct inbound_link *inbound)
{
    struct view *view = cluster_loop_view(inbound->frontend->cache.cluster);
    if (inbound->connection.timeout.expired &&
        view_is_in_touch(view, hash_ring_find(view->ring, inbound->rpc.caller_id)))
        timeout_stop(&inbound->connection.timeout);
    return wait_at_most(inbound, inbound->frontend->config->proxy.stall_timeout);
}

static enum turn await_work(struct inbound_link *inbound)
{
    if (!timeout_is_running(&inbound->keepalive))
        timeout_start(&inbound->keepalive, &inbound->connection.task,
                      cluster_of(inbound)->config->cluster.timeout / KEEPALIVES_PER_TIMEOUT);
    link_wait(&inbound->link);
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
        return hang_up(inbound);
    for (int writes = 0; writes < WRITES_PER_TURN; writes++) {
        enum progress progress = link_flush(link);
        if (progress != PROGRESS_DONE)
            return progress == PROGRESS_WAITING ? await_room(inbound) : hang_up(inbound);
        timeout_stop(&inbound->connection.timeout);
        if (inbound_rpc_advance(&inbound->rpc))
            return go(inbound, FLUSHING);
        if (link_backlog(link) == 0 && !inbound->keepalive.expired)
            return await_work(inbound);
        if (link_backlog(link) == 0)
            link_send(link, FRAME_KEEPALIVE, STR(""));
        timeout_stop(&inbound->keepalive);
    }
    task_post(&inbound->connection.task); /* the loop's other clients get their turn */
    return WAIT;
}

static enum turn flush(struct inbound_link *inbound)
{
    enum progress progress = link_flush(&inbound->link);
    if (progress == PROGRESS_WAITING)
        return has_hung_up(inbound) ? hang_up(inbound) : await_room(inbound);
    close_rpc(inbound);
    return progress == PROGRESS_DONE ? go(inbound, IDLE) : hang_up(inbound);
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
                address_format_ip(&inbound->connection.arrival.address, text));
}

static void advance(struct downstream *connection)
{
    static enum turn (*const states[])(struct inbound_link *) = {
        [ARRIVING] = arrive,  [GREETING] = greet, [IDLE] = idle,
        [ANSWERING] = answer, [FLUSHING] = flush,
    };
    struct inbound_link *inbound = CONTAINER_OF(connection, struct inbound_link, connection);
    while (states[inbound->state](inbound) == GO_ON)
        continue;
}

static void release(struct downstream *connection)
{
    struct inbound_link *inbound = CONTAINER_OF(connection, struct inbound_link, connection);
    if (inbound->link.is_impostor)
        report_impostor(inbound);
    close_rpc(inbound);
    link_destroy(&inbound->link);
}

void inbound_links_init(struct frontend *frontend)
{
    static const struct downstream_kind kind = {sizeof(struct inbound_link), advance, release};
    downstream_set_init(&frontend->peers, &kind, frontend->loop);
}
