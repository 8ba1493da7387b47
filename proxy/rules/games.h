/* The download services of a cache-domains repository, and how lancache treats their URLs. */
#pragma once

#include "proxy/http/url.h"
#include "proxy/rules/domains.h"
#include "proxy/rules/labels.h"

enum {
    GAME_SERVICES_MAX = 256,
    GAME_LIFETIME = 3560 * 24 * 3600, /* seconds */
};

struct game_service {
    char name[LABEL_NAME_MAX + 1];
    struct domains *hosts;

    /* Zeroed unless it has been chosen. */
    unsigned label;
    char key_space[2 * (LABEL_NAME_MAX + 1)]; /* RULE:SERVICE */
};

/* A zeroed list is empty. */
struct games {
    char *path; /* of cache_domains.json */
    size_t count;
    struct game_service *items;

    /* Of the chosen services. DNS servers redirect a wildcard's own domain with it. */
    struct domains *hosts, *redirected;
};

/* Chooses those in `only` (NULL: all) but not in `except`. Returns NULL, or what went wrong. */
const char *games_choose(struct games *games, const char *rule, const struct domains *only,
                         const struct domains *except);

/* What a URL is to its service. */
struct game_path {
    const struct game_service *service; /* the first chosen one that lists the host */
    bool is_shared;       /* every host of the service is sure to take it for the same file */
    bool is_never_cached; /* a list of versions or certificates, which keeps its name */
    bool wants_refetch;   /* ?nocache=1 */
};

/* False but for plain HTTP on port 80: a service's other ports are for logins and the like. */
bool games_read_url(const struct games *games, const struct url *url, struct game_path *game);

void games_free(struct games *games);
