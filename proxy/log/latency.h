/* Histograms of the time from a request's head being read to its reply's head being ready. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    LATENCY_BUCKETS = 20 /* the last has no bound */
};

/* In microseconds, and inclusive. */
extern const uint32_t latency_bounds[LATENCY_BUCKETS - 1];

int64_t latency_clock(void); /* microseconds that never jump */

size_t latency_bucket(int64_t microseconds);

/* Estimates the time within which `percent` of them came. Returns -1 if there are none. */
int64_t latency_percentile(const uint64_t counts[LATENCY_BUCKETS], unsigned percent);
