/* Which rules a request or a host matches. */
#include "proxy/rules/rule.h"

/* One URL on its way through the rules. */
struct inquiry {
    const struct url *url;
    bool is_named_host;
    struct path path;
};

bool rule_names_hosts(const struct rule *rule)
{
    return rule->host || rule->mirror.count > 0 || rule->host_file.count > 0 ||
           rule->cache_domains.path;
}

bool rule_has_scope(const struct rule *rule)
{
    return rule_names_hosts(rule) || rule->except_host || rule->except_host_file.count > 0 ||
           rule->path.count > 0;
}

static bool files_list(const struct host_files *files, struct str host)
{
    return files->hosts && domains_match(files->hosts, host) &&
           !domains_match(files->exceptions, host);
}

static bool covers_host(const struct rule *rule, struct str host, bool is_named_host)
{
    return !rule_names_hosts(rule) ||
           (is_named_host &&
            (domains_match(rule->host, host) || domains_match(rule->cache_domains.hosts, host))) ||
           files_list(&rule->host_file, host);
}

static bool excepts_host(const struct rule *rule, struct str host)
{
    return domains_match(rule->except_host, host) || files_list(&rule->except_host_file, host);
}

/* In doubt it denies, or a client could spell its way round the rule. */
static bool denies_path(const struct rule *rule, const struct path *path)
{
    if (rule->path.count == 0 || path->shape == PATH_AMBIGUOUS ||
        patterns_match(&rule->path, path->meant) != PATTERN_MISSED)
        return true;
    return path->shape == PATH_INDIRECT &&
           patterns_match(&rule->path, path->written) != PATTERN_MISSED;
}

static bool denies(const struct rule *rule, const struct inquiry *inquiry)
{
    return covers_host(rule, inquiry->url->host, inquiry->is_named_host) &&
           !excepts_host(rule, inquiry->url->host) && denies_path(rule, &inquiry->path);
}

static struct rule_match try_rule(const struct rule *rule, const struct inquiry *inquiry)
{
    struct rule_match match = {.rule = rule};
    bool is_mirror =
        inquiry->is_named_host && rule->mirror.count > 0 &&
        mirrors_find(&rule->mirror, inquiry->url, &inquiry->path, &match.mirrored_file);
    if (!is_mirror && !covers_host(rule, inquiry->url->host, inquiry->is_named_host))
        return (struct rule_match){0};
    if (excepts_host(rule, inquiry->url->host))
        return (struct rule_match){0};
    if (rule->path.count > 0 && patterns_match(&rule->path, inquiry->path.meant) != PATTERN_MATCHED)
        return (struct rule_match){0};
    return match;
}

struct rule_match rules_match(const struct rules *rules, const struct url *url)
{
    struct rule_match match = {0};
    if (!rules || rules->count == 0)
        return match;
    struct inquiry inquiry = {.url = url};
    inquiry.is_named_host = domains_match(rules->named_hosts, url->host);
    path_read(&inquiry.path, url->path);
    for (size_t i = 0; i < rules->count; i++) {
        const struct rule *rule = rules->items[i];
        if (rule->is_conditional)
            continue;
        if (rule->action != RULE_DENY) {
            if (!match.rule)
                match = try_rule(rule, &inquiry);
        } else if (denies(rule, &inquiry)) {
            match = (struct rule_match){.rule = rule};
            break;
        }
    }
    path_free(&inquiry.path);
    return match;
}

/* A tunnel shows no path. */
static bool covers_tunnel(const struct rule *rule, struct str host)
{
    return rule->path.count == 0 && covers_host(rule, host, true) && !excepts_host(rule, host);
}

static bool covers_host_and_path(const struct rule *rule, const struct url *url, bool is_tunnel)
{
    if (is_tunnel || rule->path.count == 0)
        return covers_tunnel(rule, url->host);
    struct inquiry inquiry = {.url = url, .is_named_host = true};
    path_read(&inquiry.path, url->path);
    bool covers =
        rule->action == RULE_DENY ? denies(rule, &inquiry) : try_rule(rule, &inquiry).rule != NULL;
    path_free(&inquiry.path);
    return covers;
}

bool rule_covers(const struct rule *rule, const struct url *url, bool is_tunnel)
{
    return covers_host_and_path(rule, url, is_tunnel) &&
           url_conditions_hold(&rule->url_conditions, url, is_tunnel);
}

bool rules_have_conditions(const struct rules *rules)
{
    return rules->has_conditions;
}

struct verdict rules_judge(const struct rules *rules, const struct requester *requester,
                           const struct url *url, bool is_tunnel)
{
    struct verdict verdict = {.action = RULE_CACHE};
    for (size_t i = 0; i < rules->count; i++) {
        const struct rule *rule = rules->items[i];
        if (rule->is_conditional && rule->action > verdict.action &&
            conditions_hold(&rule->conditions, requester) && rule_covers(rule, url, is_tunnel))
            verdict = (struct verdict){rule->name, rule->action};
    }
    return verdict;
}

const char *rules_deny_everybody(const struct rules *rules, const struct requester *requester,
                                 const struct url *url)
{
    for (size_t i = 0; rules && i < rules->count; i++) {
        const struct rule *rule = rules->items[i];
        if (rule->is_conditional && rule->action == RULE_DENY &&
            !conditions_ask_who(&rule->conditions) &&
            conditions_hold(&rule->conditions, requester) && rule_covers(rule, url, false))
            return rule->name;
    }
    return NULL;
}

const char *rules_deny_host(const struct rules *rules, struct str host)
{
    for (size_t i = 0; rules && i < rules->count; i++) {
        const struct rule *rule = rules->items[i];
        if (rule->action == RULE_DENY && !rule->is_conditional && covers_tunnel(rule, host))
            return rule->name;
    }
    return NULL;
}

/* What concerns a whole connection can't depend on a path, or on a mirror's port and prefix. */
static bool lists_host(const struct rule *rule, struct str host)
{
    return (covers_host(rule, host, true) || domains_match(rule->mirror.hosts, host)) &&
           !excepts_host(rule, host);
}

enum registry rules_registry_of_host(const struct rules *rules, struct str host)
{
    for (size_t i = 0; rules && rules->has_registries && i < rules->count; i++) {
        if (rules->items[i]->registry != REGISTRY_NONE && lists_host(rules->items[i], host))
            return rules->items[i]->registry;
    }
    return REGISTRY_NONE;
}

enum registry rules_find_registry(const struct rules *rules, const struct url *url)
{
    enum registry found = REGISTRY_NONE;
    struct path path;
    path_read(&path, url->path);
    for (size_t i = 0; rules->has_registries && i < rules->count && !found; i++) {
        const struct rule *rule = rules->items[i];
        if (rule->registry != REGISTRY_NONE && lists_host(rule, url->host) &&
            (rule->path.count == 0 || (path.shape != PATH_AMBIGUOUS &&
                                       patterns_match(&rule->path, path.meant) == PATTERN_MATCHED)))
            found = rule->registry;
    }
    path_free(&path);
    return found;
}

const struct domains *rules_registry_hosts(const struct rules *rules, enum registry registry)
{
    return rules->registry_hosts[registry];
}

bool rules_decrypt_host(const struct rules *rules, struct str host)
{
    for (size_t i = 0; rules && i < rules->count; i++) {
        if (rules->items[i]->decrypt.given && lists_host(rules->items[i], host))
            return rules->items[i]->decrypt.is_on;
    }
    return false;
}

bool rules_relay_host(const struct rules *rules, struct str host)
{
    for (size_t i = 0; rules && i < rules->count; i++) {
        const struct rule *rule = rules->items[i];
        if (rule->is_conditional)
            continue;
        if ((rule->relay_tls && lists_host(rule, host)) ||
            (domains_match(rule->cache_domains.redirected, host) && !excepts_host(rule, host)))
            return true;
    }
    return false;
}

bool rules_have_games(const struct rules *rules)
{
    return rules->has_games;
}
