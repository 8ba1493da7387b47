#include "proxy/dns/name_servers.h"

#define CARES_NO_DEPRECATED /* 1.18 has none of the replacements */
#include <ares.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/buf.h"
#include "proxy/event/sockets.h"
#include "proxy/event/timeout.h"

enum {
    CALLS_MAX = 4096, /* to one server */
    FIRST_TRY_MS = 2000,
    TIMEOUT_DIVISOR = 16, /* none is left after three times */
    TICK_MS = 250,
};

static const char *const SYSTEM_FILES[] = {"/etc/resolv.conf", "/etc/hosts"};
static const struct dns_answer SHORTAGE = {DNS_SHORT_OF_DESCRIPTORS,
                                           .error = "too many files are open"};

struct file_stamp {
    uint64_t device, inode, size, changed_s, changed_ns;
};

struct name_server {
    ares_channel channel;
    struct sockets sockets;
    struct task tick;
    struct timeout next_tick; /* runs only while calls do */
    size_t calls;
    uint64_t timeout_ms;
};

struct name_servers {
    struct file_stamp stamps[COUNT_OF(SYSTEM_FILES)];
    size_t count;
    struct name_server items[CONFIG_ADDRESSES_MAX];
};

/* c-ares can't cancel one call, so it may outlive its query. */
struct dns_call {
    struct name_server *server;
    struct dns_query *query;
    struct task *waiter;
    bool was_sent; /* not answered from the hosts file */
};

/* c-ares has no status for this: it skips the file or the server that it could not open. */
static bool ran_out_of_descriptors(void)
{
    return errno == EMFILE || errno == ENFILE;
}

static const struct ares_addrinfo_node *next_of_family(const struct ares_addrinfo_node *node,
                                                       int family)
{
    while (node && node->ai_family != family)
        node = node->ai_next;
    return node;
}

static void take_addresses(struct dns_answer *answer, const struct ares_addrinfo *info,
                           int timeouts)
{
    struct host_addresses *addresses = &answer->addresses;
    const struct ares_addrinfo_node *next[2] = {next_of_family(info->nodes, AF_INET6),
                                                next_of_family(info->nodes, AF_INET)};
    answer->may_lack_ipv4 = !next[1] && timeouts > 0;
    answer->ttl = INT32_MAX;
    for (size_t turn = 0; (next[0] || next[1]) && addresses->count < HOST_ADDRESSES_MAX; turn++) {
        const struct ares_addrinfo_node *node = next[turn % 2];
        if (!node)
            continue;
        addresses->count += address_from_socket(&addresses->items[addresses->count], node->ai_addr);
        answer->ttl = node->ai_ttl < answer->ttl ? node->ai_ttl : answer->ttl;
        next[turn % 2] = next_of_family(node->ai_next, node->ai_family);
    }
    for (const struct ares_addrinfo_cname *alias = info->cnames; alias; alias = alias->next)
        answer->ttl = alias->ttl < answer->ttl ? alias->ttl : answer->ttl;
}

static struct dns_answer answer_of(int status, int timeouts, const struct ares_addrinfo *info)
{
    if (status == ARES_SUCCESS && info->nodes) {
        struct dns_answer answer = {.outcome = DNS_FOUND};
        take_addresses(&answer, info, timeouts);
        return answer;
    }
    if (status == ARES_SUCCESS || status == ARES_ENODATA)
        return (struct dns_answer){DNS_NO_ADDRESS, .error = ares_strerror(ARES_ENODATA)};
    if (ran_out_of_descriptors())
        return SHORTAGE;
    return (struct dns_answer){status == ARES_ENOTFOUND ? DNS_NO_SUCH_NAME : DNS_FAILED,
                               .error = ares_strerror(status)};
}

static void settle(struct dns_query *query, struct dns_answer answer, struct task *waiter)
{
    dns_query_reset(query);
    *query = (struct dns_query){.is_answered = true, .answer = answer};
    task_post(waiter);
}

static void on_answer(void *context, int status, int timeouts, struct ares_addrinfo *info)
{
    struct dns_call *call = context;
    struct name_server *server = call->server;
    struct dns_answer answer = answer_of(status, timeouts, info);
    if (call->was_sent && answer.outcome != DNS_FAILED)
        server->timeout_ms = FIRST_TRY_MS;
    if (call->query)
        settle(call->query, answer, call->waiter);
    if (info)
        ares_freeaddrinfo(info);
    server->calls--;
    free(call);
}

void name_servers_ask(struct name_servers *servers, size_t index, const char *name, int family,
                      struct dns_query *query, struct task *waiter)
{
    struct name_server *server = &servers->items[index];
    struct dns_call *call = server->calls < CALLS_MAX ? malloc(sizeof *call) : NULL;
    if (!call) {
        settle(query, (struct dns_answer){DNS_FAILED, .error = "too many queries are under way"},
               waiter);
        return;
    }
    *call = (struct dns_call){.server = server, .query = query, .waiter = waiter};
    query->call = call;
    if (server->calls++ == 0)
        timeout_start(&server->next_tick, &server->tick, TICK_MS);
    struct ares_addrinfo_hints hints = {
        .ai_flags = ARES_AI_NOSORT, .ai_family = family, .ai_socktype = SOCK_STREAM};
    errno = 0;
    ares_getaddrinfo(server->channel, name, NULL, &hints, on_answer, call);
    if (!query->call)
        return;
    call->was_sent = true;
    if (ran_out_of_descriptors()) /* for the hosts file, which the server must not overrule */
        settle(query, SHORTAGE, waiter);
}

void dns_query_reset(struct dns_query *query)
{
    if (query->call)
        query->call->query = NULL;
    *query = (struct dns_query){0};
}

uint64_t name_servers_timeout(const struct name_servers *servers, size_t index)
{
    return servers->items[index].timeout_ms;
}

void name_servers_shorten_timeout(struct name_servers *servers, size_t index)
{
    servers->items[index].timeout_ms /= TIMEOUT_DIVISOR;
}

static void process(struct name_server *server, int fd, int events)
{
    errno = 0;
    ares_process_fd(server->channel, events & WATCH_READ ? fd : ARES_SOCKET_BAD,
                    events & WATCH_WRITE ? fd : ARES_SOCKET_BAD);
}

static void on_tick(struct task *tick)
{
    struct name_server *server = CONTAINER_OF(tick, struct name_server, tick);
    process(server, ARES_SOCKET_BAD, 0);
    if (server->calls > 0)
        timeout_start(&server->next_tick, tick, TICK_MS);
}

static void on_socket_ready(struct sockets *sockets, int fd, int events)
{
    sockets_want(sockets, fd, WATCH_READ | (events & WATCH_WRITE)); /* an error stops the watch */
    process(CONTAINER_OF(sockets, struct name_server, sockets), fd, events);
}

static void on_socket_state(void *sockets, ares_socket_t fd, int readable, int writable)
{
    if (readable || writable)
        sockets_want(sockets, fd, WATCH_READ | (writable ? WATCH_WRITE : 0));
    else
        sockets_forget(sockets, fd);
}

static int open_channel(ares_channel *channel, struct sockets *sockets)
{
    struct ares_options options = {.timeout = FIRST_TRY_MS,
                                   .tries = 2,
                                   .sock_state_cb = on_socket_state,
                                   .sock_state_cb_data = sockets};
    int given = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB;
#if ARES_VERSION >= 0x011f00
    /*
     * These have a cache of their own, and may give a quick server only 250 ms for its first try.
     */
    options.qcache_max_ttl = 0;
    options.maxtimeout = FIRST_TRY_MS;
    options.tries = 5;
    given |= ARES_OPT_QUERY_CACHE | ARES_OPT_MAXTIMEOUTMS;
#endif
    errno = 0;
    int status = ares_init_options(channel, &options, given);
    return ran_out_of_descriptors() ? ARES_EFILE : status;
}

static void write_channel_servers(struct buf *list, ares_channel channel)
{
#if ARES_VERSION >= 0x011800
    char *text = ares_get_servers_csv(channel); /* with the interface of a link-local address */
    buf_add(list, str_of(text ? text : ""));
    ares_free_string(text);
#else
    struct ares_addr_node *nodes = NULL;
    ares_get_servers(channel, &nodes);
    for (const struct ares_addr_node *node = nodes; node; node = node->next) {
        char ip[INET6_ADDRSTRLEN];
        ares_inet_ntop(node->family, &node->addr, ip, sizeof ip);
        buf_printf(list, node->family == AF_INET6 ? "[%s]:53," : "%s:53,", ip);
    }
    ares_free_data(nodes);
#endif
}

/* Separated by commas. */
static int write_servers(struct buf *list, const struct address_list *configured)
{
    char text[ADDRESS_TEXT_MAX];
    for (size_t i = 0; i < configured->count; i++)
        buf_printf(list, "%s,", address_format(&configured->items[i], text));
    ares_channel channel = NULL;
    int status = configured->count == 0 ? open_channel(&channel, NULL) : ARES_SUCCESS;
    if (channel) {
        write_channel_servers(list, channel);
        ares_destroy(channel);
    }
    return status == ARES_SUCCESS && (list->failed || list->len == 0) ? ARES_ENOMEM : status;
}

static int open_server(struct name_server *server, struct loop *loop, struct str address)
{
    server->sockets = (struct sockets){.loop = loop, .on_ready = on_socket_ready};
    server->timeout_ms = FIRST_TRY_MS;
    task_init(&server->tick, loop, on_tick);
    char text[2 * ADDRESS_TEXT_MAX];
    if (!str_copy(text, sizeof text, address))
        return ARES_EBADSTR;
    int status = open_channel(&server->channel, &server->sockets);
    return status == ARES_SUCCESS ? ares_set_servers_ports_csv(server->channel, text) : status;
}

/* A missing file's is zero. */
static void stamp_files(struct file_stamp *stamps)
{
    for (size_t i = 0; i < COUNT_OF(SYSTEM_FILES); i++) {
        struct stat file;
        if (stat(SYSTEM_FILES[i], &file) != 0)
            file = (struct stat){0};
        stamps[i] = (struct file_stamp){file.st_dev, file.st_ino, file.st_size, file.st_ctim.tv_sec,
                                        file.st_ctim.tv_nsec};
    }
}

bool name_servers_are_outdated(const struct name_servers *servers)
{
    struct file_stamp stamps[COUNT_OF(SYSTEM_FILES)];
    stamp_files(stamps);
    return memcmp(stamps, servers->stamps, sizeof stamps) != 0;
}

struct name_servers *name_servers_new(struct loop *loop, const struct address_list *configured,
                                      const char **error)
{
    struct name_servers *servers = calloc(1, sizeof *servers);
    *error = ares_strerror(ARES_ENOMEM);
    if (!servers)
        return NULL;
    stamp_files(servers->stamps); /* first, so that a change while they are read is noticed */
    struct buf list = {0};
    int status = write_servers(&list, configured);
    struct str rest = buf_str(&list);
    while (status == ARES_SUCCESS && rest.len > 0 && servers->count < COUNT_OF(servers->items))
        status = open_server(&servers->items[servers->count++], loop, str_cut(&rest, ','));
    buf_free(&list);
    if (status == ARES_SUCCESS)
        return servers;
    *error = ares_strerror(status);
    name_servers_free(servers);
    return NULL;
}

size_t name_servers_count(const struct name_servers *servers)
{
    return servers->count;
}

void name_servers_free(struct name_servers *servers)
{
    for (size_t i = 0; servers && i < servers->count; i++) {
        struct name_server *server = &servers->items[i];
        if (server->channel)
            ares_destroy(server->channel); /* ends every call through on_answer */
        sockets_free(&server->sockets);
        timeout_stop(&server->next_tick);
        task_cancel(&server->tick);
    }
    free(servers);
}
