#include "proxy/log/latency.h"

#include <time.h>

const uint32_t latency_bounds[] = {
    10,    25,    50,     100,    250,    500,     1000,    2500,    5000,     10000,
    25000, 50000, 100000, 250000, 500000, 1000000, 2500000, 5000000, 10000000,
};

int64_t latency_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

/* From the front, since the requests that can't afford a search are the fast ones. */
size_t latency_bucket(int64_t microseconds)
{
    size_t bucket = 0;
    while (bucket < LATENCY_BUCKETS - 1 && microseconds > latency_bounds[bucket])
        bucket++;
    return bucket;
}

int64_t latency_percentile(const uint64_t counts[LATENCY_BUCKETS], unsigned percent)
{
    uint64_t total = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        total += counts[i];
    if (total == 0)
        return -1;
    double rank = (double)total * percent / 100, lower = 0;
    for (size_t i = 0; i < LATENCY_BUCKETS - 1; i++) {
        if (counts[i] > 0 && rank <= (double)counts[i])
            return (int64_t)(lower + (latency_bounds[i] - lower) * rank / (double)counts[i]);
        rank -= (double)counts[i];
        lower = latency_bounds[i];
    }
    return (int64_t)lower;
}
