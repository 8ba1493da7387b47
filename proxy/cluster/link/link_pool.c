#include "proxy/cluster/link/link_pool.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

#include "proxy/event/timeout.h"

struct kept_link {
    struct transport transport;
    struct link link;
    struct link_pool *waiter;
    uint64_t node_id;
    uint32_t joined; /* a node that has joined again has no use for its old links */

    struct list place; /* among the idle */
    struct task disturbed;
    struct timeout idleness;
};

static struct kept_link *kept_of(struct link *link)
{
    return CONTAINER_OF(link, struct kept_link, link);
}

static void wake(struct kept_link *kept)
{
    kept->waiter->idle_count -= list_is_linked(&kept->place);
    list_unlink(&kept->place);
    timeout_stop(&kept->idleness);
    task_cancel(&kept->disturbed);
}

void link_pool_drop(struct link *link)
{
    struct kept_link *kept = kept_of(link);
    wake(kept);
    link_destroy(link);
    transport_close(&kept->transport);
    free(kept);
}

/* Nothing comes on an idle link but its end. */
static void on_disturbed(struct task *task)
{
    link_pool_drop(&CONTAINER_OF(task, struct kept_link, disturbed)->link);
}

void link_pool_keep(struct link *link)
{
    struct kept_link *kept = kept_of(link);
    struct link_pool *pool = kept->waiter;
    if (pool->idle_count == IDLE_LINKS_MAX)
        link_pool_drop(&CONTAINER_OF(pool->idle.prev, struct kept_link, place)->link);
    list_push_front(&pool->idle, &kept->place);
    pool->idle_count++;
    link->transport->task = &kept->disturbed;
    link_rest(link);
    link_wait(link);
    timeout_start(&kept->idleness, &kept->disturbed, IDLE_LINK_MS);
}

struct link *link_pool_reuse(struct link_pool *pool, const struct node *node, struct task *task)
{
    LIST_EACH (place, &pool->idle) {
        struct kept_link *kept = CONTAINER_OF(place, struct kept_link, place);
        if (kept->node_id == node->id && kept->joined == node->joined) {
            wake(kept);
            kept->link.transport->task = task;
            return &kept->link;
        }
    }
    return NULL;
}

static int start_connection(const struct address *address)
{
    int on = 1;
    int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    if (connect(fd, &address->any, address_size(address)) == 0 || errno == EINPROGRESS)
        return fd;
    close(fd);
    return -1;
}

struct link *link_pool_dial(struct link_pool *pool, const struct node *node, struct task *task)
{
    struct kept_link *kept = calloc(1, sizeof *kept);
    int fd = kept ? start_connection(&node->address) : -1;
    if (fd < 0) {
        free(kept);
        return NULL;
    }
    kept->waiter = pool;
    kept->node_id = node->id;
    kept->joined = node->joined;
    task_init(&kept->disturbed, pool->loop, on_disturbed);
    if (!transport_open(&kept->transport, fd, task)) {
        free(kept);
        return NULL;
    }
    link_init(&kept->link, &kept->transport, LINK_CALLER, pool->secret);
    return &kept->link;
}

void link_pool_init(struct link_pool *pool, struct loop *loop, const struct secret *secret)
{
    *pool = (struct link_pool){.loop = loop, .secret = secret};
    list_init(&pool->idle);
}

void link_pool_destroy(struct link_pool *pool)
{
    for (struct list *place; (place = list_pop_front(&pool->idle));)
        link_pool_drop(&CONTAINER_OF(place, struct kept_link, place)->link);
}
