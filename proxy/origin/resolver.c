#include "proxy/origin/resolver.h"

#include <ares.h>

#include "proxy/base/hash.h"
#include "proxy/base/table.h"
#include "proxy/event/sockets.h"
#include "proxy/log/log.h"

enum {
    ANSWERS_MAX = 4096,
    QUERIES_MAX = 1024,
    TTL_MIN_S = 1, /* also for the hosts file and for failures */
    TTL_MAX_S = 300,
    FIRST_TRY_MS = 2000,
    TRIES = 2,
    TICK_MS = 250,
};

struct name {
    struct table_node node;
    struct resolver *resolver;
    struct list link; /* among the answers; unlinked while its query is under way */
    struct list waiters;
    uint64_t valid_until;
    struct host_addresses addresses;
    const char *error;
    char text[];
};

struct resolver {
    ares_channel channel;
    struct sockets sockets;
    uv_timer_t ticker; /* runs only while queries do */
    struct table names;
    struct list answers; /* oldest first */
    size_t queries;
};

static void deliver(const struct name *name, struct resolution *resolution)
{
    resolution->progress = name->error ? PROGRESS_FAILED : PROGRESS_DONE;
    resolution->error = name->error;
    resolution->addresses = name->addresses;
}

static void forget(struct resolver *resolver, struct name *name)
{
    table_remove(&resolver->names, &name->node);
    list_unlink(&name->link);
    free(name);
}

static const struct ares_addrinfo_node *next_of_family(const struct ares_addrinfo_node *node,
                                                       int family)
{
    while (node && node->ai_family != family)
        node = node->ai_next;
    return node;
}

/* Returns the seconds for which the addresses hold. */
static int take_addresses(struct host_addresses *addresses, const struct ares_addrinfo *answer)
{
    const struct ares_addrinfo_node *next[2] = {next_of_family(answer->nodes, AF_INET6),
                                                next_of_family(answer->nodes, AF_INET)};
    int ttl = TTL_MAX_S;
    for (size_t turn = 0; (next[0] || next[1]) && addresses->count < HOST_ADDRESSES_MAX; turn++) {
        const struct ares_addrinfo_node *node = next[turn % 2];
        if (!node)
            continue;
        addresses->count += address_from_socket(&addresses->items[addresses->count], node->ai_addr);
        ttl = node->ai_ttl < ttl ? node->ai_ttl : ttl;
        next[turn % 2] = next_of_family(node->ai_next, node->ai_family);
    }
    return ttl;
}

static void on_answer(void *context, int status, int timeouts, struct ares_addrinfo *answer)
{
    (void)timeouts;
    struct name *name = context;
    struct resolver *resolver = name->resolver;
    int ttl = answer ? take_addresses(&name->addresses, answer) : 0;
    if (answer)
        ares_freeaddrinfo(answer);
    if (name->addresses.count == 0)
        name->error = ares_strerror(status == ARES_SUCCESS ? ARES_ENODATA : status);
    if (name->error || ttl < TTL_MIN_S)
        ttl = TTL_MIN_S;
    name->valid_until = uv_now(resolver->ticker.loop) + (uint64_t)ttl * 1000;
    list_push_back(&resolver->answers, &name->link);
    if (--resolver->queries == 0)
        uv_timer_stop(&resolver->ticker);

    for (struct list *link; (link = list_pop_front(&name->waiters));) {
        struct resolution *resolution = CONTAINER_OF(link, struct resolution, link);
        deliver(name, resolution);
        task_post(resolution->waiter);
    }
}

static void on_tick(uv_timer_t *ticker)
{
    struct resolver *resolver = CONTAINER_OF(ticker, struct resolver, ticker);
    ares_process_fd(resolver->channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
}

static struct name *start_query(struct resolver *resolver, struct str host, uint64_t hash)
{
    if (resolver->names.count - resolver->queries >= ANSWERS_MAX)
        forget(resolver, CONTAINER_OF(resolver->answers.next, struct name, link));
    struct name *name = calloc(1, sizeof *name + host.len + 1);
    if (!name)
        return NULL;
    str_copy(name->text, host.len + 1, host);
    name->node = (struct table_node){.hash = hash, .key = {name->text, host.len}};
    name->resolver = resolver;
    list_init(&name->waiters);
    if (!table_insert(&resolver->names, &name->node)) {
        free(name);
        return NULL;
    }
    if (resolver->queries++ == 0)
        uv_timer_start(&resolver->ticker, on_tick, TICK_MS, TICK_MS);
    struct ares_addrinfo_hints hints = {.ai_flags = ARES_AI_NOSORT, .ai_socktype = SOCK_STREAM};
    ares_getaddrinfo(resolver->channel, name->text, NULL, &hints, on_answer, name);
    return name;
}

static struct name *find_name(struct resolver *resolver, struct str host)
{
    uint64_t hash = hash_text(host);
    struct table_node *node = table_find(&resolver->names, host, hash);
    if (node) {
        struct name *name = CONTAINER_OF(node, struct name, node);
        if (!list_is_linked(&name->link) || uv_now(resolver->ticker.loop) < name->valid_until)
            return name;
        forget(resolver, name);
    }
    return resolver->queries < QUERIES_MAX ? start_query(resolver, host, hash) : NULL;
}

void resolver_ask(struct resolver *resolver, struct str host, struct resolution *resolution,
                  struct task *waiter)
{
    *resolution = (struct resolution){.progress = PROGRESS_DONE, .waiter = waiter};
    if (address_parse(&resolution->addresses.items[0], host, 0)) {
        resolution->addresses.count = 1;
        return;
    }
    struct name *name = find_name(resolver, host);
    if (!name) {
        resolution->progress = PROGRESS_FAILED;
        resolution->error = "too many lookups are under way";
    } else if (list_is_linked(&name->link)) {
        deliver(name, resolution);
    } else {
        resolution->progress = PROGRESS_WAITING;
        list_push_back(&name->waiters, &resolution->link);
    }
}

void resolution_cancel(struct resolution *resolution)
{
    list_unlink(&resolution->link);
}

static void on_socket_ready(struct sockets *sockets, int fd, int events)
{
    struct resolver *resolver = CONTAINER_OF(sockets, struct resolver, sockets);
    sockets_want(sockets, fd, WATCH_READ | (events & WATCH_WRITE)); /* an error stops the watch */
    ares_process_fd(resolver->channel, events & WATCH_READ ? fd : ARES_SOCKET_BAD,
                    events & WATCH_WRITE ? fd : ARES_SOCKET_BAD);
}

static void on_socket_state(void *context, ares_socket_t fd, int readable, int writable)
{
    struct resolver *resolver = context;
    if (readable || writable)
        sockets_want(&resolver->sockets, fd, WATCH_READ | (writable ? WATCH_WRITE : 0));
    else
        sockets_forget(&resolver->sockets, fd);
}

static int use_name_servers(ares_channel channel, const struct address_list *name_servers)
{
    struct ares_addr_port_node nodes[CONFIG_ADDRESSES_MAX] = {0};
    for (size_t i = 0; i < name_servers->count; i++) {
        const struct address *server = &name_servers->items[i];
        nodes[i].next = i + 1 < name_servers->count ? &nodes[i + 1] : NULL;
        nodes[i].family = server->any.sa_family;
        nodes[i].udp_port = nodes[i].tcp_port = address_port(server);
        if (nodes[i].family == AF_INET)
            nodes[i].addr.addr4 = server->v4.sin_addr;
        else
            memcpy(&nodes[i].addr.addr6, &server->v6.sin6_addr, sizeof nodes[i].addr.addr6);
    }
    return name_servers->count > 0 ? ares_set_servers_ports(channel, nodes) : ARES_SUCCESS;
}

struct resolver *resolver_new(struct loop *loop, const struct address_list *name_servers)
{
    struct resolver *resolver = calloc(1, sizeof *resolver);
    if (!resolver)
        return NULL;
    resolver->sockets = (struct sockets){.loop = loop, .on_ready = on_socket_ready};
    list_init(&resolver->answers);
    uv_timer_init(&loop->uv, &resolver->ticker);

    struct ares_options options = {.timeout = FIRST_TRY_MS,
                                   .tries = TRIES,
                                   .sock_state_cb = on_socket_state,
                                   .sock_state_cb_data = resolver};
    int status = ares_init_options(&resolver->channel, &options,
                                   ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB);
    if (status == ARES_SUCCESS)
        status = use_name_servers(resolver->channel, name_servers);
    if (status != ARES_SUCCESS) {
        log_error("cannot set up name lookups: %s. Check /etc/resolv.conf and origin.nameserver.",
                  ares_strerror(status));
        resolver_free(resolver);
        return NULL;
    }
    return resolver;
}

static void on_closed(uv_handle_t *ticker)
{
    free(CONTAINER_OF(ticker, struct resolver, ticker));
}

void resolver_free(struct resolver *resolver)
{
    if (!resolver)
        return;
    if (resolver->channel)
        ares_destroy(resolver->channel); /* ends every query through on_answer */
    for (struct list *link; (link = list_pop_front(&resolver->answers));)
        free(CONTAINER_OF(link, struct name, link));
    table_free(&resolver->names);
    sockets_free(&resolver->sockets);
    uv_close((uv_handle_t *)&resolver->ticker, on_closed);
}
