/*
 * All that the cache asks of its peers, the other caches of a cluster. The cluster provides it. A
 * single machine has no peers and owns every URL, so none of this is called.
 */
#pragma once

#include "base/buf.h"
#include "base/piece.h"
#include "base/progress.h"

struct cache_loop;
struct cache_status;
struct entry;
struct key;
struct lookup;
struct loop;
struct query;
struct reply;
struct task;

/* The cluster's state: for all threads, for one loop, and for one exchange. */
struct cluster;
struct cluster_loop;
struct remote_lookup;

enum {
    ERA_NONE = 0 /* the era of what was stored outside any cluster */
};

/* Which cache may fetch and store a URL. */
enum owner_place {
    OWNER_SELF,
    OWNER_PEER,
    OWNER_UNAVAILABLE, /* a peer that is out of touch, or this cache while it may not serve */
};

enum peer_request_step {
    PEER_REQUEST_WAIT,
    PEER_REQUEST_INTERIM,
    PEER_REQUEST_COPY, /* the last step: an entry to answer from */
    PEER_REQUEST_HEAD,
    PEER_REQUEST_BODY,
    PEER_REQUEST_END,
    PEER_REQUEST_FAILED, /* before the head, the origin may still be asked */
};

#define PURGE_NOT_DELIVERED                                                                        \
    "The purge has taken effect on this node, but another could be reached neither directly nor "  \
    "through etcd. Check `wisecache status`, and purge again."

/*
 * A wait until the peers have heard of some writes. Zeroed but for the first two members at first.
 */
struct invalidation_wait {
    struct cluster_loop *cluster_loop;
    struct task *task; /* is posted when it may be done */

    /* The cluster's. */
    struct awaited_invalidation *latest;
    bool has_failed;
};

struct peers {
    /* For the catalog, on any thread. */

    uint32_t (*era)(const struct cluster *cluster);               /* to stamp what is stored with */
    void (*note_change)(struct cluster *cluster, struct str key); /* its copies become void */
    void (*void_copies)(struct cluster *cluster);                 /* of every key */

    /* The rest are for one loop's thread. The two that allocate return NULL if memory is short. */

    struct cluster_loop *(*open_loop)(struct cluster *cluster, struct loop *loop);
    void (*close_loop)(struct cluster_loop *cluster_loop);

    /* For a client's PURGE. When the wait ends, `*purged` grows by what the peers have dropped. */

    void (*purge)(struct invalidation_wait *wait, struct str key, uint64_t *purged);
    enum progress (*purge_progress)(const struct invalidation_wait *wait);
    void (*end_purge)(struct invalidation_wait *wait);

    /* For an exchange. Whatever waits is called again once its task has been posted. */

    /* Finds the owner. `peer_id` is that of the peer which has sent the query, or 0. */
    struct remote_lookup *(*start)(struct cache_loop *cache_loop, const struct query *query,
                                   uint64_t peer_id, struct task *task, enum owner_place *owner);
    void (*end)(struct remote_lookup *remote);

    /* As lookup_find, but it finds nothing that is void, and may look in a peer's memory. */
    bool (*find)(struct remote_lookup *remote, struct lookup *lookup, struct key key,
                 unsigned flags, struct entry **entry, bool *is_remote);

    /* Must be done before the URL is stored, since a peer may be writing to it without a word. */
    enum progress (*revoke_token)(struct remote_lookup *remote);

    /* A new version of the URL has come, so the peers must drop theirs. Nobody waits for that. */
    void (*supersede)(struct remote_lookup *remote);

    /*
     * An unsafe request has changed a key. The second says whether to wait for the peers to hear.
     */
    void (*invalidate)(struct remote_lookup *remote, struct str key);
    bool (*is_invalidating)(struct remote_lookup *remote);

    /* Sends the query to the peer that owns it. The reply is pulled as by exchange_next. */
    void (*ask)(struct remote_lookup *remote, bool is_background);
    enum peer_request_step (*next)(struct remote_lookup *remote, struct piece *piece);

    /* After PEER_REQUEST_COPY or PEER_REQUEST_HEAD. Returns the copy, which it keeps, or NULL. */
    struct entry *(*outcome)(const struct remote_lookup *remote, struct cache_status *status);
    struct reply (*write_head)(const struct remote_lookup *remote, struct buf *out);
};
