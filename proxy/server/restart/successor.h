/* The new process of a restart, as the old one sees it. For the main thread only. */
#pragma once

#include "proxy/cache/objects/store_queue.h"
#include "proxy/server/restart/channel.h"
#include "proxy/server/restart/spawn.h"

struct successor {
    struct child child;
    struct store_queue queue; /* of calls for it to make */

    /* Private. */
    struct channel channel;
    struct task task;
    int64_t deadline;
    struct list unanswered;
    uint64_t last_id;
};

/* The first two block, for at most RESTART_START_MS in all. */

/*
 * Starts it, and waits until it has read its settings and opened its ports. On failure this and the
 * next add lines to `errors`, and the process is gone.
 */
struct successor *successor_start(struct loop *loop, const struct config_origin *origin,
                                  struct buf *errors);

/* The store has been closed. Waits until it has opened that. */
bool successor_open_store(struct successor *successor, struct buf *errors);

/* From here on the loop passes the queue's calls on. */
void successor_let_serve(struct successor *successor);

static inline bool successor_has_ended(const struct successor *successor)
{
    return successor->channel.is_closed;
}

/* Once nothing adds to the queue, and while the loops that wait for it exist. Accepts NULL. */
void successor_free(struct successor *successor);
