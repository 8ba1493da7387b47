/* Where a URL is cached. */
#pragma once

#include "proxy/cluster/protocol/view.h"

/* A zeroed owner is here, on a single machine or a node that has not joined. */
struct owner {
    enum {
        OWNER_SELF,
        OWNER_PEER,
        OWNER_UNAVAILABLE, /* its manager is out of touch, or is this node and may not serve */
    } place;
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
