#include "proxy/http/secrets.h"
#include "proxy/rules/rule.h"

/* One URL on its way through the rules. */
struct inquiry {
    const struct url *url;
    bool is_named_host;
    struct path path;
};

struct match {
    const struct rule *rule;
    struct str mirrored_file; /* empty unless the URL is on one of the rule's mirrors */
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

static struct match try_rule(const struct rule *rule, const struct inquiry *inquiry)
{
    struct match match = {.rule = rule};
    bool is_mirror =
        inquiry->is_named_host && rule->mirror.count > 0 &&
        mirrors_find(&rule->mirror, inquiry->url, &inquiry->path, &match.mirrored_file);
    if (!is_mirror && !covers_host(rule, inquiry->url->host, inquiry->is_named_host))
        return (struct match){0};
    if (excepts_host(rule, inquiry->url->host))
        return (struct match){0};
    if (rule->path.count > 0 && patterns_match(&rule->path, inquiry->path.meant) != PATTERN_MATCHED)
        return (struct match){0};
    return match;
}

static struct match find_match(const struct rules *rules, const struct url *url)
{
    struct match match = {0};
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
            match = (struct match){.rule = rule};
            break;
        }
    }
    path_free(&inquiry.path);
    return match;
}

static void write_key(struct buf *key, const struct match *match, const struct url *url)
{
    struct str query = url->path;
    struct url bare = *url;
    bare.path = str_cut(&query, '?');
    if (match->mirrored_file.len == 0) {
        url_write(key, match->rule->ignore_query ? &bare : url);
        return;
    }
    /* Every other key starts with http:// or https://, so no URL can collide with this one. */
    buf_add(key, STR("mirror://"));
    buf_add(key, str_of(match->rule->name));
    mirror_write_file(key, match->mirrored_file);
    if (!match->rule->ignore_query)
        buf_add(key, str_skip(url->path, bare.path.len));
}

static struct freshness_rule freshness_rule_of(const struct rule *rule)
{
    struct freshness_rule freshness = {.immutable = rule->immutable};
    if (rule->ttl.given) {
        freshness.mode = LIFETIME_OVERRIDE;
        freshness.lifetime = (uint32_t)(rule->ttl.ms / 1000);
    } else if (rule->default_ttl.given) {
        freshness.mode = LIFETIME_DEFAULT;
        freshness.lifetime = (uint32_t)(rule->default_ttl.ms / 1000);
    }
    return freshness;
}

/* Returns whether it has left a token out. */
static bool write_registry_path(struct buf *key, const struct registry_path *known, struct str path)
{
    if (known->is_shared) {
        buf_add(key, STR("v2/blobs/"));
        digest_write(key, &known->digest);
        return false;
    }
    struct str token = registry_token_in(known->registry, path);
    size_t start = (size_t)(token.ptr - path.ptr);
    buf_add(key, str_skip(str_take(path, start), 1));
    buf_add(key, str_skip(path, start + token.len + (start == 0)));
    return token.len > 0;
}

/* Returns whether it has left out what may be a credential. */
static bool write_registry_key(struct buf *key, const struct ruling *ruling, const struct url *url)
{
    const struct registry_path *known = &ruling->path;
    struct str query = url->path, path = str_cut(&query, '?');
    struct url site = *url;
    site.path = STR("/");
    url_write(key, &site);
    bool has_token = write_registry_path(key, known, path);
    if (ruling->ignores_query || known->digest.kind != DIGEST_NONE || secret_is_in_query(url->path))
        return has_token || query.len > 0;
    buf_add(key, str_skip(url->path, path.len));
    return has_token;
}

static void apply_registry(struct ruling *ruling, enum registry registry, const struct url *url,
                           struct buf *key)
{
    const struct registry_path *known = &ruling->path;
    struct path path;
    path_read(&path, url->path);
    ruling->path = registry_read_path(registry, &path);
    path_free(&path);
    ruling->hides_secret = write_registry_key(key, ruling, url);

    /* A file is named by its path. Anything else may depend on the query that its key has lost. */
    if (known->role == ROLE_PASS ||
        (known->role != ROLE_FILE && !ruling->ignores_query && secret_is_in_query(url->path)))
        ruling->action = RULE_BYPASS;

    ruling->follows_redirects =
        known->follows_redirects || (ruling->follows_redirects && known->role != ROLE_PASS);
    if (known->role == ROLE_FILE)
        ruling->freshness =
            (struct freshness_rule){LIFETIME_OVERRIDE, known->lifetime, .immutable = true};
    else if (known->role == ROLE_INDEX && ruling->freshness.mode == LIFETIME_FROM_ORIGIN)
        ruling->freshness.mode = LIFETIME_OVERRIDE;
    ruling->freshness.is_registry = known->role == ROLE_FILE || known->role == ROLE_INDEX;
}

static void apply_game(struct ruling *ruling, const struct rule *rule, const struct game_path *game,
                       const struct url *url, struct buf *key)
{
    struct str query = url->path;
    struct url bare = *url;
    bare.path = str_cut(&query, '?');
    ruling->label = game->service->label;
    ruling->shared_key = game->is_shared;
    if (game->is_shared) {
        buf_add(key, STR("mirror://"));
        buf_add(key, str_of(game->service->key_space));
        mirror_write_file(key, bare.path.len > 0 ? bare.path : STR("/"));
    } else {
        url_write(key, &bare);
    }
    ruling->ignores_query = true;
    ruling->follows_redirects = !game->is_never_cached;
    if (game->is_never_cached)
        ruling->action = RULE_BYPASS;
    else if (game->wants_refetch)
        ruling->freshness = (struct freshness_rule){.mode = LIFETIME_OVERRIDE};
    else if (!rule->ttl.given && !rule->default_ttl.given)
        ruling->freshness =
            (struct freshness_rule){LIFETIME_OVERRIDE, GAME_LIFETIME, .immutable = true};
}

struct ruling rules_apply(const struct rules *rules, const struct url *url, struct buf *key)
{
    struct match match = find_match(rules, url);
    if (!match.rule) {
        url_write(key, url);
        return (struct ruling){.action = RULE_CACHE};
    }
    struct ruling ruling = {
        .name = match.rule->name,
        .action = match.rule->action,
        .use_https = match.rule->https && url->scheme == SCHEME_HTTP && url->port == 80,
        .freshness = freshness_rule_of(match.rule),
        .ignores_query = match.rule->ignore_query,
        .shared_key = match.mirrored_file.len > 0,
        .pins = match.rule->pin,
        .follows_redirects = match.rule->follow_redirects,
        .label = match.rule->label,
        .max_object_size = match.rule->max_object_size,
    };
    struct game_path game;
    if (match.rule->cache_domains.hosts && ruling.action == RULE_CACHE &&
        games_read_url(&match.rule->cache_domains, url, &game))
        apply_game(&ruling, match.rule, &game, url, key);
    else if (match.rule->registry == REGISTRY_NONE)
        write_key(key, &match, url);
    else
        apply_registry(&ruling, match.rule->registry, url, key);
    return ruling;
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

bool rules_have_games(const struct rules *rules)
{
    return rules->has_games;
}
