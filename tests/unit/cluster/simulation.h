/*
 * A cluster in one thread, on a simulated clock, in which everything follows from a seed.
 *
 * The server's own code runs for the cache and the cluster, from the exchange down. Files here
 * stand in for the clocks, the loops, the links, etcd, the store and the origin, and each says for
 * what.
 */
#pragma once

#include "proxy/config/config.h"

/* The server's defaults, and the simulated world's. Times are in milliseconds. */
enum {
    TIMER = 250,
    LEASE = 1000,
    TOKEN_TIME = 10000,
    TIMEOUT = 2000,
    MEMBER_TIMEOUT = 5000,

    CALM_DELAY = 1,  /* one way */
    WATCH_LAG = 100, /* the longest that a node in touch with etcd takes to hear of a change */
    OBJECTS = 2000,
    REQUESTS_PER_SECOND = 100, /* at each node */
};

enum faults {
    FAULTS_NONE,
    FAULTS_FLOODS, /* tiny directories, and bursts that overflow the sets */
    FAULTS_BRIEF,  /* partitions and pauses that end before a lease in etcd does */
    FAULTS_LONG,   /* the same, but they outlast it */
    FAULTS_CHURN,  /* crashes, restarts, joins and departures */

    /* These follow a script. */
    FAULTS_TWO_CUTS, /* a manager loses a few nodes, and later etcd */
    FAULTS_COMEBACK, /* one node leaves and comes back, again and again */
    FAULTS_OUTCAST,  /* a node wakes from a long pause without etcd, and others join */
    FAULTS_DEAF,     /* a node loses etcd for good, as others join */
    FAULTS_ISOLATED, /* the same, but it loses the other nodes too */
    FAULTS_MAJORITY, /* most nodes lose etcd and the rest, for good */
};

struct run_plan {
    uint64_t seed;
    size_t node_count;
    enum memory_copies copies;
    bool is_rough; /* messages are delayed, reordered and lost */
    enum faults faults;
    int64_t duration;
};

enum answer_source {
    SOURCE_COPY, /* in the memory of the node that was asked */
    SOURCE_OWN,  /* that node is the manager, and had it in memory or on disk */
    SOURCE_PEER,
    SOURCE_ORIGIN,
    SOURCES
};

struct findings {
    /*
     * The longest time from a write to the start of a request that got what it had superseded: from
     * its acknowledgement, and, until the members first change, from when its manager heard of it.
     */
    int64_t since_acknowledged, since_heard;
    uint64_t revivals; /* answers by a node that had come back, with what was purged meanwhile */
    uint64_t answers, acknowledgements, handoffs, member_changes;

    /* In the second half of the run, when the caches are warm. */
    struct traffic {
        uint64_t requests, messages, timer_messages, sources[SOURCES];
    } traffic;
};

struct findings simulate(const struct run_plan *plan);
