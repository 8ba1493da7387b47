/* Which node owns a URL: its manager by the ring, if that is available. */
#pragma once

#include "proxy/cache/objects/peers.h"
#include "proxy/cluster/protocol/view.h"

/* A zeroed one is this node, which has not joined. */
struct owner {
    enum owner_place place;
    struct view *view; /* a reference */
    uint64_t object;
    size_t manager;
    bool is_doubtful; /* this node may not serve, and so its ring may be out of date */
};

static inline void owner_release(struct owner *owner)
{
    if (owner->view)
        view_release(owner->view);
    owner->view = NULL;
}
