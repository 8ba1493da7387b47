/* What the protocols of package registries say of a path. Any thread may ask. */
#pragma once

#include "base/digest.h"
#include "proxy/rules/path.h"

enum registry {
    REGISTRY_NONE,
    REGISTRY_OCI,
    REGISTRY_PYPI,
    REGISTRY_NPM,
    REGISTRY_GO,
    REGISTRY_CARGO,
    REGISTRY_MAVEN,
    REGISTRY_RUBYGEMS,
    REGISTRY_CONDA,
    REGISTRY_NUGET,
    REGISTRY_NIX,
    REGISTRY_HUGGINGFACE,
    REGISTRY_GITHUB_RELEASES,
    REGISTRY_COUNT
};

/* As the rule key spells them, and then NULL. */
extern const char *const registry_names[REGISTRY_COUNT + 1];

enum registry_role {
    ROLE_OTHER, /* the protocol does not know it */
    ROLE_FILE,  /* it never changes */
    ROLE_INDEX, /* it may change at any time */
    ROLE_PASS,  /* logins, tokens, uploads and searches */
};

/* One path of a registry. Zeroed, it is of none. */
struct registry_path {
    enum registry registry;
    enum registry_role role;
    uint32_t lifetime; /* of a file, in seconds */
    bool follows_redirects;
    bool varies_by_accept; /* whether or not the origin says so */
    bool is_shared;        /* the registry's repositories all have it under one name */
    struct digest digest;  /* that the path names, if it does */
};

/* Due before registry_read_path. Returns NULL, or what went wrong. */
const char *registries_prepare(void);

struct registry_path registry_read_path(enum registry registry, const struct path *path);

/* The part of a path, without its query, that holds a token: conda's "/t/TOKEN". Mostly empty. */
struct str registry_token_in(enum registry registry, struct str path);
#define REGISTRY_TOKEN_MASK "/t/***" /* is shown in its place */

/* Whether any registry's would. */
static inline bool registry_may_find_token_in(struct str path)
{
    return registry_token_in(REGISTRY_CONDA, path).len > 0;
}
