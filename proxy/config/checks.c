/* Mistakes that no single key shows. */
#include "proxy/config/clash.h"
#include "proxy/config/loader.h"
#include "proxy/config/text.h"

/* A rule's keys that say how its URLs are cached, and how its hosts are reached. */
#define CACHE_KEYS                                                                                 \
    "mirror ignore_query default_ttl ttl immutable max_object_size pin registry follow_redirects"
#define HOST_KEYS "https decrypt relay_tls"

static const struct setting_source *source_of(const struct setting_sources *sources,
                                              const char *section, const char *name)
{
    return &sources->of[settings_find(section, str_of(name)) - settings];
}

/* Points the report at the later of two keys, as that is likely the one that was just changed. */
static struct report *at_later(struct loader *loader, const struct setting_source *a,
                               const struct setting_source *b)
{
    bool b_is_later = b->layer != a->layer ? b->layer > a->layer : b->place.line > a->place.line;
    loader->report.place = b_is_later ? b->place : a->place;
    return &loader->report;
}

struct listen_setting {
    const char *section, *name;
    const struct address *address;
};

static void check_listener_pair(struct loader *loader, const struct listen_setting *a,
                                const struct listen_setting *b)
{
    char first[ADDRESS_TEXT_MAX];
    char second[ADDRESS_TEXT_MAX];
    if (listeners_clash(a->address, b->address))
        report_error(at_later(loader, source_of(&loader->sources, a->section, a->name),
                              source_of(&loader->sources, b->section, b->name)),
                     "%s.%s %s and %s.%s %s need the same port", a->section, a->name,
                     address_format(a->address, first), b->section, b->name,
                     address_format(b->address, second));
}

static void check_listeners(struct loader *loader)
{
    static const struct address_list none;
    const struct config *config = loader->config;
    const struct {
        const char *section, *name;
        const struct address_list *list;
    } keys[] = {
        {"proxy", "listen", &config->proxy.listen},
        {"proxy", "intercept", &config->proxy.intercept},
        {"proxy", "intercept_tls", &config->proxy.intercept_tls},
        {"https", "listen", &config->https.listen},
        {"admin", "listen", &config->admin.listen},
        {"cluster", "listen", config->cluster.is_on ? &config->cluster.listen : &none},
    };
    struct listen_setting all[COUNT_OF(keys) * CONFIG_ADDRESSES_MAX];
    size_t count = 0;
    for (size_t k = 0; k < COUNT_OF(keys); k++) {
        for (size_t i = 0; i < keys[k].list->count; i++, count++) {
            all[count] =
                (struct listen_setting){keys[k].section, keys[k].name, &keys[k].list->items[i]};
            for (size_t earlier = 0; earlier < count; earlier++)
                check_listener_pair(loader, &all[earlier], &all[count]);
        }
    }
    if (config->proxy.listen.count + config->proxy.intercept.count + config->https.listen.count ==
        0) {
        loader->report.place = source_of(&loader->sources, "proxy", "listen")->place;
        report_error(&loader->report, "proxy.listen and proxy.intercept are both off, so no client "
                                      "could connect");
    }
}

struct written_file {
    const char *section, *name, *path;
};

static void check_file_pair(struct loader *loader, const struct written_file *a,
                            const struct written_file *b)
{
    if (a->path && b->path && paths_clash(a->path, b->path))
        report_error(at_later(loader, source_of(&loader->sources, a->section, a->name),
                              source_of(&loader->sources, b->section, b->name)),
                     "%s.%s %s and %s.%s %s are the same file", a->section, a->name, a->path,
                     b->section, b->name, b->path);
}

static void check_storage(struct loader *loader)
{
    const struct config *config = loader->config;
    const struct disk_list *disks = &config->storage.disks;
    struct written_file files[3 + STORE_MEMBERS_MAX] = {
        {"storage", "spare", config->storage.spare.path},
        {"storage", "state_dir", config->storage.state_dir},
        {"log", "access", config->log.access},
    };
    size_t count = 3;
    for (size_t i = 0; i < disks->count; i++)
        files[count++] = (struct written_file){"storage", "disk", disks->items[i].path};
    for (size_t i = 0; i < count; i++) {
        for (size_t earlier = 0; earlier < i; earlier++)
            check_file_pair(loader, &files[earlier], &files[i]);
    }
    if (config->storage.spare.path && disks->count < 2) {
        loader->report.place = source_of(&loader->sources, "storage", "spare")->place;
        report_error(&loader->report, "storage.spare needs two or more disks to be rebuilt from");
    }
}

static struct report *at_cluster_keys(struct loader *loader, const char *a, const char *b)
{
    return at_later(loader, source_of(&loader->sources, "cluster", a),
                    source_of(&loader->sources, "cluster", b));
}

static bool has_cluster_key(const struct loader *loader, const char *name)
{
    return !setting_is_zeroed(settings_find("cluster", str_of(name)), loader->config);
}

static void check_cluster_pair(struct loader *loader, const char *a, const char *b)
{
    if (has_cluster_key(loader, a) != has_cluster_key(loader, b))
        report_error(at_cluster_keys(loader, a, b), "cluster.%s and cluster.%s need each other", a,
                     b);
}

static void check_etcd_tls(struct loader *loader, const char *key)
{
    const struct etcd_list *urls = &loader->config->cluster.etcd;
    for (size_t i = 0; i < urls->count && has_cluster_key(loader, key); i++) {
        if (!str_starts_with(str_of(urls->items[i]), STR("https:")))
            report_error(at_cluster_keys(loader, "etcd", key),
                         "cluster.%s has no effect on %s; write https:// in cluster.etcd", key,
                         urls->items[i]);
    }
}

static void check_cluster(struct loader *loader)
{
    const struct config *config = loader->config;
    if (config->cluster.timer * 2 > config->cluster.lease)
        report_error(at_cluster_keys(loader, "timer", "lease"),
                     "cluster.timer can be at most half of cluster.lease");
    if (config->cluster.timer * 2 > config->cluster.timeout)
        report_error(at_cluster_keys(loader, "timer", "timeout"),
                     "cluster.timer can be at most half of cluster.timeout");
    check_cluster_pair(loader, "etcd_cert_file", "etcd_key_file");
    check_cluster_pair(loader, "etcd_user", "etcd_password_file");
    check_etcd_tls(loader, "etcd_ca_file");
    check_etcd_tls(loader, "etcd_cert_file");
}

/* The first of these keys that the rule has, or NULL. */
static const struct setting *first_key(const struct rule *rule, const char *section,
                                       const char *names)
{
    struct str rest = str_of(names);
    for (struct str name; text_next_word(&rest, " ", &name);) {
        const struct setting *setting = settings_find(section, name);
        if (!setting_is_zeroed(setting, rule))
            return setting;
    }
    return NULL;
}

/* The first key of a rule that its action would ignore, or NULL. */
static const char *pointless_key(const struct rule *rule)
{
    const struct setting *key = first_key(rule, RULE_SECTION, CACHE_KEYS);
    if (key && rule->action != RULE_CACHE)
        return key->name;
    return rule->action == RULE_DENY && rule->https ? "https" : NULL;
}

/* Hosts are opted in by name, never as "all but these". */
static void check_listing(struct loader *loader, const struct rule *rule,
                          const struct setting_sources *sources)
{
    if (!rule->decrypt.is_on && !rule->relay_tls)
        return;
    const char *key = rule->decrypt.is_on ? "decrypt" : "relay_tls";
    loader->report.place = source_of(sources, RULE_SECTION, key)->place;
    if (rule_has_scope(rule) && !rule_names_hosts(rule))
        report_error(&loader->report, "[rule %s]: %s needs a host, host_file or mirror", rule->name,
                     key);
}

/* One server's word must not open what another has given. */
static void check_registry(struct loader *loader, const struct rule *rule,
                           const struct setting_sources *sources)
{
    if (rule->registry == REGISTRY_NONE)
        return;
    loader->report.place = source_of(sources, RULE_SECTION, "registry")->place;
    if (rule->mirror.count > 0)
        report_error(&loader->report,
                     "[rule %s]: registries can't share entries; use host in place of mirror",
                     rule->name);
    else if (rule_has_scope(rule) && !rule_names_hosts(rule))
        report_error(&loader->report, "[rule %s]: registry needs a host or host_file", rule->name);
}

static void check_services(struct loader *loader, const struct rule *rule, const char *key,
                           const struct domains *names)
{
    const struct games *games = &rule->cache_domains;
    struct domain name;
    for (size_t cursor = 0; domains_next(names, &cursor, &name);) {
        struct nearest nearest = {.word = {name.name, name.len}};
        for (size_t i = 0; i < games->count; i++)
            nearest_consider(&nearest, games->items[i].name);
        if (!nearest.best)
            report_error(&loader->report, "[rule %s]: %s needs cache_domains", rule->name, key);
        else if (!str_equal(nearest.word, str_of(nearest.best)))
            report_error(&loader->report,
                         "[rule %s]: there is no service \"%.*s\"; the nearest is \"%s\"",
                         rule->name, EXCERPT(nearest.word), nearest.best);
    }
}

static void check_games(struct loader *loader, const struct rule *rule,
                        const struct setting_sources *sources)
{
    loader->report.place = source_of(sources, RULE_SECTION, "service")->place;
    check_services(loader, rule, "service", rule->service);
    loader->report.place = source_of(sources, RULE_SECTION, "except_service")->place;
    check_services(loader, rule, "except_service", rule->except_service);
    if (rule->cache_domains.path && rule->registry != REGISTRY_NONE)
        report_error(at_later(loader, source_of(sources, RULE_SECTION, "cache_domains"),
                              source_of(sources, RULE_SECTION, "registry")),
                     "[rule %s]: registry and cache_domains need a rule each", rule->name);
}

static struct report *at_key(struct loader *loader, const struct setting_sources *sources,
                             const struct setting *key)
{
    loader->report.place = sources->of[key - settings].place;
    return &loader->report;
}

static void check_users(struct loader *loader, const char *section, const struct rule *rule,
                        const struct setting_sources *sources)
{
    const struct setting *key = first_key(rule, section, "user except_user");
    if (key && !loader->config->proxy.auth_file)
        report_error(at_key(loader, sources, key),
                     "[%s %s]: %s needs proxy.auth_file, or nobody logs in", section, rule->name,
                     key->name);
}

/* All clients share the cache, so a rule for some of them can only keep them away from it. */
static void check_conditions(struct loader *loader, const struct rule *rule,
                             const struct setting_sources *sources)
{
    const struct setting *condition =
        first_key(rule, RULE_SECTION,
                  "client except_client user except_user method except_method time except_time "
                  "port host_pattern except_host_pattern url except_url path_and_query "
                  "except_path_and_query");
    const struct setting *shared = first_key(rule, RULE_SECTION, CACHE_KEYS " " HOST_KEYS);
    if (condition && shared)
        report_error(at_key(loader, sources, shared),
                     "[rule %s]: %s holds for all clients alike, so it can't depend on %s; give "
                     "it a rule of its own",
                     rule->name, shared->name, condition->name);
    else if (condition && rule->action == RULE_CACHE)
        report_error(at_key(loader, sources, condition),
                     "[rule %s]: %s needs action = deny or action = bypass", rule->name,
                     condition->name);
    check_users(loader, RULE_SECTION, rule, sources);
}

static void check_rule(struct loader *loader, const struct rule *rule,
                       const struct setting_sources *sources)
{
    const struct setting_source *ttl = source_of(sources, RULE_SECTION, "ttl");
    const char *key = pointless_key(rule);
    if (key) {
        report_error(at_later(loader, source_of(sources, RULE_SECTION, key),
                              source_of(sources, RULE_SECTION, "action")),
                     "[rule %s]: %s has no effect with this action", rule->name, key);
    } else if (rule->ttl.given && rule->default_ttl.given) {
        report_error(at_later(loader, ttl, source_of(sources, RULE_SECTION, "default_ttl")),
                     "[rule %s]: ttl overrides default_ttl; keep one of them", rule->name);
    } else if (rule->ttl.given && rule->ttl.ms == 0 && rule->immutable) {
        report_error(at_later(loader, ttl, source_of(sources, RULE_SECTION, "immutable")),
                     "[rule %s]: immutable has no effect with ttl = 0", rule->name);
    }
    check_listing(loader, rule, sources);
    check_registry(loader, rule, sources);
    check_games(loader, rule, sources);
    check_conditions(loader, rule, sources);
    if (!rule_has_scope(rule) && !conditions_are_set(&rule->conditions) &&
        !url_conditions_are_set(&rule->url_conditions)) {
        loader->report.place = sources->opened;
        report_error(&loader->report,
                     "[rule %s] needs a host, host_file, except_host, except_host_file, "
                     "mirror, cache_domains, path, client, user, method or time; path = ^/ matches "
                     "every URL",
                     rule->name);
    }
}

void loader_check_index(struct loader *loader)
{
    const struct config *config = loader->config;
    const char *site = config->mirror.default_registry;
    struct url url;
    loader->report.place = source_of(&loader->sources, "mirror", "default_registry")->place;
    if (site && (url_parse_authority(&url, str_of(site), scheme_port(SCHEME_HTTPS)) ||
                 !domains_match(rules_registry_hosts(config->rules, REGISTRY_OCI), url.host)))
        report_error(&loader->report,
                     "mirror.default_registry: no rule with registry = oci lists %s", site);
}

static void check_limit(struct loader *loader, const struct rule *limit,
                        const struct setting_sources *sources)
{
    const struct rates *rates = &limit->rates;
    const struct setting *personal = first_key(
        limit, LIMIT_SECTION, "client except_client user except_user method except_method");
    loader->report.place = sources->opened;
    if (rates->client == 0 && rates->group == 0 && rates->origin == 0)
        report_error(&loader->report, "[limit %s] needs a rate, group_rate or origin_rate",
                     limit->name);
    else if (rates->origin > 0 && personal)
        report_error(at_key(loader, sources, personal),
                     "[limit %s]: clients share fetches, so origin_rate can't depend on %s; use "
                     "group_rate with exempt_hits = yes",
                     limit->name, personal->name);
    check_users(loader, LIMIT_SECTION, limit, sources);
}

void loader_check(struct loader *loader)
{
    const struct rules *rules = loader->config->rules, *limits = loader->config->limits;
    check_listeners(loader);
    check_storage(loader);
    check_cluster(loader);
    for (size_t i = 0; i < rules->count; i++)
        check_rule(loader, rules->items[i], loader->rule_sources[i]);
    for (size_t i = 0; i < limits->count; i++)
        check_limit(loader, limits->items[i], loader->limit_sources[i]);
}
