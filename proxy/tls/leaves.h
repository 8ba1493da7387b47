/* The leaves that have been issued, by least recent use. Any thread may call these. */
#pragma once

#include <openssl/types.h>
#include <pthread.h>

#include "base/list.h"
#include "base/table.h"

struct leaves {
    pthread_mutex_t lock;
    struct table by_key;
    struct list by_use; /* the latest last */
    size_t limit;
};

void leaves_init(struct leaves *leaves, size_t limit);
void leaves_destroy(struct leaves *leaves);

/*
 * Returns false if one must be issued. Otherwise `*leaf` is the caller's reference, or NULL if the
 * CA has lately been unable to vouch for that host. `now` is in seconds since 1970.
 */
bool leaves_find(struct leaves *leaves, struct str key, int64_t now, X509 **leaf);

/* Takes a reference of its own, unless another thread's leaf has come first. `leaf` may be NULL, as
 * above. */
void leaves_add(struct leaves *leaves, struct str key, int64_t now, X509 *leaf);
