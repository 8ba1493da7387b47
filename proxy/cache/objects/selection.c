#include "proxy/cache/objects/selection.h"

#include "proxy/cache/objects/key.h"

enum {
    QUOTED_MAX = 120
};

static bool refuse(struct problem *problem, const char *what, struct str text, struct str fault)
{
    return problem_set(problem, 400, "\"%.*s\" is not a valid %s: %.*s.",
                       STR_ARGS(str_take(text, QUOTED_MAX)), what, STR_ARGS(fault));
}

static bool read_host(struct selection *selection, struct str text, struct problem *problem)
{
    const char *fault = text.len > 0 ? domain_parse(&selection->host, text) : NULL;
    return !fault || refuse(problem, "host", text, str_of(fault));
}

/* Leaves `url` zeroed unless the prefix is a URL. */
static bool read_prefix(struct selection *selection, struct str text, struct url *url,
                        struct problem *problem)
{
    if (text.len == 0 || key_is_shared(text)) {
        buf_add(&selection->prefix, text);
        return true;
    }
    const char *fault = url_parse(url, text);
    if (fault)
        return refuse(problem, "prefix", text, str_of(fault));
    url_write(&selection->prefix, url);
    return true;
}

static bool read_pattern(struct selection *selection, struct str text, struct problem *problem)
{
    struct buf fault = {0};
    bool is_valid = text.len == 0 || patterns_add(&selection->pattern, text, &fault) ||
                    refuse(problem, "pattern", text, buf_str(&fault));
    buf_free(&fault);
    return is_valid;
}

static struct str name_of(const struct domain *domain)
{
    return (struct str){domain->name, domain->len};
}

static bool overlap(const struct domain *a, const struct domain *b)
{
    if (str_equal(name_of(a), name_of(b)))
        return a->scope & b->scope;
    return domain_matches(a, name_of(b)) || domain_matches(b, name_of(a));
}

static bool serves(const struct mirror *mirror, const struct url *url)
{
    return url->port == (mirror->port ? mirror->port : scheme_port(url->scheme)) &&
           domain_matches(&mirror->host, url->host);
}

/* What a prefix of paths leaves below the mirror's own. Returns false if they have no file in
 * common. */
static bool find_files(const struct mirror *mirror, struct str path, struct str *files)
{
    struct str root = str_of(mirror->prefix);
    *files = str_skip(path, root.len);
    if (files->len > 0)
        return str_starts_with(path, root) && files->ptr[0] == '/';
    *files = STR("/");
    return str_starts_with(root, path);
}

/* `prefix` is zeroed if there is none, and `path` is its path as a shared key would spell it. */
static void add_alias(struct selection *selection, const char *key_space,
                      const struct mirror *mirror, const struct url *prefix, struct str path)
{
    const struct domain *host = &selection->host;
    struct str files;
    if ((host->scope && !overlap(host, &mirror->host)) || !find_files(mirror, path, &files))
        return;
    if (prefix->host.len > 0 &&
        !(serves(mirror, prefix) && (!host->scope || domain_matches(host, prefix->host))))
        return;
    struct buf *out = &selection->aliases;
    buf_printf(out, SHARED_KEY_SCHEME "%s%.*s http://", key_space, STR_ARGS(files));
    domain_write(out, host->scope == DOMAIN_ITSELF ? host : &mirror->host);
    if (mirror->port)
        buf_printf(out, ":%u", mirror->port);
    buf_printf(out, "%s\n", mirror->prefix);
}

static void add_service(struct selection *selection, const struct game_service *service,
                        const struct url *prefix, struct str path)
{
    struct mirror mirror = {0};
    for (size_t cursor = 0; service->label && domains_next(service->hosts, &cursor, &mirror.host);)
        add_alias(selection, service->key_space, &mirror, prefix, path);
}

static void add_aliases(struct selection *selection, const struct rules *rules,
                        const struct url *prefix)
{
    struct buf path = {0};
    mirror_write_file(&path, prefix->path);
    for (size_t i = 0; rules && i < rules->count; i++) {
        const struct rule *rule = rules->items[i];
        for (size_t j = 0; j < rule->mirror.count; j++)
            add_alias(selection, rule->name, &rule->mirror.items[j], prefix, buf_str(&path));
        for (size_t j = 0; j < rule->cache_domains.count; j++)
            add_service(selection, &rule->cache_domains.items[j], prefix, buf_str(&path));
    }
    selection->aliases.failed |= path.failed;
    buf_free(&path);
}

bool selection_init(struct selection *selection, const struct selectors *selectors,
                    const struct rules *rules, struct problem *problem)
{
    *selection = (struct selection){0};
    struct url prefix = {0};
    if (!read_host(selection, selectors->host, problem) ||
        !read_prefix(selection, selectors->prefix, &prefix, problem) ||
        !read_pattern(selection, selectors->pattern, problem))
        return false;
    add_aliases(selection, rules, &prefix);
    return !(selection->prefix.failed || selection->aliases.failed) ||
           problem_out_of_memory(problem);
}

void selection_free(struct selection *selection)
{
    buf_free(&selection->prefix);
    patterns_free(&selection->pattern);
    buf_free(&selection->aliases);
    buf_free(&selection->url);
}

static bool fits_pattern(struct selection *selection, struct str url)
{
    if (selection->pattern.count == 0)
        return true;
    enum pattern_result result = patterns_match(&selection->pattern, url);
    selection->has_given_up |= result == PATTERN_GAVE_UP;
    return result == PATTERN_MATCHED;
}

static bool fits_host(const struct selection *selection, struct str key)
{
    struct url url;
    return !selection->host.scope ||
           (!url_parse(&url, key) && domain_matches(&selection->host, url.host));
}

static bool fits_pattern_at(struct selection *selection, struct str mirror_url, struct str key)
{
    struct str file = str_skip(key, STR(SHARED_KEY_SCHEME).len);
    str_cut(&file, '/');
    buf_clear(&selection->url);
    buf_printf(&selection->url, "%.*s/%.*s", STR_ARGS(mirror_url), STR_ARGS(file));
    selection->has_given_up |= selection->url.failed;
    return fits_pattern(selection, buf_str(&selection->url));
}

static bool has_shared(struct selection *selection, struct str key)
{
    struct str prefix = buf_str(&selection->prefix);
    if (key_is_shared(prefix) && !str_starts_with(key, prefix))
        return false;
    for (struct str rest = buf_str(&selection->aliases); rest.len > 0;) {
        struct str mirror_url = str_cut(&rest, '\n');
        if (str_starts_with(key, str_cut(&mirror_url, ' ')) &&
            (fits_pattern(selection, key) || fits_pattern_at(selection, mirror_url, key)))
            return true;
    }
    return false;
}

bool selection_has(struct selection *selection, struct str key)
{
    if (!key_is_of_url(key))
        return false;
    if (key_is_shared(key) && has_shared(selection, key))
        return true;
    return str_starts_with(key, buf_str(&selection->prefix)) && fits_host(selection, key) &&
           fits_pattern(selection, key);
}
