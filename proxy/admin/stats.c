#include "proxy/admin/stats.h"

const char *const store_state_names[] = {
    [STORE_HEALTHY] = "healthy",
    [STORE_DEGRADED] = "degraded",
    [STORE_REBUILDING] = "rebuilding",
    [STORE_FAILED] = "failed",
};

const char *const member_state_names[] = {
    [STORE_MEMBER_ONLINE] = "online",
    [STORE_MEMBER_MISSING] = "missing",
    [STORE_MEMBER_FAILED] = "failed",
    [STORE_MEMBER_REBUILDING] = "rebuilding",
};

void stats_take(struct stats *stats, const struct config *config, struct store *store)
{
    *stats = (struct stats){
        .memory_limit = config->cache.memory,
        .transfer_limit = config->cache.transfer_memory,
        .store = {.state = STORE_HEALTHY, .queue_threshold = STORE_THRESHOLD_OFF},
    };
    for (size_t i = 0; i < COUNTER_COUNT; i++) {
        /*
         * A gauge that is read while one thread raises it and another lowers it can seem negative.
         */
        int64_t value = counter_read((enum counter)i);
        stats->counters[i] = value > 0 ? (uint64_t)value : 0;
    }
    for (enum budget_use use = 0; use < BUDGET_USE_COUNT; use++) {
        stats->transfer_bytes_by_use[use] = budget_used(use);
        stats->transfer_bytes += stats->transfer_bytes_by_use[use];
    }
    if (store)
        store_status(store, &stats->store);
    stats->store.refused_pins += stats->counters[COUNTER_PINS_REFUSED];
}
