/*
 * The writes that other nodes must hear of, and the write tokens that spare them that. Any thread
 * may add one, and the courier delivers them.
 *
 *   added ─► DUE ─► ON_ITS_WAY ─► DELIVERED ─► forgotten
 *     │       ▲         │             │ the members have changed
 *     │       ├────── FAILED          │
 *     │       ├───────────────────────┘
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
    NOTICES_MAX = 16384,
    NOTICE_BYTES_MAX = 16 * 1024 * 1024,
};

enum notice_state {
    NOTICE_DUE,
    NOTICE_ON_ITS_WAY,
    NOTICE_FAILED,
    NOTICE_COVERED,
    NOTICE_DELIVERED,
    NOTICE_STATES
};

struct notices {
    pthread_mutex_t lock;
    struct table items;
    struct list by_state[NOTICE_STATES]; /* oldest first */
    size_t bytes;
    size_t covered_weight; /* their bytes, and for each an equal part of NOTICE_BYTES_MAX */
    struct task *courier;
};

void notices_init(struct notices *notices);
void notices_destroy(struct notices *notices);

/* For a writer who waits. Zeroed but for `task` at first, and not moved until notices_leave. */
struct receipt {
    struct task *task;

    /* Private, under the lock. */
    struct list link;
    enum progress progress;
    uint64_t purged;
};

/* `seat` is the key's, or any for a selection. `receipt` may be NULL. */
void notices_add(struct notices *notices, struct notice notice, const struct seat *seat,
                 struct receipt *receipt);

/* The same, but if that notice was added a moment ago, this is not another. */
void notices_follow(struct notices *notices, struct notice notice, const struct seat *seat,
                    struct receipt *receipt);

/* It fails if a node could not be told, though that is tried again. Others' URLs are `*purged`. */
enum progress notices_check(struct notices *notices, const struct receipt *receipt,
                            uint64_t *purged);
void notices_leave(struct notices *notices, struct receipt *receipt);

/* The manager has revoked the key's token, and so knows of the writes that it covered. */
void notices_note_revocation(struct notices *notices, struct str key, const struct seat *seat);

/* For the courier, whose task is posted when a notice is due. */

/* NULL fails every receipt. */
void notices_set_courier(struct notices *notices, struct task *courier);

/* What it may use of a notice that is on its way. */
struct consignment {
    enum notice_kind kind;
    struct str packed;
    uint64_t object;
    bool is_for_all;   /* that are present, which pass it on to whom they take for the manager */
    uint64_t only_for; /* a node's id, or 0 */
    struct buf told;   /* the ids of the nodes that have it */
    uint64_t purged;   /* by them */
    uint64_t token_stamp;
    int64_t token_until;
};

bool consignment_concerns(const struct consignment *consignment, const struct ring *ring,
                          size_t manager, size_t node);

/* Returns NULL if none is due. `view` may be NULL. */
struct consignment *notices_take_due(struct notices *notices, struct view *view);

/* Gives it back as NOTICE_DELIVERED or NOTICE_FAILED, or as NOTICE_DUE under another view. */
void notices_return(struct notices *notices, struct consignment *consignment,
                    enum notice_state state);

/* Makes due what has failed or lost its token. */
void notices_review(struct notices *notices, struct view *view);

/* Forgets what was delivered long enough ago. Only for a node whose ring is up to date. */
void notices_forget_old(struct notices *notices, const struct config *config);

/* Whether any is due or on its way. */
bool notices_are_under_way(struct notices *notices);

/* A node that has just joined may have fetched what a recent write overturned. */
void notices_repeat_recent(struct notices *notices);

/* This node has been cut off, and may have missed such a join, so every node must hear of them. */
void notices_doubt_recent(struct notices *notices);
