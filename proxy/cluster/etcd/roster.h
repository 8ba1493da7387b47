/*
 * This node's membership, kept in etcd: the list of nodes, and mail for those that can't be
 * reached. It joins, renews its lease and retries by itself. For one loop's thread.
 */
#pragma once

#include "base/progress.h"
#include "proxy/cluster/protocol/node.h"
#include "proxy/cluster/protocol/secret.h"
#include "proxy/config/config.h"
#include "proxy/event/loop.h"

enum {
    LETTER_MAX = 64 * 1024,
    LETTERS_PER_PAGE = 64,
    MAILBOX_LETTERS_MAX = 10000, /* with more, the node has lapsed and its mailbox is emptied */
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
     * By clock_lease. Until then the others count this node as present, and the list and the mail
     * below were current no more than cluster.member_timeout before it. 0 if it is not a member.
     */
    int64_t member_until;

    /* A page of this node's mail. It stays as it is until roster_acknowledge. */
    struct str letters[LETTERS_PER_PAGE];
    size_t letter_count;
    bool has_more_mail; /* beyond this page, or beyond the one that was last acknowledged */

    bool has_tried;               /* the first attempt to join has ended, one way or the other */
    bool has_left;                /* after roster_leave: etcd has been told, or could not be */
    char fault[ROSTER_FAULT_MAX]; /* why etcd is of no use at the moment; empty if it is */
};

struct roster_options {
    const struct config *config; /* both outlive the roster */
    const struct secret *secret;
    uint64_t capacity;
    struct task *owner; /* is posted whenever the state, or a posting, may have changed */
};

struct roster;

/* Returns NULL if memory is short. */
struct roster *roster_start(const struct roster_options *options);
void roster_free(struct roster *roster); /* accepts NULL */

/* Valid until the owner's task ends. */
const struct roster_state *roster_state(const struct roster *roster);

/* The page has been acted on for good. Empties it, deletes its letters, and fetches the next. */
void roster_acknowledge(struct roster *roster);

/* Gives the lease up, within cluster.timeout, and does not join again. */
void roster_leave(struct roster *roster);

/* A letter on its way into a node's mailbox. It must not be moved while it is waiting. */
struct posting {
    enum progress progress; /* it fails, within cluster.timeout of its turn, if etcd does */

    /* Private. */
    struct list link;
    struct buf parcel;
};

/* Copies the letter. One that is in that mailbox already is not there twice, but is read again. */
void roster_post(struct roster *roster, struct posting *posting, const char *name,
                 struct str letter);

/* Due for every posting, waiting or not. The letter may arrive all the same. */
void roster_end_posting(struct roster *roster, struct posting *posting);
