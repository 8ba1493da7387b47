/*
 * Shares bandwidth out. Each cap is a token bucket, and a flow may move bytes while all of its
 * buckets have tokens. Flows that find one empty wait for the next tick. That deals the new tokens
 * out a quantum at a time: to each client in turn, and for a client to each of its flows in turn.
 *
 * It does no I/O and no locking, and reads no clock.
 */
#pragma once

#include "base/list.h"
#include "base/table.h"

enum {
    SHAPER_TICK_MS = 10,
    SHAPER_BURST_MS = 100, /* a bucket holds the tokens of this long */
    SHAPER_QUANTUM = 4096, /* and may be overdrawn by less than this */
    SHAPER_RATE_MIN = 1024,
    CAP_NAME_MAX = 191,
};

/* Flows whose caps have the same name share one bucket. */
struct cap {
    char name[CAP_NAME_MAX + 1];
    uint64_t rate; /* bytes a second */
};

/* Private. It must not be moved. */
struct shaper {
    void (*wake)(void *waiter);
    uint64_t now_ms; /* of the last tick */
    struct table buckets, parties;
    struct list turns;  /* of parties */
    struct list unused; /* of buckets, the oldest first */
};

struct shaper_flow;

/* `wake` is called for each flow that has waited, once it has bytes to take. */
void shaper_init(struct shaper *shaper, void (*wake)(void *waiter));
void shaper_free(struct shaper *shaper); /* once it has no flows */

/* Ticks, if that is due. Call it before a flow opens or takes, and each tick while it is true. */
bool shaper_advance(struct shaper *shaper, uint64_t now_ms);

/* With an empty `client`, it has a turn of its own. Returns NULL if memory is short. */
struct shaper_flow *shaper_open(struct shaper *shaper, struct str client, void *waiter);
void shaper_close(struct shaper *shaper, struct shaper_flow *flow);

/* One or more, before the flow takes anything. It keeps its turn. False if memory is short. */
bool shaper_set_caps(struct shaper *shaper, struct shaper_flow *flow, const struct cap *caps,
                     size_t count);

/*
 * How many of the wanted bytes may move now. After 0, the flow is woken when that changes. A flow
 * in the background gets what the others leave, but no less than a quantum in its turn each second.
 */
size_t shaper_take(struct shaper *shaper, struct shaper_flow *flow, size_t wanted,
                   bool is_background);

/* The flow has not moved all that it took, and has no more to move for now. */
void shaper_give_back(struct shaper_flow *flow, size_t unused);
