/*
 * Waits, on a loop, until no crash can undo the changes that the store has been asked for so far.
 */
#pragma once

#include "base/progress.h"
#include "proxy/cache/objects/catalog.h"
#include "proxy/event/loop.h"

/* A zeroed wait is done. It must not be moved while it is waiting. */
struct durable_wait {
    struct sync_request *request; /* NULL once the store has answered */
    struct task *waiter;
    bool has_failed;
};

/* Without a store there is nothing to wait for. */
void durable_wait_start(struct durable_wait *wait, const struct catalog *catalog,
                        struct task *waiter);
enum progress durable_wait_progress(const struct durable_wait *wait);
void durable_wait_cancel(struct durable_wait *wait);
