#include "proxy/origin/upstream.h"

#include <sys/resource.h>

#include "base/numbers.h"
#include "proxy/event/multi.h"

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
