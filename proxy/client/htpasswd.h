/* A password file as htpasswd writes it. It never changes once loaded. */
#pragma once

#include "base/buf.h"

enum {
    HTPASSWD_NAME_MAX = 127,
    HTPASSWD_MEBIBYTES_MAX = 16,
};

struct htpasswd_user {
    struct str name;
    const char *hash;
    unsigned line;
};

struct htpasswd {
    struct htpasswd_user *users; /* sorted by name; at least one */
    size_t count;
    struct buf text; /* which the users borrow from */
};

/* Returns false, with nothing left to free, and adds "file:line: cause" lines to `errors`. */
bool htpasswd_load(struct htpasswd *file, const char *path, struct buf *errors);
void htpasswd_free(struct htpasswd *file);

const struct htpasswd_user *htpasswd_find(const struct htpasswd *file, struct str name);

/* Slow by design: never call it on an event loop. */
bool htpasswd_matches(const struct htpasswd_user *user, const char *password);
