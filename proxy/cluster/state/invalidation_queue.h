/*
 * The writes that other nodes must hear of, and the write tokens that spare them that. Any thread
 * may add one, and the sender delivers them.
 *
 *   added ─► DUE ─► IN_FLIGHT ─► DELIVERED ─► forgotten
 *     │       ▲         │            │ the members have changed
 *     │       ├────── FAILED         │
 *     │       ├──────────────────────┘
 *     ▼       │ the token is lost unrevoked, so the manager may have cached something
 *   COVERED ──┘
 */
#pragma once

#include "base/progress.h"
#include "base/table.h"
#include "proxy/cluster/protocol/invalidation.h"
#include "proxy/cluster/protocol/owner.h"
#include "proxy/event/loop.h"

/*
 * Beyond either, a write that has failed makes way, and those who have missed it are told to drop
 * everything instead. If there is none, the new write is dropped. Purges have as much room again.
 */
enum {
    QUEUED_INVALIDATIONS_MAX = 16384,
    QUEUED_BYTES_MAX = 16 * 1024 * 1024,
};

enum invalidation_state {
    INVALIDATION_DUE,
    INVALIDATION_IN_FLIGHT,
    INVALIDATION_FAILED,
    INVALIDATION_COVERED,
    INVALIDATION_DELIVERED,
    INVALIDATION_STATES
};

struct invalidation_queue {
    pthread_mutex_t lock;
    struct table items;
    struct list by_state[INVALIDATION_STATES]; /* oldest first */
    size_t bytes;
    size_t covered_weight; /* their bytes, and for each an equal part of QUEUED_BYTES_MAX */
    struct task *sender;
};

void invalidation_queue_init(struct invalidation_queue *queue);
void invalidation_queue_destroy(struct invalidation_queue *queue);

/*
 * For a writer who waits. Zeroed but for `task` at first, and not moved until
 * invalidation_queue_leave.
 */
struct invalidation_waiter {
    struct task *task;

    /* Private, under the lock. */
    struct list link;
    enum progress progress;
    uint64_t purged;
};

/* `owner` is the key's, or any for a selection. `waiter` may be NULL. */
void invalidation_queue_add(struct invalidation_queue *queue, struct invalidation invalidation,
                            const struct owner *owner, struct invalidation_waiter *waiter);

/* The same, but if that invalidation was added a moment ago, this is not another. */
void invalidation_queue_follow(struct invalidation_queue *queue, struct invalidation invalidation,
                               const struct owner *owner, struct invalidation_waiter *waiter);

/* It fails if a node could not be told, though that is tried again. Others' URLs are `*purged`. */
enum progress invalidation_queue_check(struct invalidation_queue *queue,
                                       const struct invalidation_waiter *waiter, uint64_t *purged);
void invalidation_queue_leave(struct invalidation_queue *queue, struct invalidation_waiter *waiter);

/* The manager has revoked the key's token, and so knows of the writes that it covered. */
void invalidation_queue_note_revocation(struct invalidation_queue *queue, struct str key,
                                        const struct owner *owner);

/* For the sender, whose task is posted when an invalidation is due. */

/* NULL fails every waiter. */
void invalidation_queue_set_sender(struct invalidation_queue *queue, struct task *sender);

/* What it may use of an invalidation that is in flight. */
struct outgoing_invalidation {
    enum invalidation_kind kind;
    struct str packed;
    uint64_t object;
    bool is_for_all;   /* that are present, which pass it on to whom they take for the manager */
    uint64_t only_for; /* a node's id, or 0 */
    struct buf told;   /* the ids of the nodes that have it */
    uint64_t purged;   /* by them */
    uint64_t token_stamp;
    int64_t token_until;
};

bool outgoing_invalidation_concerns(const struct outgoing_invalidation *outgoing,
                                    const struct hash_ring *ring, size_t manager, size_t node);

/* Returns NULL if none is due. `view` may be NULL. */
struct outgoing_invalidation *invalidation_queue_take_due(struct invalidation_queue *queue,
                                                          struct view *view);

/*
 * Gives it back as INVALIDATION_DELIVERED or INVALIDATION_FAILED, or as INVALIDATION_DUE under
 * another view.
 */
void invalidation_queue_return(struct invalidation_queue *queue,
                               struct outgoing_invalidation *outgoing,
                               enum invalidation_state state);

/* Makes due what has failed or lost its token. */
void invalidation_queue_review(struct invalidation_queue *queue, struct view *view);

/* Forgets what was delivered long enough ago. Only for a node whose ring is up to date. */
void invalidation_queue_forget_old(struct invalidation_queue *queue, const struct config *config);

/* Whether any is due or in flight. */
bool invalidation_queue_is_busy(struct invalidation_queue *queue);

/* A node that has just joined may have fetched what a recent write superseded. */
void invalidation_queue_repeat_recent(struct invalidation_queue *queue);

/* This node has been cut off, and may have missed such a join, so every node must hear of them. */
void invalidation_queue_doubt_recent(struct invalidation_queue *queue);
