/* Hosts, patterns, mirrors and the other parts of a rule. */
#include <errno.h>
#include <stdlib.h>

#include "proxy/config/domain_list.h"
#include "proxy/config/quantity.h"
#include "proxy/config/text.h"
#include "proxy/config/types.h"
#include "proxy/rules/rule.h"

static bool read_domain(const struct value *value)
{
    struct domain domain;
    return value_check(value, domain_parse(&domain, value->text)) &&
           value_check(value, domains_add(value->member, &domain));
}

static void write_domains(struct buf *out, const void *member)
{
    struct domain domain;
    for (size_t cursor = 0; domains_next(*(struct domains *const *)member, &cursor, &domain);) {
        /* Alone on a line, these would mean no hosts at all. */
        bool needs_dot = text_is_among((struct str){domain.name, domain.len}, OFF_WORDS);
        domain_write(out, &domain);
        buf_add(out, needs_dot ? STR(".\n") : STR("\n"));
    }
}

static void release_domains(void *member)
{
    domains_free(*(struct domains **)member);
}

const struct type type_domains = {.name = "hosts",
                                  .form = WORDS,
                                  .read = read_domain,
                                  .write = write_domains,
                                  .release = release_domains};

/* Such names are spelled as hosts are, and so kept in the same kind of set. */
static bool read_service_name(const struct value *value)
{
    struct domain name;
    if (domain_parse(&name, value->text) || name.scope != DOMAIN_ITSELF)
        return value_check(value, "expected the name of a service in cache_domains.json");
    return value_check(value, domains_add(value->member, &name));
}

const struct type type_services = {.name = "names",
                                   .form = WORDS,
                                   .read = read_service_name,
                                   .write = write_domains,
                                   .release = release_domains};

static bool read_host_file(const struct value *value)
{
    struct host_files *files = value->member;
    if (files->count == RULE_HOST_FILES_MAX)
        return report_error(value->report, "a rule has at most %d files", RULE_HOST_FILES_MAX);
    struct buf path = {0};
    bool ok = value_locate(value, &path) && domain_list_load(files, path.ptr, value->report);
    if (ok) {
        /* The effective settings must name the same file wherever they are saved. */
        files->paths[files->count] = realpath(path.ptr, NULL);
        ok = value_check(value, files->paths[files->count] ? NULL : strerror(errno));
        files->count += ok;
    }
    buf_free(&path);
    return ok;
}

static void write_host_files(struct buf *out, const void *member)
{
    const struct host_files *files = member;
    for (size_t i = 0; i < files->count; i++) {
        text_write_value(out, str_of(files->paths[i]));
        buf_add_char(out, '\n');
    }
}

static void release_host_files(void *member)
{
    struct host_files *files = member;
    for (size_t i = 0; i < files->count; i++)
        free(files->paths[i]);
    domains_free(files->hosts);
    domains_free(files->exceptions);
}

const struct type type_host_files = {.name = "path",
                                     .read = read_host_file,
                                     .write = write_host_files,
                                     .release = release_host_files};

static bool read_pattern(const struct value *value)
{
    for (size_t i = 0; i < value->text.len; i++) {
        int escaped = path_escape_at(str_skip(value->text, i));
        if (escaped >= 0)
            return report_error(value->report,
                                "a pattern sees the decoded path: write \\x%02X "
                                "for %%%02X",
                                (unsigned)escaped, (unsigned)escaped);
    }
    struct buf problem = {0};
    bool ok = patterns_add(value->member, value->text, &problem);
    if (!ok)
        value_check(value, buf_terminated(&problem) ? problem.ptr : "out of memory");
    buf_free(&problem);
    return ok;
}

static void write_patterns(struct buf *out, const void *member)
{
    const struct patterns *patterns = member;
    for (size_t i = 0; i < patterns->count; i++) {
        text_write_value(out, str_of(pattern_source(patterns->items[i])));
        buf_add_char(out, '\n');
    }
}

static void release_patterns(void *member)
{
    patterns_free(member);
}

const struct type type_patterns = {.name = "regular expression",
                                   .read = read_pattern,
                                   .write = write_patterns,
                                   .release = release_patterns};

static bool read_mirror(const struct value *value)
{
    struct str prefix = value->text;
    if (str_equal_nocase(str_take(prefix, strlen("http://")), STR("http://")))
        prefix = str_skip(prefix, strlen("http://"));
    struct str authority = str_cut(&prefix, '/');
    if (str_ends_with(authority, STR(":")) && str_starts_with(prefix, STR("/")))
        return value_check(value, "leave out the scheme; to fetch over HTTPS, add https = yes");

    struct mirror mirror = {0};
    struct str host;
    return value_check(value, split_port(authority, &host, &mirror.port)) &&
           value_check(value, domain_parse(&mirror.host, host)) &&
           value_check(value, mirror_set_prefix(&mirror, prefix)) &&
           value_check(value, mirrors_add(value->member, &mirror));
}

static void write_mirrors(struct buf *out, const void *member)
{
    const struct mirrors *mirrors = member;
    for (size_t i = 0; i < mirrors->count; i++) {
        const struct mirror *mirror = &mirrors->items[i];
        domain_write(out, &mirror->host);
        if (mirror->port)
            buf_printf(out, ":%u", mirror->port);
        buf_printf(out, "%s\n", mirror->prefix);
    }
}

static void release_mirrors(void *member)
{
    mirrors_free(member);
}

const struct type type_mirrors = {.name = "`HOST[:PORT][/PREFIX]`",
                                  .form = WORDS,
                                  .read = read_mirror,
                                  .write = write_mirrors,
                                  .release = release_mirrors};

static bool read_lifetime(const struct value *value)
{
    struct rule_lifetime *lifetime = value->member;
    struct value duration = *value;
    duration.member = &lifetime->ms;
    lifetime->given = true;
    return type_duration.read(&duration) &&
           value_check(value,
                       lifetime->ms % 1000 ? "HTTP counts lifetimes in whole seconds" : NULL);
}

static void write_lifetime(struct buf *out, const void *member)
{
    duration_write(out, ((const struct rule_lifetime *)member)->ms);
}

const struct type type_lifetime = {.name = "duration",
                                   .read = read_lifetime,
                                   .write = write_lifetime,
                                   .write_bound = duration_write};

static bool read_stated_flag(const struct value *value)
{
    struct rule_flag *flag = value->member;
    struct value plain = *value;
    plain.member = &flag->is_on;
    flag->given = true;
    return type_flag.read(&plain);
}

static void write_stated_flag(struct buf *out, const void *member)
{
    type_flag.write(out, &((const struct rule_flag *)member)->is_on);
}

const struct type type_stated_flag = {
    .name = "`yes` or `no`", .read = read_stated_flag, .write = write_stated_flag};
