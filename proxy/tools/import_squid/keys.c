/* Writes a box as the keys of a rule or a limit. */
#include "proxy/config/text.h"
#include "proxy/rules/rule.h"
#include "proxy/tools/import_squid/import.h"

struct key_writer {
    const struct import *import;
    const struct box *box;
    struct buf *out;
    enum keys_result result;
};

static void worsen(struct key_writer *writer, enum keys_result result)
{
    writer->result = result > writer->result ? result : writer->result;
}

static size_t count_lines(const struct buf *lines)
{
    size_t count = 0;
    for (size_t i = 0; i < lines->len; i++)
        count += lines->ptr[i] == '\n';
    return count;
}

/* Frees the values, which have a line each. */
static void put(struct key_writer *writer, const char *key, struct buf *values, size_t most)
{
    if (count_lines(values) > most)
        worsen(writer, KEYS_TOO_MANY);
    draft_write_key(writer->out, key, values);
    buf_free(values);
}

/* An IPv6 network never matches an IPv4 client here, so it may as well cover their place. */
void keys_write_networks(struct buf *out, const struct import *import, const struct set *chosen)
{
    struct interval run, before = {0};
    bool has_before = false;
    for (size_t at = 0; cells_next_run(&import->axes[AXIS_SOURCE], chosen, &at, &run);) {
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

void keys_write_ports(struct buf *out, const struct import *import, const struct set *chosen)
{
    struct interval run;
    for (size_t at = 0; cells_next_run(&import->axes[AXIS_PORT], chosen, &at, &run);) {
        buf_printf(out, "%s%u", out->len > 0 ? " " : "", (unsigned)run.first);
        if (run.last > run.first)
            buf_printf(out, "-%u", (unsigned)run.last);
    }
}

static void put_clients(struct key_writer *writer, const struct set *inside,
                        const struct set *outside)
{
    struct buf clients = {0}, exceptions = {0};
    keys_write_networks(&clients, writer->import, inside);
    keys_write_networks(&exceptions, writer->import, outside);
    if (count_lines(&clients) <= count_lines(&exceptions))
        put(writer, "client", &clients, NETWORKS_MAX);
    else
        put(writer, "except_client", &exceptions, NETWORKS_MAX);
    buf_free(&clients);
    buf_free(&exceptions);
}

static void put_ports(struct key_writer *writer, const struct set *inside)
{
    struct buf ports = {0};
    keys_write_ports(&ports, writer->import, inside);
    put(writer, "port", &ports, 1);
}

static void put_names(struct key_writer *writer, enum request_axis axis, const char *key,
                      const char *exception_key)
{
    const struct set *chosen = &writer->box->cells[axis];
    bool has_others = set_has(chosen, OTHER_NAMES);
    struct buf names = {0};
    struct str rest = buf_str(&writer->import->names[axis]);
    for (size_t number = OTHER_NAMES + 1; rest.len > 0; number++) {
        struct str name = str_cut(&rest, '\n');
        if (set_has(chosen, number) != has_others)
            buf_printf(&names, "%.*s\n", STR_ARGS(name));
    }
    put(writer, has_others ? exception_key : key, &names, SIZE_MAX);
}

/* Days that have the same hours share a period. Returns false if there are too many. */
static bool add_period(struct schedule *schedule, unsigned day, unsigned start, unsigned end)
{
    struct period *period = schedule->items, *after = period + schedule->count;
    while (period < after && (period->start != start || period->end != end))
        period++;
    if (period == after && schedule->count == SCHEDULE_PERIODS_MAX)
        return false;
    schedule->count += period == after;
    *period = (struct period){(uint8_t)(period->days | 1U << day), (uint16_t)start, (uint16_t)end};
    return true;
}

static bool fill_schedule(struct schedule *schedule, const struct cells *minutes,
                          const struct set *chosen)
{
    struct interval run;
    for (size_t at = 0; cells_next_run(minutes, chosen, &at, &run);) {
        for (unsigned first = (unsigned)run.first, end; first <= run.last; first = end) {
            unsigned day = first / MINUTES_PER_DAY, midnight = day * MINUTES_PER_DAY;
            end = run.last < midnight + MINUTES_PER_DAY ? (unsigned)run.last + 1
                                                        : midnight + MINUTES_PER_DAY;
            if (!add_period(schedule, day, first - midnight, end - midnight))
                return false;
        }
    }
    return true;
}

static void put_times(struct key_writer *writer, const struct set *inside,
                      const struct set *outside)
{
    const struct cells *minutes = &writer->import->axes[AXIS_TIME];
    struct schedule times = {0}, exceptions = {0};
    bool has_times = fill_schedule(&times, minutes, inside);
    bool excepts = fill_schedule(&exceptions, minutes, outside) &&
                   (!has_times || exceptions.count < times.count);
    struct buf lines = {0};
    schedule_write(&lines, excepts ? &exceptions : &times);
    put(writer, excepts ? "except_time" : "time", &lines, excepts || has_times ? SIZE_MAX : 0);
}

static void put_axis(struct key_writer *writer, enum request_axis axis, const struct set *relevant)
{
    struct set inside = *relevant, outside = *relevant;
    set_intersect(&inside, &writer->box->cells[axis]);
    set_subtract(&outside, &inside);
    if (set_is_empty(&inside))
        worsen(writer, KEYS_MOOT);
    else if (set_is_empty(&outside))
        return;
    else if (axis == AXIS_SOURCE)
        put_clients(writer, &inside, &outside);
    else if (axis == AXIS_PORT)
        put_ports(writer, &inside);
    else if (axis == AXIS_METHOD)
        put_names(writer, axis, "method", "except_method");
    else if (axis == AXIS_USER)
        put_names(writer, axis, "user", "except_user");
    else
        put_times(writer, &inside, &outside);
}

struct lists {
    size_t count;
    const struct acl *items[IMPORT_ACLS_MAX];
};

static void find_lists(struct lists *lists, const struct import *import, const struct set *numbers,
                       enum acl_kind kind)
{
    lists->count = 0;
    for (size_t i = 0; i < import->acl_count; i++) {
        if (set_has(numbers, i) && import->acls[i].kind == kind)
            lists->items[lists->count++] = &import->acls[i];
    }
}

static void put_any_host(struct key_writer *writer, const struct lists *lists, const char *key,
                         const char *file_key)
{
    struct buf hosts = {0}, files = {0};
    for (size_t i = 0; i < lists->count; i++) {
        buf_add(&hosts, buf_str(&lists->items[i]->values));
        buf_add(&files, buf_str(&lists->items[i]->host_files));
    }
    put(writer, key, &hosts, DOMAINS_MAX);
    put(writer, file_key, &files, RULE_HOST_FILES_MAX);
}

/* A list that has a made-up name below a domain has the whole domain. */
static bool is_on_all(const struct lists *lists, const struct domain *domain)
{
    char below[DOMAIN_NAME_MAX + 2] = "_.";
    memcpy(below + 2, domain->name, domain->len);
    struct str child = {below, domain->len + 2U}, itself = str_skip(child, 2);
    for (size_t i = 0; i < lists->count; i++) {
        const struct domains *hosts = lists->items[i]->hosts;
        if ((domain->scope & DOMAIN_ITSELF && !domains_match(hosts, itself)) ||
            (domain->scope & DOMAIN_BELOW && !domains_match(hosts, child)))
            return false;
    }
    return true;
}

static void put_shared_hosts(struct key_writer *writer, const struct lists *lists)
{
    struct buf shared = {0};
    for (size_t i = 0; i < lists->count; i++) {
        for (struct str rest = buf_str(&lists->items[i]->values); rest.len > 0;) {
            struct str host = str_cut(&rest, '\n');
            struct domain domain;
            if (!domain_parse(&domain, host) && is_on_all(lists, &domain))
                buf_printf(&shared, "%.*s\n", STR_ARGS(host));
        }
    }
    if (shared.len == 0 && !shared.failed)
        worsen(writer, KEYS_MOOT);
    put(writer, "host", &shared, DOMAINS_MAX);
}

/* What a file shares with another list may change, and a wildcard may share only a part. */
static void put_hosts(struct key_writer *writer)
{
    struct lists lists;
    find_lists(&lists, writer->import, &writer->box->on, ACL_DOMAIN);
    for (size_t i = 0; i < lists.count && lists.count > 1; i++) {
        if (lists.items[i]->host_files.len > 0 || lists.items[i]->is_widened) {
            lists.count = 1;
            worsen(writer, KEYS_WIDER);
        }
    }
    if (lists.count > 1)
        put_shared_hosts(writer, &lists);
    else
        put_any_host(writer, &lists, "host", "host_file");
    find_lists(&lists, writer->import, &writer->box->off, ACL_DOMAIN);
    put_any_host(writer, &lists, "except_host", "except_host_file");
}

static void put_any_pattern(struct key_writer *writer, const struct lists *lists, const char *key)
{
    struct buf lines = {0};
    for (size_t i = 0; i < lists->count; i++) {
        for (struct str rest = buf_str(&lists->items[i]->values); rest.len > 0;) {
            text_write_value(&lines, str_cut(&rest, '\n'));
            buf_add_char(&lines, '\n');
        }
    }
    put(writer, key, &lines, PATTERNS_MAX);
}

/* One pattern that looks ahead for each list's. Returns false if that would be too long. */
static bool put_all_patterns(struct key_writer *writer, const struct lists *lists, const char *key)
{
    struct buf pattern = {0}, line = {0};
    buf_add_char(&pattern, '^');
    for (size_t i = 0; i < lists->count; i++)
        buf_printf(&pattern, "(?=.*?(?:%.*s))", STR_ARGS(buf_str(&lists->items[i]->values)));
    bool fits = pattern.len <= PATTERN_LINE_MAX && !pattern.failed;
    if (fits) {
        text_write_value(&line, buf_str(&pattern));
        put(writer, key, &line, 1);
    }
    buf_free(&pattern);
    return fits;
}

static void put_patterns(struct key_writer *writer, enum acl_kind kind, const char *key,
                         const char *exception_key)
{
    struct lists lists;
    find_lists(&lists, writer->import, &writer->box->on, kind);
    if (lists.count > 1 && !put_all_patterns(writer, &lists, key)) {
        lists.count = 1;
        worsen(writer, KEYS_WIDER);
    }
    if (lists.count == 1)
        put_any_pattern(writer, &lists, key);
    find_lists(&lists, writer->import, &writer->box->off, kind);
    put_any_pattern(writer, &lists, exception_key);
}

enum keys_result keys_write(struct buf *out, const struct import *import, const struct box *box,
                            const struct box *relevant)
{
    struct key_writer writer = {import, box, out, KEYS_EXACT};
    for (enum request_axis axis = 0; axis < AXES; axis++)
        put_axis(&writer, axis, &relevant->cells[axis]);
    put_hosts(&writer);
    put_patterns(&writer, ACL_HOST_PATTERN, "host_pattern", "except_host_pattern");
    put_patterns(&writer, ACL_URL, "url", "except_url");
    put_patterns(&writer, ACL_PATH, "path_and_query", "except_path_and_query");
    return writer.result;
}
