/* What is gathered from all the rules once, ahead of any request. */
#include "proxy/rules/rule.h"

static const char *add_all(struct domains **all, const struct domains *some)
{
    const char *problem = NULL;
    struct domain domain;
    for (size_t cursor = 0; !problem && domains_next(some, &cursor, &domain);)
        problem = domains_add(all, &domain);
    return problem;
}

static const char *add_listed(struct domains **all, const struct rule *rule)
{
    const struct domains *lists[] = {rule->host, rule->host_file.hosts, rule->mirror.hosts,
                                     rule->cache_domains.hosts};
    const char *problem = NULL;
    for (size_t i = 0; i < COUNT_OF(lists) && !problem; i++)
        problem = add_all(all, lists[i]);
    return problem;
}

static const char *index_rule(struct rules *rules, struct rule *rule)
{
    if (rule->whole_domains) {
        domains_cover_subdomains(rule->host_file.hosts);
        domains_cover_subdomains(rule->except_host_file.hosts);
    }
    rule->is_conditional =
        url_conditions_index(&rule->url_conditions) || conditions_are_set(&rule->conditions);
    rules->has_conditions |= rule->is_conditional;
    rules->has_registries |= rule->registry != REGISTRY_NONE;
    rules->has_games |= rule->cache_domains.path != NULL;
    if (rule->registry != REGISTRY_NONE || rule->mirror.count > 0)
        rule->label = label_of(rule->name);
    const char *problem =
        games_choose(&rule->cache_domains, rule->name, rule->service, rule->except_service);
    const struct domains *lists[] = {rule->host, rule->mirror.hosts, rule->cache_domains.hosts};
    for (size_t i = 0; i < COUNT_OF(lists) && !problem; i++)
        problem = add_all(&rules->named_hosts, lists[i]);
    if (!problem && rule->registry != REGISTRY_NONE)
        problem = add_listed(&rules->registry_hosts[rule->registry], rule);
    return problem;
}

const char *rules_index(struct rules *rules)
{
    const char *problem = NULL;
    for (size_t i = 0; i < rules->count && !problem; i++)
        problem = index_rule(rules, rules->items[i]);
    return !problem && rules->has_registries ? registries_prepare() : problem;
}

const char *rules_list_decrypted(const struct rules *rules, struct domains **hosts)
{
    const char *problem = NULL;
    for (size_t i = 0; rules && i < rules->count && !problem; i++) {
        if (rules->items[i]->decrypt.is_on)
            problem = add_listed(hosts, rules->items[i]);
    }
    return problem;
}

static const char *add_unrelayed(struct domains **all, const struct domains *some,
                                 const struct rules *rules)
{
    const char *problem = NULL;
    struct domain domain;
    for (size_t cursor = 0; !problem && domains_next(some, &cursor, &domain);) {
        if (domain.scope & DOMAIN_BELOW ||
            !rules_relay_host(rules, (struct str){domain.name, domain.len}))
            problem = domains_add(all, &domain);
    }
    return problem;
}

const char *rules_list_relayed(const struct rules *rules, struct domains **hosts,
                               struct domains **exceptions)
{
    const char *problem = NULL;
    for (size_t i = 0; i < rules->count && !problem; i++) {
        const struct rule *rule = rules->items[i];
        if (rule->is_conditional || (!rule->relay_tls && !rule->cache_domains.path))
            continue;
        problem =
            rule->relay_tls ? add_listed(hosts, rule) : add_all(hosts, rule->cache_domains.hosts);
        if (!problem)
            problem = add_unrelayed(exceptions, rule->except_host, rules);
        if (!problem)
            problem = add_unrelayed(exceptions, rule->except_host_file.hosts, rules);
    }
    return problem;
}
