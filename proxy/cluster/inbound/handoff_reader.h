/* Acts on the notices that other nodes have left in etcd, having failed to reach this one. */
#pragma once

#include "proxy/cache/objects/durable.h"
#include "proxy/cluster/inbound/bulk_purge.h"

/* Zeroed but for the first three members at first. For the roster's thread. */
struct mail {
    struct cache_loop *home;
    struct roster *roster;
    struct task *task; /* calls mail_read */

    /* Private. */
    size_t next_letter;
    struct sweep *sweep;
    bool is_syncing;
    struct durable_wait sync;
};

/* Goes as far as it can. Returns whether anything may be cached that some letter purges. */
bool mail_read(struct mail *mail);

void mail_stop(struct mail *mail);
