/* How rules are put together. The configuration fills them in; rules.h consults them. */
#pragma once

#include "proxy/rules/games.h"
#include "proxy/rules/mirror.h"
#include "proxy/rules/pattern.h"
#include "proxy/rules/rules.h"
#include "proxy/rules/url_conditions.h"

enum {
    RULES_MAX = 1024,
    RULE_NAME_MAX = LABEL_NAME_MAX,
    RULE_HOST_FILES_MAX = 32,
};

struct host_files {
    size_t count;
    char *paths[RULE_HOST_FILES_MAX];
    struct domains *hosts, *exceptions; /* of all the files */
};

struct rule_lifetime {
    bool given;
    uint64_t ms;
};

struct rule_flag {
    bool given, is_on;
};

/* In bytes a second; 0 sets no cap. */
struct rates {
    uint64_t client, group, origin;
    bool exempt_hits;
};

/* A [rule], or a [limit], which matches in the same way. Whoever fills in a member frees it. */
struct rule {
    char name[RULE_NAME_MAX + 1];
    enum rule_action action;
    enum registry registry;
    bool ignore_query, immutable, https, pin, follow_redirects;
    struct rule_lifetime default_ttl, ttl;
    struct rule_flag decrypt;
    bool relay_tls;
    uint64_t max_object_size;
    struct domains *host, *except_host;
    struct mirrors mirror;
    struct host_files host_file, except_host_file;
    bool whole_domains;
    struct patterns path;
    struct games cache_domains;
    struct domains *service, *except_service; /* names of its services */
    unsigned label; /* 0 unless it has a registry or mirrors; set by rules_index */
    struct conditions conditions;
    struct url_conditions url_conditions;
    bool is_conditional; /* set by rules_index */
    struct rates rates;  /* a limit's */
};

struct rules {
    size_t count;
    struct rule *items[RULES_MAX];
    bool has_registries, has_games, has_conditions;
    struct domains *registry_hosts[REGISTRY_COUNT];
    struct domains *named_hosts; /* all but those of host files: one search rules most out */
};

struct rule_match {
    const struct rule *rule;  /* or NULL */
    struct str mirrored_file; /* empty unless the URL is on one of the rule's mirrors */
};

/* Whether it lists the hosts that it is for. */
bool rule_names_hosts(const struct rule *rule);

/* Whether it has any key that says which URLs it is for. */
bool rule_has_scope(const struct rule *rule);

/* Whether it takes the URL in, whoever asks and whenever. It has no mirrors. */
bool rule_covers(const struct rule *rule, const struct url *url, bool is_tunnel);

/* Among the rules without conditions: one that denies, or else the first. Accepts NULL. */
struct rule_match rules_match(const struct rules *rules, const struct url *url);

/* Called once, when every rule is complete. Returns NULL, or what went wrong. */
const char *rules_index(struct rules *rules);
