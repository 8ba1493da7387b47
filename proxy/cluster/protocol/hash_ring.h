/*
 * Who manages what: rendezvous hashing, weighted by capacity. Every node has a rank for every
 * object, and the present node of the highest rank is its manager. A ring never changes.
 */
#pragma once

#include "proxy/cluster/protocol/node.h"

#define NO_NODE SIZE_MAX

/* Everywhere in the cluster's code, a node is named by its place in `nodes`. */
struct hash_ring {
    size_t count;
    size_t present_count; /* these come first */
    size_t self;
    uint32_t era;
    struct node nodes[];
};

/* `self` is a place in `nodes`. Returns NULL if memory is short; free() frees it. */
struct hash_ring *hash_ring_new(const struct node *nodes, size_t count, size_t self);

/* Both return NO_NODE if there is no such node among those present. */
size_t hash_ring_manager(const struct hash_ring *ring, uint64_t object);
size_t hash_ring_find(const struct hash_ring *ring, uint64_t node_id);

/*
 * Whether what this node, as its manager, stored of an object in an era can have missed no write.
 * It may have, if another node has managed the object since.
 */
bool hash_ring_trusts(const struct hash_ring *ring, uint64_t object, uint32_t era);

/*
 * Whether a node must hear of a write. That is the manager, and any absent node that would take the
 * object back at its return. All others void what they have of it by hash_ring_trusts.
 */
bool hash_ring_concerns(const struct hash_ring *ring, uint64_t object, size_t manager, size_t node);
