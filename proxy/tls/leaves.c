#include "proxy/tls/leaves.h"

#include <stdlib.h>

#include "base/hash.h"
#include "proxy/tls/issue.h"

enum {
    RENEWAL_SECONDS = SECONDS_PER_DAY,
    RETRY_SECONDS = 60,
};

struct kept_leaf {
    struct table_node node;
    struct list link;
    X509 *leaf;
    int64_t from, until; /* a clock that is set back makes it due as well */
    char key[];
};

void leaves_init(struct leaves *leaves, size_t limit)
{
    *leaves = (struct leaves){.limit = limit};
    pthread_mutex_init(&leaves->lock, NULL);
    list_init(&leaves->by_use);
}

static void drop(struct leaves *leaves, struct kept_leaf *kept)
{
    table_remove(&leaves->by_key, &kept->node);
    list_unlink(&kept->link);
    X509_free(kept->leaf);
    free(kept);
}

static void shrink_to(struct leaves *leaves, size_t count)
{
    while (leaves->by_key.count > count)
        drop(leaves, CONTAINER_OF(list_pop_front(&leaves->by_use), struct kept_leaf, link));
}

void leaves_destroy(struct leaves *leaves)
{
    shrink_to(leaves, 0);
    table_free(&leaves->by_key);
    pthread_mutex_destroy(&leaves->lock);
}

static struct kept_leaf *find(const struct leaves *leaves, struct str key)
{
    struct table_node *node = table_find(&leaves->by_key, key, hash_text(key));
    return node ? CONTAINER_OF(node, struct kept_leaf, node) : NULL;
}

static bool is_current(const struct kept_leaf *kept, int64_t now)
{
    return kept && kept->from <= now && now < kept->until;
}

static X509 *hold(X509 *leaf)
{
    return leaf && X509_up_ref(leaf) ? leaf : NULL;
}

bool leaves_find(struct leaves *leaves, struct str key, int64_t now, X509 **leaf)
{
    pthread_mutex_lock(&leaves->lock);
    struct kept_leaf *kept = find(leaves, key);
    bool is_usable = is_current(kept, now);
    if (is_usable) {
        list_unlink(&kept->link);
        list_push_back(&leaves->by_use, &kept->link);
        *leaf = hold(kept->leaf);
    }
    pthread_mutex_unlock(&leaves->lock);
    return is_usable;
}

static int64_t renewal_time(const X509 *leaf, int64_t now)
{
    if (!leaf)
        return now + RETRY_SECONDS;
    int64_t expiry = certificate_expiry(leaf);
    return expiry < now + RENEWAL_SECONDS ? expiry : now + RENEWAL_SECONDS;
}

static void insert(struct leaves *leaves, struct str key, int64_t now, X509 *leaf)
{
    struct kept_leaf *kept = malloc(sizeof *kept + key.len);
    if (!kept)
        return;
    *kept = (struct kept_leaf){.from = now, .until = renewal_time(leaf, now)};
    kept->node.key = str_place(&(char *){kept->key}, key);
    kept->node.hash = hash_text(key);
    shrink_to(leaves, leaves->limit - 1);
    if (!table_insert(&leaves->by_key, &kept->node)) {
        free(kept);
        return;
    }
    kept->leaf = hold(leaf);
    list_push_back(&leaves->by_use, &kept->link);
}

void leaves_add(struct leaves *leaves, struct str key, int64_t now, X509 *leaf)
{
    pthread_mutex_lock(&leaves->lock);
    struct kept_leaf *old = find(leaves, key);
    if (!is_current(old, now)) {
        if (old)
            drop(leaves, old);
        insert(leaves, key, now, leaf);
    }
    pthread_mutex_unlock(&leaves->lock);
}
