/* Servers that hold the same files, each below a path prefix of its own. */
#pragma once

#include "proxy/http/url.h"
#include "proxy/rules/domains.h"
#include "proxy/rules/path.h"

enum {
    MIRRORS_MAX = 1024,
    MIRROR_PREFIX_MAX = 255,
};

struct mirror {
    struct domain host;
    uint16_t port;                      /* 0: the default of the URL's scheme */
    char prefix[MIRROR_PREFIX_MAX + 1]; /* empty, or like "/pub/debian" */
};

/* A zeroed list is empty. */
struct mirrors {
    size_t count;
    struct mirror *items;
    struct domains *hosts;
};

/* Both return NULL, or what is wrong. `prefix` is a path without its first slash. */
const char *mirror_set_prefix(struct mirror *mirror, struct str prefix);
const char *mirrors_add(struct mirrors *mirrors, const struct mirror *mirror);

/*
 * Whether the URL is certain to name a file of one of the mirrors. If so, `file` is the written
 * path after the longest prefix that fits, and starts with a slash.
 */
bool mirrors_find(const struct mirrors *mirrors, const struct url *url, const struct path *path,
                  struct str *file);

/* Adds `file` in the one spelling that it has in a shared key. */
void mirror_write_file(struct buf *key, struct str file);

void mirrors_free(struct mirrors *mirrors);
