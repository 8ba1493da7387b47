/* The server's figures at one moment, from which the status and the metrics are made. */
#pragma once

#include "proxy/admin/nodes.h"
#include "proxy/config/config.h"
#include "proxy/log/counters.h"
#include "storage/store.h"

struct stats {
    uint64_t uptime; /* seconds */
    uint64_t memory_limit;
    uint64_t transfer_limit, transfer_bytes, transfer_bytes_by_use[BUDGET_USE_COUNT];
    uint64_t ca_seconds_left, ca_uncovered;
    bool has_ca;
    uint64_t counters[COUNTER_COUNT];
    struct store_status store;  /* with no store: healthy, with no members and no threshold */
    struct node_counts cluster; /* zeroed on a single machine */
};

/* `store` may be NULL. The uptime, the CA and the cluster are left to the caller. */
void stats_take(struct stats *stats, const struct config *config, struct store *store);

/* Reads the uint64_t at an offset, for tables that list the members of a structure. */
static inline uint64_t stats_figure(const void *structure, size_t offset)
{
    return *(const uint64_t *)((const char *)structure + offset);
}

/* Whether anything has been counted for it. A download's bytes come before its request. */
static inline bool stats_has_label(const uint64_t counters[COUNTER_COUNT], unsigned label)
{
    return counters[counter_of_label(label, LABEL_REQUESTS)] > 0 ||
           counters[counter_of_label(label, LABEL_SENT_BYTES)] > 0;
}

/* The names under which scripts know these. */
extern const char *const store_state_names[STORE_FAILED + 1];
extern const char *const member_state_names[STORE_MEMBER_REBUILDING + 1];
