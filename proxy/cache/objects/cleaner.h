/*
 * Writes revalidated heads to disk once they have waited for `cache.write_back`, and removes the
 * variants whose list has gone.
 */
#pragma once

#include "proxy/cache/objects/catalog.h"
#include "proxy/event/timeout.h"

struct cleaner {
    struct catalog *catalog;
    struct task task;
    struct timeout tick;
};

void cleaner_start(struct cleaner *cleaner, struct catalog *catalog, struct loop *loop);
void cleaner_stop(struct cleaner *cleaner);
