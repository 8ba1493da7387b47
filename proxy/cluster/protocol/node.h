/* A node of the cluster, as etcd records it. */
#pragma once

#include "base/address.h"
#include "proxy/cache/objects/peers.h"

enum {
    NODE_NAME_MAX = 64,
    NODES_PRESENT_MAX = 128,
    NODES_KNOWN_MAX = 1024, /* with those that have gone */
};

/*
 * Every join begins an era, whose number is higher than any before it. A node stamps what it stores
 * with the current era, and so can tell later who has joined since.
 */
enum {
    /* Below every real era: a process that has not joined picks one up to this by chance. */
    ERA_ALONE_MAX = 1 << 27
};

struct node {
    char name[NODE_NAME_MAX + 1];
    uint64_t id; /* secret_id of the name */
    struct address address;
    uint64_t capacity; /* in bytes, above zero */
    uint32_t joined;   /* the era that its latest join began */
    bool is_present;   /* its lease is alive */

    /* Its capacity was as much as this until the era `shrunk`. Both are 0 if it never shrank. */
    uint64_t former_capacity;
    uint32_t shrunk;

    /* What it stored before this era is void, because it has missed purges. */
    uint32_t first_era;
    bool trusts_unstamped; /* but what it stored in ERA_NONE is not */
    bool has_lapsed; /* all that it has will be void at its next join, so it needs no handoffs */
};
