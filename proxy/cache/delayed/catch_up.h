/*
 * Works the backlog off while the disks are calm: from memory where it can, and otherwise from the
 * origins, within the configured rates. It runs on a loop that serves no clients.
 */
#pragma once

#include "proxy/cache/delayed/refetch.h"
#include "proxy/event/timeout.h"

enum {
    REFETCHES_MAX = 8
};

struct catch_up {
    struct cache_loop *cache_loop;
    struct task task;
    struct timeout tick;
    uint64_t refilled_at;
    int64_t byte_budget;
    double request_budget;
    struct refetch refetches[REFETCHES_MAX];
};

void catch_up_start(struct catch_up *catch_up, struct cache_loop *cache_loop);

/* What is under way goes back into the backlog. */
void catch_up_stop(struct catch_up *catch_up);
