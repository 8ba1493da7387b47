#include "proxy/rules/games.h"

#include <stdio.h>
#include <stdlib.h>

#include "proxy/rules/path.h"

static const char *add_hosts(struct games *games, const struct domains *hosts)
{
    const char *problem = NULL;
    struct domain domain;
    for (size_t cursor = 0; !problem && domains_next(hosts, &cursor, &domain);) {
        problem = domains_add(&games->hosts, &domain);
        domain.scope |= DOMAIN_ITSELF;
        if (!problem)
            problem = domains_add(&games->redirected, &domain);
    }
    return problem;
}

const char *games_choose(struct games *games, const char *rule, const struct domains *only,
                         const struct domains *except)
{
    const char *problem = NULL;
    for (size_t i = 0; i < games->count && !problem; i++) {
        struct game_service *service = &games->items[i];
        struct str name = str_of(service->name);
        if ((only && !domains_match(only, name)) || domains_match(except, name))
            continue;
        service->label = label_of(service->name);
        snprintf(service->key_space, sizeof service->key_space, "%s:%.*s", rule, STR_ARGS(name));
        problem = add_hosts(games, service->hosts);
    }
    return problem;
}

static const struct game_service *find_service(const struct games *games, struct str host)
{
    for (size_t i = 0; i < games->count; i++) {
        if (games->items[i].label && domains_match(games->items[i].hosts, host))
            return &games->items[i];
    }
    return NULL;
}

static bool holds(struct str text, struct str part)
{
    for (; text.len >= part.len; text = str_skip(text, 1)) {
        if (str_equal_nocase(str_take(text, part.len), part))
            return true;
    }
    return false;
}

static bool is_never_cached(struct str path)
{
    static const char *const parts[] = {"releaselisting_", "authrootstl.cab", "pinrulesstl.cab",
                                        "disallowedcertstl.cab"};
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        if (holds(path, str_of(parts[i])))
            return true;
    }
    return str_ends_with(path, STR(".version")) || str_starts_with(path, STR("/latest64")) ||
           str_equal(path, STR("/server-status"));
}

static bool wants_refetch(struct str query)
{
    str_cut(&query, '?');
    while (query.len > 0) {
        if (str_equal(str_cut(&query, '&'), STR("nocache=1")))
            return true;
    }
    return false;
}

bool games_read_url(const struct games *games, const struct url *url, struct game_path *game)
{
    bool is_plain = url->scheme == SCHEME_HTTP && url->port == scheme_port(SCHEME_HTTP);
    game->service = is_plain ? find_service(games, url->host) : NULL;
    if (!game->service)
        return false;
    struct path path;
    path_read(&path, url->path);
    game->is_shared = path.shape == PATH_PLAIN && !str_ends_with(url->host, STR("."));
    game->is_never_cached = path.shape == PATH_AMBIGUOUS || is_never_cached(path.meant);
    game->wants_refetch = wants_refetch(url->path);
    path_free(&path);
    return true;
}

void games_free(struct games *games)
{
    for (size_t i = 0; i < games->count; i++)
        domains_free(games->items[i].hosts);
    free(games->items);
    free(games->path);
    domains_free(games->hosts);
    domains_free(games->redirected);
}
