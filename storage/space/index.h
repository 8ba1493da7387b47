/*
 * The index: from the hash of a key to its entry, in 23 to 28 bytes a record. Any thread may call
 * it. It is split by the top bits of the hash into shards, each with its own lock.
 */
#pragma once

#include <stdatomic.h>

#include "storage/space/entry.h"

enum {
    INDEX_SHARD_BITS = 8,
    INDEX_SHARDS = 1 << INDEX_SHARD_BITS
};

struct index_shard {
    pthread_mutex_t lock;
    struct index_entry *slots; /* sorted by hash, with gaps; none lies before its home */
    uint32_t homes;            /* slots that hashes are spread over */
    uint32_t length;           /* with some more to overflow into; the last is always free */
    uint32_t count;
};

struct index {
    struct index_shard shards[INDEX_SHARDS];
    _Atomic uint64_t count, bytes;
    atomic_bool has_unsaved; /* set whenever an entry becomes unsaved */
};

static inline unsigned index_shard_number(uint64_t hash)
{
    return hash >> (64 - INDEX_SHARD_BITS);
}

void index_init(struct index *index);
void index_destroy(struct index *index);
void index_clear(struct index *index);

/* Makes room for about this many entries, if memory allows. */
void index_reserve(struct index *index, uint64_t count);

/*
 * Absence is an entry whose size is ENTRY_REMOVED. `is_hit` counts a hit after the copy is made. On
 * a record that has parts it counts as HITS_MAX, so that the record outlasts them.
 */
struct index_entry index_find(struct index *index, uint64_t hash, bool is_hit);

/* Gives the least hash in the index that is not below `*hash`. Returns false if there is none. */
bool index_next(struct index *index, uint64_t *hash);

/* Adds or replaces. `*old` is what it had. Returns false if there is no memory to add it. */
bool index_set(struct index *index, struct index_entry entry, struct index_entry *old);

/* Takes this many hits off an entry, if it is still at that position. */
void index_age(struct index *index, struct index_entry entry, unsigned hits);

/* Returns what it had. */
struct index_entry index_remove(struct index *index, uint64_t hash);

/* Sets or removes each entry in turn. All belong to one shard. Returns false as index_set does. */
bool index_apply(struct index *index, const struct index_entry *entries, size_t count);

/*
 * It is called under the shard's lock. It may change the entry's flags, and keeps it by saying so.
 */
typedef bool index_visit_fn(void *context, struct index_entry *entry);

/* Visits a shard's entries, and frees the memory that is left over. */
void index_sweep(struct index *index, unsigned shard, index_visit_fn *visit, void *context);

/* Adds a shard's entries, in an order in which they can be inserted again without clustering. */
void index_copy(struct index *index, unsigned shard, struct entries *entries);
