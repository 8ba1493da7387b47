#include "proxy/client/acceptor.h"

#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#include "proxy/event/listen.h"
#include "proxy/log/counters.h"
#include "proxy/log/log.h"

enum {
    ACCEPTS_PER_TURN = 32,
    REFUSALS_MAX = 32, /* connections past the limit that are told so; any more wait their turn */
    INBOUND_LINKS_MAX = 16384,
    RESERVED_DESCRIPTORS = 64,
    CLIENT_SHARE_PERCENT = 60, /* of the other descriptors; connections to origins need the rest */
    REST_MS = 100,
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

static bool open_listeners(struct acceptor *acceptor, const struct address_list *addresses,
                           const char *key, struct listener listener)
{
    listener.acceptor = acceptor;
    for (size_t i = 0; i < addresses->count; i++) {
        if ((listener.fd = listen_on(&addresses->items[i], key)) < 0)
            return false;
        acceptor->listeners[acceptor->listener_count++] = listener;
    }
    return true;
}

void acceptor_set_limit(struct acceptor *acceptor, size_t connections)
{
    acceptor->connection_limit = choose_connection_limit(connections);
}

bool acceptor_open(struct acceptor *acceptor, const struct config *config,
                   arrive_fn *inbound_link_arrive)
{
    *acceptor = (struct acceptor){0};
    acceptor_set_limit(acceptor, config->proxy.max_connections);
    return open_listeners(acceptor, &config->proxy.listen, "proxy.listen",
                          (struct listener){.arrive = client_arrive}) &&
           open_listeners(acceptor, &config->proxy.intercept, "proxy.intercept",
                          (struct listener){.arrive = client_arrive, .intercepts = true}) &&
           (!config->cluster.is_on ||
            open_listeners(acceptor, &config->cluster.listen, "cluster.listen",
                           (struct listener){.arrive = inbound_link_arrive, .is_for_nodes = true}));
}

static void want_all(struct acceptor *acceptor, int events)
{
    for (size_t i = 0; i < acceptor->listener_count; i++)
        watch_want(acceptor->listeners[i].watch, events);
}

static void resume(struct task *task)
{
    want_all(CONTAINER_OF(task, struct acceptor, resume), WATCH_READ);
}

/* Clients wait in the kernel's queue meanwhile. */
static void rest(struct listener *listener)
{
    struct acceptor *acceptor = listener->acceptor;
    watch_want(listener->watch, 0);
    if (!timeout_is_running(&acceptor->rest))
        timeout_start(&acceptor->rest, &acceptor->resume, REST_MS);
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
static struct frontend *least_busy(const struct listener *listener, size_t *total)
{
    const struct acceptor *acceptor = listener->acceptor;
    struct frontend *least = NULL;
    size_t fewest = SIZE_MAX;
    *total = 0;
    for (size_t i = 0; i < acceptor->frontend_count; i++) {
        const struct frontend *frontend = acceptor->frontends[i];
        size_t count =
            listener->is_for_nodes ? frontend->inbound_link_count : frontend->client_count;
        *total += count;
        if (count < fewest)
            fewest = count, least = acceptor->frontends[i];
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

/* The listener is resumed as soon as that client has gone. */
static bool make_room(struct listener *listener)
{
    struct acceptor *acceptor = listener->acceptor;
    return clients_evict(with_longest_stalled(acceptor), uv_now(&acceptor->resume.loop->uv));
}

/* Only the first of a turn is known to be waiting. Returns whether to try for another. */
static bool accept_one(struct listener *listener, bool is_first)
{
    struct acceptor *acceptor = listener->acceptor;
    size_t total;
    struct frontend *frontend = least_busy(listener, &total);
    bool is_full = !listener->is_for_nodes && total >= acceptor->connection_limit;
    if (is_full && !is_first)
        return false;
    if (is_full)
        warn(acceptor, "the limit on connections is reached", "proxy.max_connections");
    size_t most =
        listener->is_for_nodes ? INBOUND_LINKS_MAX : acceptor->connection_limit + REFUSALS_MAX;
    if ((is_full && make_room(listener)) || total >= most) {
        rest(listener);
        return false;
    }
    struct address from;
    socklen_t size = sizeof from;
    struct arrival arrival = {
        .fd = accept4(listener->fd, &from.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC),
        .is_intercepted = listener->intercepts,
        .is_over_limit = is_full,
    };
    if (arrival.fd < 0) {
        if (is_first &&
            (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM)) {
            warn(acceptor, strerror(errno), "the limit on open files (ulimit -n)");
            make_room(listener);
            rest(listener);
        }
        return false;
    }
    if (!listener->is_for_nodes)
        counter_add(arrival.is_over_limit ? COUNTER_TURNED_AWAY : COUNTER_ACCEPTED, 1);
    address_from_socket(&arrival.address, &from.any);
    listener->arrive(frontend, &arrival);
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
    for (size_t i = 0; i < acceptor->listener_count; i++) {
        struct listener *listener = &acceptor->listeners[i];
        if (!(listener->watch = watch_open(loop, listener->fd, on_ready, listener)))
            return false;
    }
    want_all(acceptor, WATCH_READ);
    return true;
}

void acceptor_close(struct acceptor *acceptor)
{
    timeout_stop(&acceptor->rest);
    while (acceptor->listener_count > 0) {
        struct listener *listener = &acceptor->listeners[--acceptor->listener_count];
        watch_close(listener->watch);
        close(listener->fd);
    }
}
