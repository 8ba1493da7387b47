/*
 * This node's membership, kept in etcd: the list of nodes, and handoffs for those that can't be
 * reached. It joins, renews its lease and retries by itself. For one loop's thread.
 */
#pragma once

#include "base/progress.h"
#include "proxy/cluster/protocol/node.h"
#include "proxy/cluster/protocol/secret.h"
#include "proxy/config/config.h"
#include "proxy/event/loop.h"

enum {
    HANDOFF_MAX = 64 * 1024,
    HANDOFFS_PER_PAGE = 64,
    HANDOFFS_PER_NODE_MAX =
        10000, /* with more, the node has lapsed and its handoff folder is emptied */
    ROSTER_FAULT_MAX = 256,
};

struct roster_state {
    /*
     * It is 0, and there are no nodes, until this one has first joined. Then it rises whenever
     * anything in `nodes` changes. While etcd is out of reach, the last list stands.
     */
    uint64_t edition;
    const struct node *nodes; /* by name, present or not */
    size_t count, self;

    /*
     * By clock_lease. Until then the others count this node as present, and the list and the
     * handoffs below were current no more than cluster.member_timeout before it. 0 if it is not a
     * member.
     */
    int64_t member_until;

    /* A page of this node's handoffs. It stays as it is until roster_acknowledge. */
    struct str handoffs[HANDOFFS_PER_PAGE];
    size_t handoff_count;
    bool has_more_handoffs; /* beyond this page, or beyond the one that was last acknowledged */

    bool has_tried;               /* the first attempt to join has ended, one way or the other */
    bool has_left;                /* after roster_leave: etcd has been told, or could not be */
    char fault[ROSTER_FAULT_MAX]; /* why etcd is of no use at the moment; empty if it is */
};

struct roster_options {
    const struct config *config; /* both outlive the roster */
    const struct secret *secret;
    uint64_t capacity;
    struct task *waiter; /* is posted whenever the state, or a put, may have changed */
};

struct roster;

/* Returns NULL if memory is short. */
struct roster *roster_start(const struct roster_options *options);
void roster_free(struct roster *roster); /* accepts NULL */

/* Valid until `waiter` has returned. */
const struct roster_state *roster_state(const struct roster *roster);

/* The page has been acted on for good. Empties it, deletes its handoffs, and fetches the next. */
void roster_acknowledge(struct roster *roster);

/* Gives the lease up, within cluster.timeout, and does not join again. */
void roster_leave(struct roster *roster);

/* A handoff on its way into a node's handoff folder. It must not be moved while it is waiting. */
struct roster_put {
    enum progress progress; /* it fails, within cluster.timeout of its turn, if etcd does */

    /* Private. */
    struct list link;
    struct buf record;
};

/*
 * Copies the handoff. One that is in that handoff folder already is not there twice, but is read
 * again.
 */
void roster_hand_off(struct roster *roster, struct roster_put *put, const char *name,
                     struct str handoff);

/* Due for every put, waiting or not. The handoff may arrive all the same. */
void roster_end_handoff_write(struct roster *roster, struct roster_put *put);
