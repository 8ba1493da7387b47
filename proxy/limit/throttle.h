/* Holds one transfer to the limits, through the shaper that all loops share. For its loop only. */
#pragma once

#include "base/piece.h"
#include "proxy/config/config.h"
#include "proxy/event/timeout.h"
#include "proxy/limit/caps.h"

/* Each loop has one. It makes the shaper tick while transfers wait. */
struct ticker {
    struct task task;
    struct timeout tick;
};

void ticker_init(struct ticker *ticker, struct loop *loop);
void ticker_stop(struct ticker *ticker);

/* A zeroed one lets everything through. */
struct throttle {
    bool is_background; /* its owner's to set: no client waits for these bytes */
    bool is_holding;    /* the last take gave nothing */

    /* Private. */
    bool is_hit;
    struct shaper_flow *flow;
    struct ticker *ticker;
    struct timeout validity;
};

/* Whether there is any need to match. */
static inline bool throttle_may_apply(const struct throttle *throttle, const struct config *config)
{
    return config->has_limits || throttle->flow;
}

/*
 * Before each take: finds the caps, and again once a second, so as to follow times and reloads.
 * While the throttle holds, `waiter` is posted as often, and when it lets go. It stays the same.
 */
void throttle_match(struct throttle *throttle, const struct config *config,
                    const struct traffic_kind *kind, struct ticker *ticker, struct task *waiter);

/* How many of the wanted bytes may move now. */
size_t throttle_take(struct throttle *throttle, size_t wanted);

/* For those that were taken, but were not there to be moved. */
void throttle_give_back(struct throttle *throttle, size_t unused);

/* Moves as much as may go now from the front of `rest` to `piece`. Returns false for nothing. */
bool throttle_cut(struct throttle *throttle, struct piece *rest, struct piece *piece);

void throttle_free(struct throttle *throttle);
