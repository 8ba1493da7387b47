/* A set of host names. Once built, any thread may search it. */
#pragma once

#include "base/buf.h"

enum {
    DOMAIN_NAME_MAX = 255,
    DOMAINS_MAX = 10 * 1000 * 1000,
};

enum domain_scope {
    DOMAIN_ITSELF = 1, /* example.com */
    DOMAIN_BELOW = 2,  /* *.example.com; .example.com has both scopes */
};

/* In lower case and without a final dot. An IP address has its usual form, without brackets. */
struct domain {
    uint8_t scope;
    uint8_t len;
    char name[DOMAIN_NAME_MAX];
};

/* A name in UTF-8 gets its xn-- form. Returns NULL, or what is wrong. */
const char *domain_parse(struct domain *domain, struct str text);

/* Adds the form that domain_parse reads. */
void domain_write(struct buf *out, const struct domain *domain);

/* Ignores case and a final dot. */
bool domain_matches(const struct domain *domain, struct str host);

struct domains;

/* Ignores case and a final dot. A NULL set is empty. */
bool domains_match(const struct domains *domains, struct str host);

/* Creates the set if `*domains` is NULL. Returns NULL, or what went wrong. */
const char *domains_add(struct domains **domains, const struct domain *domain);

/* Has each member match the hosts below it too. Accepts NULL. */
void domains_cover_subdomains(struct domains *domains);

/* Gives the members in the order of their addition. `*cursor` starts at 0. */
bool domains_next(const struct domains *domains, size_t *cursor, struct domain *domain);

/* The first member that is not just a wildcard. */
bool domains_first_name(const struct domains *domains, struct domain *domain);

void domains_free(struct domains *domains);
