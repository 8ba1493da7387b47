/*
 * Joining, keeping the lease, and keeping the list and the handoffs current. It makes one call at a
 * time, so each reply is newer than the one before.
 */
#pragma once

#include "proxy/cluster/etcd/changes.h"
#include "proxy/cluster/etcd/handoff_page.h"
#include "proxy/event/timeout.h"

enum etcd_activity {
    ETCD_IDLE,
    ETCD_LIST_TO_JOIN, /* the listing before a join */
    ETCD_GRANT,
    ETCD_JOIN,
    ETCD_RENEW,
    ETCD_LIST,
    ETCD_DELETE_HANDOFFS,
    ETCD_REVOKE,
};

/* It must not be moved. */
struct etcd_membership {
    struct roster_state state;
    struct etcd_identity identity;
    struct etcd_handoff_page handoff_page;

    /* Private. */
    struct etcd_gateway *gateway;
    enum {
        MEMBERSHIP_OUTSIDE,
        MEMBERSHIP_JOINED,
        MEMBERSHIP_LEAVING,
    } stage;
    enum etcd_activity activity;
    struct etcd_call call;
    int64_t sent_at; /* the call, by clock_lease */
    enum etcd_fault_kind fault;
    struct timeout pause; /* no call is made while it runs */

    struct node self; /* the record of the last attempt to join */
    json_t *join_conditions;
    unsigned races_lost;
    bool was_displaced; /* another process has had this name, and so this one's handoffs */

    int64_t lease, lease_sent_at; /* when the last grant or renewal that succeeded was sent */
    struct timeout renewal;
    struct {
        bool is_pending;           /* a renewal does not count yet, as the list may be older */
        int64_t revision;          /* which the list must reach */
        int64_t known;             /* where it was when the renewal was sent */
        struct timeout time_limit; /* with the watch */
    } proof;

    struct etcd_listing listing;
    int64_t listed; /* its revision */
    bool must_list;
    struct etcd_changes changes;
    struct timeout watch_pause; /* keeps a watch that fails at once from being tried too often */
    bool has_warned_of_foreign_node, has_warned_of_loopback;
};

void etcd_membership_init(struct etcd_membership *membership, struct etcd_gateway *gateway,
                          const struct roster_options *options);
void etcd_membership_close(struct etcd_membership *membership);

/* Returns whether the state may have changed. */
bool etcd_membership_step(struct etcd_membership *membership);

void etcd_membership_leave(struct etcd_membership *membership);
