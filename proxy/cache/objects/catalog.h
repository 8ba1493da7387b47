/*
 * Memory and disk as one map from keys to entries. Any thread may call it, and none waits.
 *
 * Disk reads and origin fetches take time, in which a key may be replaced or purged. So changes are
 * counted, in a fixed table by hash: slow work notes a count at its start, and its result is kept
 * only if the count has not moved. A collision can lose a result, but never keep a wrong one.
 */
#pragma once

#include <pthread.h>

#include "proxy/cache/objects/memory.h"
#include "proxy/cache/objects/orphans.h"
#include "proxy/cache/objects/peers.h"
#include "proxy/cache/objects/store_queue.h"

enum {
    CATALOG_STAMPS = 1 << 16,
    CATALOG_WRITER_LOCKS = 64
};

struct catalog {
    const struct config *_Atomic config; /* a reload replaces it: keep it for one task at most */
    struct memory *memory;

    /* A restart changes these two between two tasks. At most one is not NULL. */
    struct store *store;       /* NULL if no disk is configured */
    struct store_queue *queue; /* once the store is meant for another process */

    /* Both are NULL on a single machine. The peers hear of every change. */
    const struct peers *peers;
    struct cluster *cluster;

    /* Private. */
    pthread_mutex_t writers[CATALOG_WRITER_LOCKS]; /* keep memory and disk in the same order */
    atomic_uint changes[CATALOG_STAMPS], purges[CATALOG_STAMPS];
    struct orphans orphans;
    pthread_mutex_t holds_lock;
    struct list holds;
};

/* The catalog starts zeroed. catalog_destroy is due whatever this returns. */
bool catalog_init(struct catalog *catalog, const struct config *config, struct store *store);
void catalog_destroy(struct catalog *catalog);

unsigned catalog_changes(struct catalog *catalog, struct key key);

/* Waits out a change that is under way, of which the cluster may have heard already. */
bool catalog_is_unchanged(struct catalog *catalog, struct key key, unsigned changes);

/* Taken before a fetch. A purge of the URL outdates it, and the reply is then not stored. */
struct purge_stamp {
    uint64_t url_hash;
    unsigned purges;
    uint32_t era;
};

struct purge_stamp catalog_purge_stamp(struct catalog *catalog, struct key url);
bool catalog_is_unpurged(struct catalog *catalog, struct purge_stamp purge_stamp);

/* Forgets the purges so far. The era stays, since the URL's owner was chosen in that. */
void catalog_renew_purge_stamp(struct catalog *catalog, struct purge_stamp *purge_stamp);

/* By the indexes alone: a read may still find nothing. */
bool catalog_has(struct catalog *catalog, struct key key);
bool catalog_has_on_disk(struct catalog *catalog, struct key key);
bool catalog_is_pinned(struct catalog *catalog, struct key key);

/* False if it is known that the object has gone, or that another version has replaced it. */
bool catalog_may_have(struct catalog *catalog, const struct entry *object);

/* Whether the slices of an object of this length are kept in memory as well as on disk. */
bool catalog_fits_memory(const struct catalog *catalog, uint64_t length);

/* Whether so many bytes of one object can be stored without pushing out their own beginning. */
bool catalog_fits_disk(const struct catalog *catalog, uint64_t bytes);

/* Where a put has left an entry. */
struct placement {
    bool in_memory, on_disk;
    bool is_shed; /* not on disk, because the disks are busy */
};

struct put_options {
    struct purge_stamp purge_stamp;
    bool to_memory;
    enum store_urgency urgency;
    struct key parent; /* a slice's object, or a variant's URL; otherwise zeroed */
    bool pins;
};

/* Replaces what has the entry's key, unless that was received later, and keeps its pin. */
struct placement catalog_put(struct catalog *catalog, struct entry *entry,
                             struct put_options options);

/* Keeps an entry that was read from disk in memory too, unless its key has changed since. */
void catalog_remember(struct catalog *catalog, struct entry *entry, unsigned changes);

/* The same for one that a holder has handed back. */
void catalog_take_back(struct catalog *catalog, struct entry *entry, unsigned changes);

/* Writes to disk what memory holds under the key, unless it is there already. */
struct placement catalog_persist(struct catalog *catalog, struct key key, struct key parent);

/*
 * Gives an object a new head. The disk is told later, unless losing the news in a crash could lead
 * to a reuse that the new head forbids. `changes` is the count from when `old` was found.
 */
void catalog_refresh(struct catalog *catalog, const struct entry *old, struct entry *refreshed,
                     unsigned changes);

/*
 * Returns a list of the URL's variants, made if need be, that has the request's. `known` may be a
 * list that was found when the URL's count was `changes`. Returns NULL if memory is short.
 */
struct entry *catalog_list_variant(struct catalog *catalog, struct key url,
                                   struct purge_stamp purge_stamp, struct str names,
                                   const struct fields *request, struct entry *known,
                                   unsigned changes);

/*
 * Removes an object that has proved out of date, unless another version has replaced it. A URL's
 * pin stays, for the next version.
 */
void catalog_retire(struct catalog *catalog, const struct entry *object);

/* Removes the slices that hold `span` of a version which no object names. */
void catalog_drop_slices(struct catalog *catalog, uint64_t version, struct span span);

/* Removes the variants of pinned lists that have gone from disk. It is due now and then. */
void catalog_drop_orphans(struct catalog *catalog);

/* Outdates a URL's purge stamps, so that no fetch under way is stored. */
void catalog_revoke(struct catalog *catalog, struct key url);

/* Voids what other nodes hold of this one's entries, and any that is being handed back. */
void catalog_void_copies(struct catalog *catalog);

/* Removes a URL with all that hangs from it. Returns whether there was more than a copy. */
bool catalog_purge(struct catalog *catalog, struct key url);
