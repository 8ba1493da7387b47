#include "proxy/cluster/protocol/hash_ring.h"

#include <math.h>
#include <stdlib.h>

static void take(struct hash_ring *ring, const struct node *node, bool is_self)
{
    if (is_self)
        ring->self = ring->count;
    if (node->joined > ring->era)
        ring->era = node->joined;
    ring->nodes[ring->count++] = *node;
}

struct hash_ring *hash_ring_new(const struct node *nodes, size_t count, size_t self)
{
    struct hash_ring *ring = calloc(1, sizeof *ring + count * sizeof *nodes);
    if (!ring)
        return NULL;
    for (size_t i = 0; i < count; i++) {
        if (nodes[i].is_present)
            take(ring, &nodes[i], i == self);
    }
    ring->present_count = ring->count < NODES_PRESENT_MAX ? ring->count : NODES_PRESENT_MAX;
    for (size_t i = 0; i < count; i++) {
        if (!nodes[i].is_present)
            take(ring, &nodes[i], i == self);
    }
    return ring;
}

/* Both ids are keyed hashes already, so mixing their bits is enough. */
static uint64_t mix(uint64_t bits)
{
    bits = (bits ^ bits >> 32) * 0xd6e8feb86659fd93U;
    bits = (bits ^ bits >> 32) * 0xd6e8feb86659fd93U;
    return bits ^ bits >> 32;
}

/*
 * A time drawn from an exponential distribution whose rate is the capacity. The earliest ranks
 * highest, and each node's chance of being that is its share of all the capacity.
 */
static double draw_with(const struct node *node, uint64_t capacity, uint64_t object)
{
    double uniform = ((double)(mix(object ^ node->id) >> 12) + 0.5) / 0x1p52;
    return -log(uniform) / (double)capacity;
}

static double draw(const struct node *node, uint64_t object)
{
    return draw_with(node, node->capacity, object);
}

size_t hash_ring_manager(const struct hash_ring *ring, uint64_t object)
{
    size_t manager = NO_NODE;
    double earliest = INFINITY;
    for (size_t i = 0; i < ring->present_count; i++) {
        double time = draw(&ring->nodes[i], object);
        if (time < earliest)
            earliest = time, manager = i;
    }
    return manager;
}

size_t hash_ring_find(const struct hash_ring *ring, uint64_t node_id)
{
    for (size_t i = 0; i < ring->present_count; i++) {
        if (ring->nodes[i].id == node_id)
            return i;
    }
    return NO_NODE;
}

static bool outranks(const struct hash_ring *ring, uint64_t object, size_t node, size_t other)
{
    return draw(&ring->nodes[node], object) < draw(&ring->nodes[other], object);
}

bool hash_ring_trusts(const struct hash_ring *ring, uint64_t object, uint32_t era)
{
    const struct node *self = &ring->nodes[ring->self];
    if (era == ERA_NONE ? !self->trusts_unstamped : era < self->first_era)
        return false;
    for (size_t i = 0; i < ring->count; i++) {
        const struct node *node = &ring->nodes[i];
        if (i >= ring->present_count && node->joined > era && outranks(ring, object, i, ring->self))
            return false;
        if (node->shrunk > era &&
            draw_with(node, node->former_capacity, object) < draw(self, object))
            return false;
    }
    return true;
}

bool hash_ring_concerns(const struct hash_ring *ring, uint64_t object, size_t manager, size_t node)
{
    if (node < ring->present_count)
        return node == manager;
    return manager == NO_NODE || outranks(ring, object, node, manager);
}
