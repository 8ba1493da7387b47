#include "proxy/origin/upstream.h"

#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/numbers.h"
#include "proxy/event/multi.h"
#include "proxy/event/transport.h"

enum {
    IDLE_SHARE = 5, /* a fifth of the descriptors is half of what clients leave */
    IDLE_MIN = 256,
    IDLE_MAX = 2048,
};

static unsigned idle_limit(const struct config *config)
{
    struct rlimit files = {0};
    if (config->origin.idle_connections > 0)
        return config->origin.idle_connections;
    getrlimit(RLIMIT_NOFILE, &files);
    return u64_max(IDLE_MIN,
                   u64_min(IDLE_MAX, files.rlim_max / IDLE_SHARE / config->proxy.threads));
}

bool upstream_init(struct upstream *upstream, struct loop *loop, const struct config *config,
                   struct str name)
{
    *upstream = (struct upstream){
        .loop = loop,
        .config = config,
        .name = name,
        .resolver = resolver_new(loop, &config->origin.nameserver),
        .pool = {loop, idle_limit(config)},
        .multi = multi_new(loop),
    };
    list_init(&upstream->pool.by_age);
    ticker_init(&upstream->ticker, loop);
    return upstream->resolver && upstream->multi;
}

void upstream_destroy(struct upstream *upstream)
{
    ticker_stop(&upstream->ticker);
    pool_free(&upstream->pool);
    multi_free(upstream->multi);
    blob_release(upstream->read_space);
    resolver_free(upstream->resolver);
    interfaces_free(&upstream->interfaces);
}

/* The port is left to connect, which can use one for several destinations. */
static bool bind_source(int fd, const struct address *source)
{
    setsockopt(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &(int){1}, sizeof(int));
    return bind(fd, &source->any, address_size(source)) == 0;
}

int upstream_socket(const struct upstream *upstream, int family)
{
    const struct address_list *sources = &upstream->config->origin.source_address;
    int fd = transport_socket(family);
    for (size_t i = 0; fd >= 0 && i < sources->count; i++) {
        if (sources->items[i].any.sa_family == family && !bind_source(fd, &sources->items[i])) {
            int error = errno;
            close(fd);
            errno = error;
            return -1;
        }
    }
    return fd;
}

enum zone upstream_zone(struct upstream *upstream, const struct address *destination)
{
    bool is_own = interfaces_have(&upstream->interfaces, destination, uv_now(&upstream->loop->uv));
    return guard_zone(destination, is_own, &upstream->config->admin.listen);
}

void upstream_write_via(const struct upstream *upstream, struct buf *out, bool is_http10)
{
    buf_add(out, is_http10 ? STR("Via: 1.0 ") : STR("Via: 1.1 "));
    buf_add(out, upstream->name);
    buf_add(out, STR(" (wisecache)\r\n"));
}
