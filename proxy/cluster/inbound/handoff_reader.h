/* Acts on the invalidations that other nodes have left in etcd, having failed to reach this one. */
#pragma once

#include "proxy/cache/objects/durable.h"
#include "proxy/cluster/etcd/roster.h"
#include "proxy/cluster/inbound/bulk_purge.h"

/* Zeroed but for the first three members at first. For the roster's thread. */
struct handoff_reader {
    struct cache_loop *cache_loop;
    struct roster *roster;
    struct task *task; /* calls handoff_reader_step */

    /* Private. */
    size_t next_handoff;
    struct bulk_purge *bulk_purge;
    bool is_syncing;
    struct durable_wait sync;
};

/* Goes as far as it can. Returns whether anything may be cached that some handoff purges. */
bool handoff_reader_step(struct handoff_reader *reader);

void handoff_reader_stop(struct handoff_reader *reader);
