/* The operator's rules: what to do with a URL, and under which key. Any thread may consult them. */
#pragma once

#include "proxy/http/freshness.h"
#include "proxy/http/url.h"
#include "proxy/rules/conditions.h"
#include "proxy/rules/registry.h"

struct domains;
struct rules;

/* From the mildest to the strictest. */
enum rule_action {
    RULE_CACHE,
    RULE_BYPASS,
    RULE_DENY,
};

struct ruling {
    const char *name; /* of the rule that matched, or NULL; lives as long as the rules */
    enum rule_action action;
    bool use_https; /* fetch over HTTPS from port 443: only for a plain URL on port 80 */
    struct freshness_rule freshness;
    bool ignores_query; /* the key leaves it out */
    bool shared_key; /* mirrors share the key: one's 404 or redirect says nothing of the others */
    bool pins;
    bool follows_redirects;
    struct registry_path path; /* what it is to the rule's registry */
    bool hides_secret;         /* a registry's key leaves out a part that may be a credential */
    unsigned label;            /* of its service or registry, or 0: see labels.h */
    uint64_t max_object_size;  /* 0 leaves it to the cache's setting */
};

/*
 * A matching deny rule wins wherever it stands; otherwise the first match does. The cache key is
 * added to `key`: url_write's form, unless the rule changes it. It never holds a control character.
 * A key that mirrors share is "mirror://RULE/path", and a service's "mirror://RULE:SERVICE/path".
 * NULL stands for no rules.
 *
 * Rules with conditions play no part, here or in any function but the two that take a requester.
 * So what is stored never depends on who has asked for it, or when.
 */
struct ruling rules_apply(const struct rules *rules, const struct url *url, struct buf *key);

struct verdict {
    const char *name;        /* NULL if no rule has matched, */
    enum rule_action action; /* and this is then RULE_CACHE */
};

bool rules_have_conditions(const struct rules *rules);

/* What the rules with conditions say of one request. A deny rule wins over a bypass rule. */
struct verdict rules_judge(const struct rules *rules, const struct requester *requester,
                           const struct url *url, bool is_tunnel);

/* The name of such a rule that denies this request whoever sends it, or NULL. */
const char *rules_deny_everybody(const struct rules *rules, const struct requester *requester,
                                 const struct url *url);

/* The registry of the first rule that has one and lists this host, whatever the path. */
enum registry rules_registry_of_host(const struct rules *rules, struct str host);

/* The same for a URL, which must fit the rule's `path` too. */
enum registry rules_find_registry(const struct rules *rules, const struct url *url);

/* What the rules with this registry list, exceptions included. NULL if that is nothing. */
const struct domains *rules_registry_hosts(const struct rules *rules, enum registry registry);

/* The name of a rule that denies this host whatever the path, or NULL: for CONNECT. */
const char *rules_deny_host(const struct rules *rules, struct str host);

/* Whether the host is listed for `decrypt`, or for `relay_tls` or `cache_domains`. */
bool rules_decrypt_host(const struct rules *rules, struct str host);
bool rules_relay_host(const struct rules *rules, struct str host);

/* Adds all that the rules with `decrypt = yes` list. Returns NULL, or what went wrong. */
const char *rules_list_decrypted(const struct rules *rules, struct domains **hosts);

/* The same for the hosts that are relayed, and for the exceptions among them. */
const char *rules_list_relayed(const struct rules *rules, struct domains **hosts,
                               struct domains **exceptions);

bool rules_have_games(const struct rules *rules);
