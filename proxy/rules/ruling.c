/* What the rule that a URL matches makes of it: its cache key, and its lifetime. */
#include "proxy/http/secrets.h"
#include "proxy/rules/rule.h"

static void write_key(struct buf *key, const struct rule_match *match, const struct url *url)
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
    struct rule_match match = rules_match(rules, url);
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
