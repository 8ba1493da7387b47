/* The memory cache. Any thread may call it. It is split into shards, and a hit locks only one. */
#pragma once

#include "proxy/cache/objects/entry.h"

struct memory;

/*
 * `write_back` is called for a dirty entry that is about to be evicted or cleaned. It runs under a
 * shard's lock, so it must neither wait nor call the memory cache.
 */
struct memory *memory_new(uint64_t capacity, enum cache_policy policy,
                          void (*write_back)(void *context, const struct entry *entry),
                          void *context);
void memory_free(struct memory *memory); /* accepts NULL */

/* Evicts what no longer fits, which takes a while: not for a loop that serves clients. */
void memory_tune(struct memory *memory, uint64_t capacity, enum cache_policy policy);

/* Each returns a reference, or NULL. They count as a local hit, a remote hit, and no use. */
struct entry *memory_get(struct memory *memory, struct key key);
struct entry *memory_get_for_node(struct memory *memory, struct key key);
struct entry *memory_peek(struct memory *memory, struct key key);

enum policy_segment memory_segment(struct memory *memory, const struct entry *entry);

enum memory_write {
    MEMORY_FILL,          /* from the origin or the disk */
    MEMORY_MOVED,         /* from another node, for the segment that its item names */
    MEMORY_WRITE_BACK,    /* a new head, which the disk has not been told of */
    MEMORY_WRITE_THROUGH, /* a new head, which the caller writes to disk */
};

/* Replaces whatever has the entry's key. Returns false if the entry is too large to be kept. */
bool memory_put(struct memory *memory, struct entry *entry, enum memory_write how);

/* Returns whether there was such an entry. A dirty one is not written back. */
bool memory_remove(struct memory *memory, struct key key);

/* Removes this very entry, unless it is dirty. */
void memory_release(struct memory *memory, struct entry *entry);

/* Writes back up to `limit` heads that became dirty at or before a clock_steady time. */
size_t memory_clean(struct memory *memory, int64_t dirty_before, size_t limit);

/*
 * Visits the next few entries, under a shard's lock, and returns whether there are more. From a
 * cursor of 0 on, it meets once each entry that is there throughout.
 */
bool memory_scan(struct memory *memory, uint64_t *cursor,
                 void (*visit)(void *context, const struct entry *entry), void *context);
