/* What has happened since the sample before, as the history takes it. */
#pragma once

#include "proxy/admin/history.h"
#include "proxy/admin/stats.h"

/* From the counters at both of its ends. Times are since 1970. */
struct history_point sample_point(const uint64_t before[COUNTER_COUNT], const struct stats *stats,
                                  int64_t start_ms, int64_t end_ms);

/* It empties the loops' rankings. The caller frees the period. */
struct history_period sample_period(const uint64_t before[COUNTER_COUNT], const struct stats *stats,
                                    int64_t end_ms);
