/* Where a URL is cached. */
#pragma once

#include "proxy/cluster/protocol/view.h"

/* A zeroed seat is here, on a single machine or a node that has not joined. */
struct seat {
    enum {
        SEAT_HERE,
        SEAT_THERE,
        SEAT_VACANT, /* its manager is out of touch, or is this node and may not serve */
    } place;
    struct view *view; /* a reference */
    uint64_t object;
    size_t manager;
    bool is_doubtful; /* this node may not serve, and so its ring may be out of date */
};

static inline void seat_release(struct seat *seat)
{
    if (seat->view)
        view_release(seat->view);
    seat->view = NULL;
}
