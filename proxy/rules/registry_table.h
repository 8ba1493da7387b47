/* The knowledge behind registry.h, as data. */
#pragma once

#include "proxy/rules/registry.h"

enum registry_trait {
    TRAIT_FOLLOWS = 1,    /* an index whose redirects are followed; a file's always are */
    TRAIT_NEGOTIATED = 2, /* Accept chooses among bodies */
    TRAIT_SHARED = 4,     /* its digest alone names it */
    TRAIT_REISSUED = 8,   /* a file that has been known to change */
    TRAIT_NIX_DIGITS = 16 /* the digest is in Nix's base 32, not in hex */
};

struct registry_row {
    enum registry registry;
    enum registry_role role;
    const char *pattern; /* searched for in the decoded path */
    unsigned traits;
    enum digest_kind digest; /* of the pattern's first group, without its slashes */
};

enum {
    REGISTRY_ROWS_MAX = 64
};

/* A registry's first row that matches counts. */
extern const struct registry_row registry_rows[];
extern const size_t registry_row_count;
