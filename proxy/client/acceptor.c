#include "proxy/client/acceptor.h"

#include <errno.h>
#include <sys/resource.h>

#include "proxy/log/counters.h"
#include "proxy/log/log.h"

enum {
    ACCEPTS_PER_TURN = 32,
    REFUSALS_MAX = 32, /* connections past the limit that are told so; any more wait their turn */
    INBOUND_LINKS_MAX = 16384,
    RESERVED_DESCRIPTORS = 64,
    CLIENT_SHARE_PERCENT = 60, /* of the other descriptors; connections to origins need the rest */
    WARNING_INTERVAL_MS = 60000,
};

static size_t choose_connection_limit(size_t wanted)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return wanted;
    struct rlimit raised = {files.rlim_max, files.rlim_max};
    if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
        files = raised;
    rlim_t spare =
        files.rlim_cur > RESERVED_DESCRIPTORS ? files.rlim_cur - RESERVED_DESCRIPTORS : 0;
    if (spare >= wanted * 100 / CLIENT_SHARE_PERCENT)
        return wanted;
    size_t limit = spare * CLIENT_SHARE_PERCENT / 100 + 1;
    log_notice("the limit of %ju open files allows %zu connections; raise it (ulimit -Hn) for more",
               (uintmax_t)files.rlim_cur, limit);
    return limit;
}

static bool open_ports(struct acceptor *acceptor, const struct address_list *addresses,
                       const char *key, struct proxy_port port)
{
    port.acceptor = acceptor;
    for (size_t i = 0; i < addresses->count; i++) {
        if (!listener_open(&port.listener, &addresses->items[i], key))
            return false;
        acceptor->ports[acceptor->port_count++] = port;
    }
    return true;
}

void acceptor_set_limit(struct acceptor *acceptor, size_t connections)
{
    acceptor->connection_limit = choose_connection_limit(connections);
}

bool acceptor_open(struct acceptor *acceptor, const struct config *config)
{
    *acceptor = (struct acceptor){0};
    acceptor_set_limit(acceptor, config->proxy.max_connections);
    return open_ports(acceptor, &config->proxy.listen, "proxy.listen", (struct proxy_port){0}) &&
           open_ports(acceptor, &config->proxy.intercept, "proxy.intercept",
                      (struct proxy_port){.kind.is_intercepted = true}) &&
           open_ports(acceptor, &config->proxy.intercept_tls, "proxy.intercept_tls",
                      (struct proxy_port){.kind = {.is_intercepted = true, .is_tls = true}}) &&
           open_ports(acceptor, &config->https.listen, "https.listen",
                      (struct proxy_port){.kind.may_decrypt = true}) &&
           (!config->cluster.is_on ||
            open_ports(acceptor, &config->cluster.listen, "cluster.listen",
                       (struct proxy_port){.is_for_peers = true}));
}

static void resume(struct task *task)
{
    struct acceptor *acceptor = CONTAINER_OF(task, struct acceptor, resume);
    for (size_t i = 0; i < acceptor->port_count; i++)
        listener_resume(&acceptor->ports[i].listener);
}

static void warn(struct acceptor *acceptor, const char *cause, const char *remedy)
{
    uint64_t now = uv_now(&acceptor->resume.loop->uv);
    if (now < acceptor->quiet_until)
        return;
    acceptor->quiet_until = now + WARNING_INTERVAL_MS;
    log_warning("cannot take more clients: %s. Raise %s.", cause, remedy);
}

/* Clients and other nodes are counted apart, so that neither can shut the other out. */
static struct downstream_set *least_busy(const struct proxy_port *port, size_t *total)
{
    const struct acceptor *acceptor = port->acceptor;
    struct downstream_set *least = NULL;
    size_t fewest = SIZE_MAX;
    *total = 0;
    for (size_t i = 0; i < acceptor->frontend_count; i++) {
        struct frontend *frontend = acceptor->frontends[i];
        struct downstream_set *set = port->is_for_peers ? &frontend->peers : &frontend->clients;
        size_t count = set->count;
        *total += count;
        if (count < fewest)
            fewest = count, least = set;
    }
    return least;
}

static struct frontend *with_longest_stalled(const struct acceptor *acceptor)
{
    struct frontend *found = acceptor->frontends[0];
    for (size_t i = 1; i < acceptor->frontend_count; i++) {
        if (acceptor->frontends[i]->eviction.due < found->eviction.due)
            found = acceptor->frontends[i];
    }
    return found;
}

/* The listeners are resumed as soon as that client has gone. */
static bool make_room(struct acceptor *acceptor)
{
    return clients_evict(with_longest_stalled(acceptor), uv_now(&acceptor->resume.loop->uv));
}

/* Only the first of a turn is known to be waiting. Returns whether to try for another. */
static bool accept_one(struct proxy_port *port, bool is_first)
{
    struct acceptor *acceptor = port->acceptor;
    size_t total;
    struct downstream_set *set = least_busy(port, &total);
    bool is_full = !port->is_for_peers && total >= acceptor->connection_limit;
    if (is_full && !is_first)
        return false;
    if (is_full)
        warn(acceptor, "the limit on connections is reached", "proxy.max_connections");
    size_t most =
        port->is_for_peers ? INBOUND_LINKS_MAX : acceptor->connection_limit + REFUSALS_MAX;
    if ((is_full && make_room(acceptor)) || total >= most) {
        listener_pause(&port->listener);
        return false;
    }
    struct arrival arrival = port->kind;
    arrival.is_over_limit = is_full;
    enum accept_result result = listener_accept(&port->listener, &arrival);
    if (result == ACCEPT_STARVED && is_first) {
        warn(acceptor, strerror(errno), "the limit on open files (ulimit -n)");
        make_room(acceptor);
        listener_pause(&port->listener);
    }
    if (result != ACCEPT_DONE)
        return false;
    if (!port->is_for_peers)
        counter_add(is_full ? COUNTER_TURNED_AWAY : COUNTER_ACCEPTED, 1);
    downstream_arrive(set, &arrival);
    return true;
}

static void on_ready(void *context, int events)
{
    (void)events;
    for (int i = 0; i < ACCEPTS_PER_TURN && accept_one(context, i == 0); i++)
        continue;
}

bool acceptor_start(struct acceptor *acceptor, struct frontend *const *frontends, size_t count)
{
    struct loop *loop = frontends[0]->loop;
    acceptor->frontends = frontends;
    acceptor->frontend_count = count;
    task_init(&acceptor->resume, loop, resume);
    for (size_t i = 0; i < count; i++)
        frontends[i]->eviction.waiter = &acceptor->resume;
    for (size_t i = 0; i < acceptor->port_count; i++) {
        struct proxy_port *port = &acceptor->ports[i];
        if (!listener_start(&port->listener, loop, on_ready, port))
            return false;
    }
    return true;
}

void acceptor_close(struct acceptor *acceptor)
{
    while (acceptor->port_count > 0)
        listener_close(&acceptor->ports[--acceptor->port_count].listener);
}
