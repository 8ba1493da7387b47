/*
 * New heads that are not in place on the members yet. Reads lay them over what they find there.
 * The caller serialises all calls.
 */
#pragma once

#include "base/list.h"
#include "storage/store.h"

enum {
    HEADS_MAX = 65536,
    HEADS_BYTES_MAX = 32 * 1024 * 1024,
    HEAD_BUCKETS = 4096,
};

struct head_update {
    uint64_t hash, tag;
    struct blob *head;
    uint64_t ticket; /* its place in the order of all updates */
    bool is_taken;   /* by the commit that is under way */
    struct list link;
    struct head_update *next_in_bucket;
};

struct heads {
    struct head_update *buckets[HEAD_BUCKETS];
    struct list queued, taken;
    atomic_size_t count; /* needs no lock */
    size_t bytes;
    uint64_t next_ticket;
};

void heads_init(struct heads *heads);
struct head_update *heads_find(struct heads *heads, uint64_t hash);

/* Copies the head. Fails at the limits, or if an update with another tag is pending. */
bool heads_queue(struct heads *heads, uint64_t hash, uint64_t tag, struct store_bytes head);

void heads_cancel(struct heads *heads, uint64_t hash);

/* The oldest update that has not been taken, or NULL. */
struct head_update *heads_next(struct heads *heads);
void heads_take(struct heads *heads, struct head_update *update);

/* Forgets the taken updates, which are in place now. */
void heads_release_taken(struct heads *heads);
