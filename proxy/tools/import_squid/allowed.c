/*
 * This proxy has one list of clients and one of ports for each kind of request, where Squid can
 * decide on every pair. The ends of the ACLs' ranges cut addresses and ports into cells within
 * which Squid's answer can't change. What is allowed is the sources that may use the web, and the
 * ports that every one of them may use.
 */
#include <stdlib.h>

#include "proxy/tools/import_squid/import.h"

enum {
    CELLS_MAX = 2 * IMPORT_INTERVALS_MAX + 16,
    WEB_PORT = 80,
};

enum kind {
    PLAIN,
    TUNNEL,
    KINDS
};

static const struct interval loopback[] = {
    {1, 1},
    {IPV4_FIRST + (127U << 24), IPV4_FIRST + (128U << 24) - 1},
};

struct cells {
    size_t count;
    point starts[CELLS_MAX]; /* each cell lasts until the next starts */
    point last;
};

struct allowed {
    struct cells sources, ports;
    bool has_source[CELLS_MAX], has_port[KINDS][CELLS_MAX];
    bool is_narrowed; /* some client has lost a port that Squid certainly gave it */
};

static void cut(struct cells *cells, struct interval interval)
{
    cells->starts[cells->count++] = interval.first;
    if (interval.last < cells->last)
        cells->starts[cells->count++] = interval.last + 1;
}

static int compare_points(const void *a, const void *b)
{
    point first = *(const point *)a, second = *(const point *)b;
    return (first > second) - (first < second);
}

static void cut_at_acls(struct cells *cells, const struct import *import, enum acl_kind kind,
                        point first)
{
    cells->starts[cells->count++] = first;
    for (size_t i = 0; i < import->interval_count; i++) {
        if (import->intervals[i].acl->kind == kind)
            cut(cells, import->intervals[i].interval);
    }
    qsort(cells->starts, cells->count, sizeof(point), compare_points);
    size_t kept = 0;
    for (size_t i = 0; i < cells->count; i++) {
        if (cells->starts[i] >= first && (kept == 0 || cells->starts[i] != cells->starts[kept - 1]))
            cells->starts[kept++] = cells->starts[i];
    }
    cells->count = kept;
}

static void make_cells(struct allowed *allowed, const struct import *import)
{
    allowed->sources.last = POINT_MAX;
    cut(&allowed->sources, (struct interval){IPV4_FIRST, IPV4_LAST});
    for (size_t i = 0; i < COUNT_OF(loopback); i++)
        cut(&allowed->sources, loopback[i]);
    cut_at_acls(&allowed->sources, import, ACL_SOURCE, 0);
    allowed->ports.last = UINT16_MAX;
    cut_at_acls(&allowed->ports, import, ACL_PORT, 1);
}

static bool is_loopback(point source)
{
    return interval_has(loopback[0], source) || interval_has(loopback[1], source);
}

static bool is_allowed(struct import *import, point source, enum kind kind)
{
    return access_is_certain(import, kind == TUNNEL, is_loopback(source));
}

/* Takes in every source that may send this kind of request to the port. Returns whether any may. */
static bool choose_sources(struct allowed *allowed, struct import *import, enum kind kind,
                           point port)
{
    bool has_any = false;
    access_suppose(import, ACL_PORT, port);
    for (size_t i = 0; i < allowed->sources.count; i++) {
        access_suppose(import, ACL_SOURCE, allowed->sources.starts[i]);
        has_any |= allowed->has_source[i] = is_allowed(import, allowed->sources.starts[i], kind);
    }
    return has_any;
}

/* If nobody may use the web, the first port that somebody may use stands in for it. */
static bool find_sources(struct allowed *allowed, struct import *import)
{
    bool has_any = choose_sources(allowed, import, PLAIN, WEB_PORT);
    for (size_t i = 0; !has_any && i < KINDS * allowed->ports.count; i++)
        has_any = choose_sources(allowed, import, (enum kind)(i % KINDS),
                                 allowed->ports.starts[i / KINDS]);
    return has_any;
}

/* How many cells of sources would be served. */
struct audience {
    size_t all, remote;
};

static struct audience find_audience(struct allowed *allowed, struct import *import)
{
    struct audience audience = {0};
    find_sources(allowed, import);
    for (size_t i = 0; i < allowed->sources.count; i++) {
        audience.all += allowed->has_source[i];
        audience.remote += allowed->has_source[i] && !is_loopback(allowed->sources.starts[i]);
    }
    return audience;
}

/*
 * A list of allowed hosts binds every client, also those that Squid let go anywhere. So it is used
 * only where no other machine would be served without it, and only if somebody gains by it.
 */
static void limit_hosts(struct allowed *allowed, struct import *import)
{
    struct acl *limits[IMPORT_HOST_LIMITS_MAX];
    size_t count = access_find_host_limits(import, limits);
    if (count == 0)
        return;
    struct audience unlimited = find_audience(allowed, import);
    if (unlimited.remote > 0)
        return;
    for (size_t i = 0; i < count; i++)
        access_require(limits[i], true);
    struct audience limited = find_audience(allowed, import);
    bool is_gain = limited.remote > 0 || unlimited.all == 0;
    /* From the last, so that the first is kept of lists that are alternatives. */
    while (count-- > 0) {
        access_require(limits[count], false);
        if (is_gain && find_audience(allowed, import).all < limited.all)
            access_require(limits[count], draft_deny_other_hosts(import, limits[count]));
    }
}

static void judge_port(struct allowed *allowed, struct import *import, enum kind kind, size_t port)
{
    bool is_for_all = true, is_for_some = false;
    access_suppose(import, ACL_PORT, allowed->ports.starts[port]);
    for (size_t i = 0; i < allowed->sources.count; i++) {
        access_suppose(import, ACL_SOURCE, allowed->sources.starts[i]);
        bool is_open = is_allowed(import, allowed->sources.starts[i], kind);
        is_for_all &= is_open || !allowed->has_source[i];
        is_for_some |= is_open;
        allowed->is_narrowed |= is_open && !allowed->has_source[i];
    }
    allowed->has_port[kind][port] = is_for_all;
    allowed->is_narrowed |= is_for_some && !is_for_all;
}

/* The next run of chosen cells from `*at` on. None crosses from one address family to the other. */
static bool next_run(const struct cells *cells, const bool *chosen, size_t *at,
                     struct interval *run)
{
    while (*at < cells->count && !chosen[*at])
        ++*at;
    if (*at == cells->count)
        return false;
    run->first = cells->starts[(*at)++];
    while (*at < cells->count && chosen[*at] && cells->starts[*at] != IPV4_FIRST &&
           cells->starts[*at] != IPV4_LAST + 1)
        ++*at;
    run->last = *at < cells->count ? cells->starts[*at] - 1 : cells->last;
    return true;
}

static void write_ports(const struct allowed *allowed, struct import *import, enum kind kind)
{
    struct buf ports = {0};
    struct interval run;
    for (size_t at = 0; next_run(&allowed->ports, allowed->has_port[kind], &at, &run);) {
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
static void write_networks(const struct allowed *allowed, struct buf *out)
{
    struct interval run, before = {0};
    bool has_before = false;
    for (size_t at = 0; next_run(&allowed->sources, allowed->has_source, &at, &run);) {
        if (run.last == IPV4_FIRST - 1) {
            before = run, has_before = true;
            continue;
        }
        if (has_before && before.first == 0 && run.first == IPV4_LAST + 1 &&
            run.last >= 2 * IPV4_FIRST) {
            run.first = 0;
            has_before = false;
        }
        interval_write_networks(out, run);
    }
    if (has_before)
        interval_write_networks(out, before);
}

static void write_sources(const struct allowed *allowed, struct import *import)
{
    struct buf networks = {0};
    write_networks(allowed, &networks);
    struct str rest = buf_str(&networks);
    for (size_t count = 0; rest.len > 0 && count < NETWORKS_MAX; count++) {
        struct str network = str_cut(&rest, '\n');
        if (import->must_close)
            buf_printf(&import->remarks, "http_access alone would allow %.*s.\n",
                       STR_ARGS(network));
        else
            draft_set(import, NULL, "proxy.allow", network);
    }
    if (rest.len > 0)
        buf_printf(&import->remarks, "proxy.allow holds %d networks, and the rest are left out.\n",
                   NETWORKS_MAX);
    import->is_out_of_memory |= networks.failed;
    buf_free(&networks);
}

void allowed_write(struct import *import)
{
    struct allowed *allowed = calloc(1, sizeof *allowed);
    if (!allowed) {
        import->is_out_of_memory = true;
        return;
    }
    make_cells(allowed, import);
    limit_hosts(allowed, import);
    if (find_sources(allowed, import)) {
        for (enum kind kind = PLAIN; kind < KINDS; kind++) {
            for (size_t port = 0; port < allowed->ports.count; port++)
                judge_port(allowed, import, kind, port);
            write_ports(allowed, import, kind);
        }
        write_sources(allowed, import);
    }
    if (allowed->is_narrowed)
        buf_add(&import->remarks,
                STR("Squid gave its clients different ports. These settings allow "
                    "only the ports that all of proxy.allow had.\n"));
    free(allowed);
}
