/*
 * This proxy has one list of clients and one of ports for each kind of request, where Squid can
 * decide on every pair. The ends of the ACLs' ranges cut addresses and ports into cells within
 * which Squid's answer can't change. The grant is the sources that may use the web, and the ports
 * that every one of them may use.
 */
#include <stdlib.h>

#include "proxy/tools/import_squid/import.h"

enum {
    CELLS_MAX = 2 * IMPORT_SPANS_MAX + 16,
    WEB_PORT = 80,
};

enum kind {
    PLAIN,
    TUNNEL,
    KINDS
};

static const struct span loopback[] = {
    {1, 1},
    {IPV4_FIRST + (127U << 24), IPV4_FIRST + (128U << 24) - 1},
};

struct axis {
    size_t count;
    point starts[CELLS_MAX]; /* each cell lasts until the next starts */
    point last;
};

struct grant {
    struct axis sources, ports;
    bool has_source[CELLS_MAX], has_port[KINDS][CELLS_MAX];
    bool is_narrowed; /* some client has lost a port that Squid certainly gave it */
};

static void cut(struct axis *axis, struct span span)
{
    axis->starts[axis->count++] = span.first;
    if (span.last < axis->last)
        axis->starts[axis->count++] = span.last + 1;
}

static int compare_points(const void *a, const void *b)
{
    point first = *(const point *)a, second = *(const point *)b;
    return (first > second) - (first < second);
}

static void cut_at_acls(struct axis *axis, const struct import *import, enum acl_kind kind,
                        point first)
{
    axis->starts[axis->count++] = first;
    for (size_t i = 0; i < import->span_count; i++) {
        if (import->spans[i].acl->kind == kind)
            cut(axis, import->spans[i].span);
    }
    qsort(axis->starts, axis->count, sizeof(point), compare_points);
    size_t kept = 0;
    for (size_t i = 0; i < axis->count; i++) {
        if (axis->starts[i] >= first && (kept == 0 || axis->starts[i] != axis->starts[kept - 1]))
            axis->starts[kept++] = axis->starts[i];
    }
    axis->count = kept;
}

static void make_cells(struct grant *grant, const struct import *import)
{
    grant->sources.last = POINT_MAX;
    cut(&grant->sources, (struct span){IPV4_FIRST, IPV4_LAST});
    for (size_t i = 0; i < COUNT_OF(loopback); i++)
        cut(&grant->sources, loopback[i]);
    cut_at_acls(&grant->sources, import, ACL_SOURCE, 0);
    grant->ports.last = UINT16_MAX;
    cut_at_acls(&grant->ports, import, ACL_PORT, 1);
}

static bool is_loopback(point source)
{
    return span_has(loopback[0], source) || span_has(loopback[1], source);
}

static bool is_allowed(struct import *import, point source, enum kind kind)
{
    return access_is_certain(import, kind == TUNNEL, is_loopback(source));
}

/* Takes in every source that may send this kind of request to the port. Returns whether any may. */
static bool choose_sources(struct grant *grant, struct import *import, enum kind kind, point port)
{
    bool has_any = false;
    access_suppose(import, ACL_PORT, port);
    for (size_t i = 0; i < grant->sources.count; i++) {
        access_suppose(import, ACL_SOURCE, grant->sources.starts[i]);
        has_any |= grant->has_source[i] = is_allowed(import, grant->sources.starts[i], kind);
    }
    return has_any;
}

/* If nobody may use the web, the first port that somebody may use stands in for it. */
static bool find_sources(struct grant *grant, struct import *import)
{
    bool has_any = choose_sources(grant, import, PLAIN, WEB_PORT);
    for (size_t i = 0; !has_any && i < KINDS * grant->ports.count; i++)
        has_any =
            choose_sources(grant, import, (enum kind)(i % KINDS), grant->ports.starts[i / KINDS]);
    return has_any;
}

/* How many cells of sources would be served. */
struct audience {
    size_t all, remote;
};

static struct audience find_audience(struct grant *grant, struct import *import)
{
    struct audience audience = {0};
    find_sources(grant, import);
    for (size_t i = 0; i < grant->sources.count; i++) {
        audience.all += grant->has_source[i];
        audience.remote += grant->has_source[i] && !is_loopback(grant->sources.starts[i]);
    }
    return audience;
}

/*
 * A list of allowed hosts binds every client, also those that Squid let go anywhere. So it is used
 * only where no other machine would be served without it, and only if somebody gains by it.
 */
static void limit_hosts(struct grant *grant, struct import *import)
{
    struct acl *limits[IMPORT_HOST_LIMITS_MAX];
    size_t count = access_find_host_limits(import, limits);
    if (count == 0)
        return;
    struct audience unlimited = find_audience(grant, import);
    if (unlimited.remote > 0)
        return;
    for (size_t i = 0; i < count; i++)
        access_require(limits[i], true);
    struct audience limited = find_audience(grant, import);
    bool is_gain = limited.remote > 0 || unlimited.all == 0;
    /* From the last, so that the first is kept of lists that are alternatives. */
    while (count-- > 0) {
        access_require(limits[count], false);
        if (is_gain && find_audience(grant, import).all < limited.all)
            access_require(limits[count], draft_deny_other_hosts(import, limits[count]));
    }
}

static void judge_port(struct grant *grant, struct import *import, enum kind kind, size_t port)
{
    bool is_for_all = true, is_for_some = false;
    access_suppose(import, ACL_PORT, grant->ports.starts[port]);
    for (size_t i = 0; i < grant->sources.count; i++) {
        access_suppose(import, ACL_SOURCE, grant->sources.starts[i]);
        bool is_open = is_allowed(import, grant->sources.starts[i], kind);
        is_for_all &= is_open || !grant->has_source[i];
        is_for_some |= is_open;
        grant->is_narrowed |= is_open && !grant->has_source[i];
    }
    grant->has_port[kind][port] = is_for_all;
    grant->is_narrowed |= is_for_some && !is_for_all;
}

/* The next run of chosen cells from `*at` on. None crosses from one address family to the other. */
static bool next_run(const struct axis *axis, const bool *chosen, size_t *at, struct span *run)
{
    while (*at < axis->count && !chosen[*at])
        ++*at;
    if (*at == axis->count)
        return false;
    run->first = axis->starts[(*at)++];
    while (*at < axis->count && chosen[*at] && axis->starts[*at] != IPV4_FIRST &&
           axis->starts[*at] != IPV4_LAST + 1)
        ++*at;
    run->last = *at < axis->count ? axis->starts[*at] - 1 : axis->last;
    return true;
}

static void write_ports(const struct grant *grant, struct import *import, enum kind kind)
{
    struct buf ports = {0};
    struct span run;
    for (size_t at = 0; next_run(&grant->ports, grant->has_port[kind], &at, &run);) {
        buf_printf(&ports, "%s%u", ports.len > 0 ? " " : "", (unsigned)run.first);
        if (run.last > run.first)
            buf_printf(&ports, "-%u", (unsigned)run.last);
    }
    draft_set(import, NULL, kind == TUNNEL ? "proxy.connect_ports" : "proxy.http_ports",
              ports.len > 0 ? buf_str(&ports) : STR("off"));
    import->is_out_of_memory |= ports.failed;
    buf_free(&ports);
}

/* An IPv6 network never matches an IPv4 client here, so it may as well cover their place. */
static void write_networks(const struct grant *grant, struct buf *out)
{
    struct span run, before = {0};
    bool has_before = false;
    for (size_t at = 0; next_run(&grant->sources, grant->has_source, &at, &run);) {
        if (run.last == IPV4_FIRST - 1) {
            before = run, has_before = true;
            continue;
        }
        if (has_before && before.first == 0 && run.first == IPV4_LAST + 1 &&
            run.last >= 2 * IPV4_FIRST) {
            run.first = 0;
            has_before = false;
        }
        span_write_networks(out, run);
    }
    if (has_before)
        span_write_networks(out, before);
}

static void write_sources(const struct grant *grant, struct import *import)
{
    struct buf networks = {0};
    write_networks(grant, &networks);
    struct str rest = buf_str(&networks);
    for (size_t count = 0; rest.len > 0 && count < CONFIG_NETWORKS_MAX; count++) {
        struct str network = str_cut(&rest, '\n');
        if (import->must_close)
            buf_printf(&import->remarks, "http_access alone would allow %.*s.\n",
                       STR_ARGS(network));
        else
            draft_set(import, NULL, "proxy.allow", network);
    }
    if (rest.len > 0)
        buf_printf(&import->remarks, "proxy.allow holds %d networks, and the rest are left out.\n",
                   CONFIG_NETWORKS_MAX);
    import->is_out_of_memory |= networks.failed;
    buf_free(&networks);
}

void grant_write(struct import *import)
{
    struct grant *grant = calloc(1, sizeof *grant);
    if (!grant) {
        import->is_out_of_memory = true;
        return;
    }
    make_cells(grant, import);
    limit_hosts(grant, import);
    if (find_sources(grant, import)) {
        for (enum kind kind = PLAIN; kind < KINDS; kind++) {
            for (size_t port = 0; port < grant->ports.count; port++)
                judge_port(grant, import, kind, port);
            write_ports(grant, import, kind);
        }
        write_sources(grant, import);
    }
    if (grant->is_narrowed)
        buf_add(&import->remarks,
                STR("Squid gave its clients different ports. These settings allow "
                    "only the ports that all of proxy.allow had.\n"));
    free(grant);
}
