#include "proxy/client/mirror/target.h"

#include "proxy/client/mirror/link.h"
#include "proxy/http/syntax.h"

bool mirror_has_path(struct str path)
{
    return str_starts_with(path, STR(MIRROR_PATH)) || str_starts_with(path, STR("/v2/")) ||
           str_equal(path, STR("/v2"));
}

/* Begins the URL. Returns whether a rule with a registry lists the host. */
static bool set_site(struct mirror_target *target, const struct config *config,
                     struct str authority)
{
    buf_clear(&target->text);
    buf_add(&target->text, STR("https://"));
    buf_add(&target->text, authority);
    return !url_parse_authority(&target->url, authority, scheme_port(SCHEME_HTTPS)) &&
           !target->url.has_userinfo && rules_registry_of_host(config->rules, target->url.host);
}

static bool refuse_unlisted(const struct mirror_target *target, struct problem *problem)
{
    return problem_set(problem, 403, "No rule with a fitting `registry` lists %.*s.",
                       STR_ARGS(str_take(buf_str(&target->text), 200)));
}

static bool finish(struct mirror_target *target, const struct config *config,
                   struct problem *problem)
{
    if (target->text.failed)
        return problem_out_of_memory(problem);
    const char *fault = url_parse(&target->url, buf_str(&target->text));
    if (fault)
        return problem_set(problem, 400, "The URL is not valid: %s.", fault);
    target->registry = target->kind == MIRROR_FILE
                           ? rules_find_registry(config->rules, &target->url)
                           : REGISTRY_OCI;
    return target->registry != REGISTRY_NONE ||
           problem_set(problem, 403, "The `registry` rule of %.*s is for other paths.",
                       STR_ARGS(target->url.host));
}

static bool read_named_host(struct mirror_target *target, const struct config *config,
                            struct str rest, struct problem *problem)
{
    target->is_anonymous = syntax_skip_prefix(&rest, STR(ANONYMOUS_MARK));
    struct str authority = url_leading_authority(rest);
    if (!set_site(target, config, authority))
        return refuse_unlisted(target, problem);
    url_write_path(&target->text, &(struct url){.path = str_skip(rest, authority.len)});
    return finish(target, config, problem);
}

/* `name` is as in an image's name. */
static bool choose_registry(struct mirror_target *target, const struct config *config,
                            struct str name)
{
    struct buf authority = {0};
    for (name = str_equal(name, STR(HUB_NAME)) ? STR(HUB_HOST) : name; name.len > 0;) {
        bool is_mark = str_starts_with(name, STR(PORT_MARK));
        buf_add(&authority, is_mark ? STR(":") : str_take(name, 1));
        name = str_skip(name, is_mark ? STR(PORT_MARK).len : 1);
    }
    bool is_listed =
        set_site(target, config, buf_str(&authority)) && !authority.failed &&
        domains_match(rules_registry_hosts(config->rules, REGISTRY_OCI), target->url.host);
    target->url = (struct url){0};
    buf_free(&authority);
    return is_listed;
}

static bool choose_by_prefix(struct mirror_target *target, const struct config *config,
                             struct str repository)
{
    struct str rest = repository, name = str_cut(&rest, '/');
    if (rest.len == 0 || !str_contains(name, '.') || !choose_registry(target, config, name))
        return false;
    target->prefix = str_take(repository, name.len + 1);
    return true;
}

static struct str default_registry(const struct config *config, struct domain *first)
{
    const struct domains *hosts = rules_registry_hosts(config->rules, REGISTRY_OCI);
    if (config->mirror.default_registry)
        return str_of(config->mirror.default_registry);
    if (domains_match(hosts, STR(HUB_HOST)))
        return STR(HUB_HOST);
    return domains_first_name(hosts, first) ? (struct str){first->name, first->len} : STR("");
}

/* Adds the decoded value of a parameter's first occurrence. */
static void write_parameter(struct buf *out, struct str query, struct str name)
{
    while (query.len > 0) {
        struct str value = str_cut(&query, '&');
        if (str_equal(str_cut(&value, '='), name)) {
            url_write_decoded(out, value);
            return;
        }
    }
}

static bool choose_default(struct mirror_target *target, const struct config *config,
                           struct problem *problem)
{
    struct domain first;
    struct str name = default_registry(config, &first);
    if (name.len > 0)
        return choose_registry(target, config, name) || refuse_unlisted(target, problem);
    buf_clear(&target->text);
    return (target->kind != MIRROR_FILE && rules_registry_hosts(config->rules, REGISTRY_OCI)) ||
           problem_set(problem, 403,
                       "The request names no registry, and no rule with `registry = oci` lists a "
                       "host to take by default.");
}

/* By containerd's ns parameter, by a host before the repository's name, or by default. */
static bool find_registry(struct mirror_target *target, const struct config *config,
                          struct str repository, struct str query, struct problem *problem)
{
    struct buf ns = {0};
    write_parameter(&ns, query, STR("ns"));
    target->is_named = ns.len > 0 || ns.failed;
    bool is_found = target->is_named ? choose_registry(target, config, buf_str(&ns)) ||
                                           refuse_unlisted(target, problem)
                                     : choose_by_prefix(target, config, repository) ||
                                           choose_default(target, config, problem);
    buf_free(&ns);
    return is_found;
}

static void write_query_without_ns(struct buf *out, struct str query)
{
    for (char separator = '?'; query.len > 0;) {
        struct str parameter = str_cut(&query, '&');
        if (str_starts_with(parameter, STR("ns=")))
            continue;
        buf_add_char(out, separator);
        buf_add(out, parameter);
        separator = '&';
    }
}

static bool read_v2(struct mirror_target *target, const struct config *config, struct str query,
                    struct problem *problem)
{
    struct str path = str_cut(&query, '?'), rest = str_skip(path, STR("/v2/").len);
    if (rest.len == 0) {
        target->kind = MIRROR_PING;
    } else if (str_equal(path, STR(TOKEN_PATH))) {
        target->kind = MIRROR_TOKEN;
        write_parameter(&target->scope, query, STR("scope"));
        rest = buf_str(&target->scope);
        syntax_skip_prefix(&rest, STR("repository:"));
    }
    if (!find_registry(target, config, rest, query, problem))
        return false;
    if (target->text.len == 0)
        return true;
    buf_add(&target->text, STR("/v2/"));
    if (target->kind == MIRROR_FILE) {
        buf_add(&target->text, str_skip(rest, target->prefix.len));
        write_query_without_ns(&target->text, query);
    }
    return finish(target, config, problem);
}

bool mirror_target_read(struct mirror_target *target, const struct config *config, struct str path,
                        struct problem *problem)
{
    return syntax_skip_prefix(&path, STR(MIRROR_PATH))
               ? read_named_host(target, config, path, problem)
               : read_v2(target, config, path, problem);
}

void mirror_target_free(struct mirror_target *target)
{
    buf_free(&target->text);
    buf_free(&target->scope);
}
