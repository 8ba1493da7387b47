/*
 * Replacement that avoids small writes (Kim, Noh and Won). Victims leave from the tail of a
 * probationary segment, and the tail of a protected segment falls back into probation. The policies
 * differ only in which segment an event sends an item to. Sizes are in bytes. It does no locking.
 */
#pragma once

#include "base/list.h"
#include "proxy/config/config.h"

enum policy_event {
    POLICY_READ_HIT,
    POLICY_REMOTE_HIT, /* another node has asked for the item */
    POLICY_READ_MISS,
    POLICY_WRITE_HIT,
    POLICY_WRITE_MISS,
};

enum policy_segment {
    POLICY_PROBATION,
    POLICY_PROTECTED,
};

/* Starts zeroed, but for its size. */
struct policy_item {
    struct list link;
    uint64_t size; /* changes only while the item is not placed */
    enum policy_segment segment;
    bool is_dirty;
};

struct policy {
    enum cache_policy kind;
    uint64_t protected_limit;
    struct list items[2]; /* by segment, the most recent first */
    uint64_t bytes[2];
};

/* The capacity sizes the protected segment. Keeping to it, by evicting, is the caller's job. */
void policy_init(struct policy *policy, enum cache_policy kind, uint64_t capacity);

/* Changes both while items are placed. They keep their order. */
void policy_tune(struct policy *policy, enum cache_policy kind, uint64_t capacity);

/* Puts the item, placed already or not, at the front of the segment that the event calls for. */
void policy_place(struct policy *policy, struct policy_item *item, enum policy_event event);

/* For an item that has come from another node, where a remote hit has chosen its segment. */
void policy_admit(struct policy *policy, struct policy_item *item);

/* The item keeps its `segment`, for whatever takes its place. */
void policy_remove(struct policy *policy, struct policy_item *item);

/* The item to evict next, or NULL if there is none. */
struct policy_item *policy_victim(const struct policy *policy);

static inline uint64_t policy_bytes(const struct policy *policy)
{
    return policy->bytes[POLICY_PROBATION] + policy->bytes[POLICY_PROTECTED];
}
