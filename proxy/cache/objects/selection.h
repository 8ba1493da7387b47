/*
 * A choice of URLs by host, prefix and pattern, as a test on keys. A key that mirrors share is
 * chosen if it would be under any mirror's URL, since it answers for all of them.
 */
#pragma once

#include "proxy/http/problem.h"
#include "proxy/rules/rule.h"

/* Each may be empty. Those that are given must all hold. */
struct selectors {
    struct str host;    /* example.com, *.example.com or .example.com */
    struct str prefix;  /* the start of a URL, or of a shared key */
    struct str pattern; /* a regular expression, found anywhere in the URL */
};

struct selection {
    bool has_given_up; /* the pattern was too costly for some key, which was left out */

    /* Private. */
    struct domain host; /* its scope is 0 for any host */
    struct buf prefix;
    struct patterns pattern;
    struct buf aliases; /* a line for each mirror that fits: a prefix of keys, a space, its URL */
    struct buf url;     /* scratch */
};

/* It keeps no pointer to the rules, which may be NULL. selection_free is due either way. */
bool selection_init(struct selection *selection, const struct selectors *selectors,
                    const struct rules *rules, struct problem *problem);
void selection_free(struct selection *selection);

/* Never true for the key of a variant or a slice. */
bool selection_has(struct selection *selection, struct str key);

#define SHARED_KEY_SCHEME "mirror://"

static inline bool key_is_shared(struct str key)
{
    return str_starts_with(key, STR(SHARED_KEY_SCHEME));
}
