/* The built-in workloads. The same seed gives the same requests, at 100 a second on average. */
#include <math.h>
#include <stdlib.h>

#include "proxy/tools/replay/trace.h"

enum {
    MEAN_GAP_US = US_PER_SECOND / 100,
    PAGES = 10000,
    OBJECTS_PER_PAGE = 4,
    OBJECT_BYTES_MIN = 1024,
    OBJECT_BYTES_MEAN = 6 * 1024,
    ROWS = 50000,
};

static const double ZIPF_EXPONENT = 0.8;

struct generator {
    struct trace *trace;
    size_t requests;
    uint64_t state, time_us;
};

/* SplitMix64 */
static uint64_t next_number(uint64_t *state)
{
    uint64_t mixed = *state += 0x9E3779B97F4A7C15;
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9;
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB;
    return mixed ^ mixed >> 31;
}

/* Above 0 and below 1. */
static double uniform(uint64_t *state)
{
    return ldexp((double)(next_number(state) >> 12) + 0.5, -52);
}

static uint64_t exponential(uint64_t *state, double mean)
{
    return (uint64_t)(-mean * log(uniform(state)));
}

/* By Zipf's law. A prime stride scatters the popular ones over the log. */
static uint64_t popular(struct generator *generator, uint64_t count)
{
    double power = 1 - ZIPF_EXPONENT;
    double rank =
        pow(1 + uniform(&generator->state) * (pow((double)count + 1, power) - 1), 1 / power);
    return (uint64_t)rank * 7919 % count;
}

static bool wants_more(const struct generator *generator)
{
    return generator->trace->count < generator->requests && !generator->trace->fault;
}

static void add(struct generator *generator, struct access access)
{
    generator->time_us += exponential(&generator->state, MEAN_GAP_US);
    access.time_us = generator->time_us;
    if (wants_more(generator))
        trace_add(generator->trace, access);
}

/* Pages of objects that lie together on disk. One request in four is a revalidation. */
static void generate_web(struct generator *generator)
{
    uint64_t *starts = calloc(PAGES * OBJECTS_PER_PAGE + 1, sizeof *starts);
    if (!starts) {
        generator->trace->fault = "there is not enough memory for it";
        return;
    }
    for (size_t i = 0; i < (size_t)PAGES * OBJECTS_PER_PAGE; i++)
        starts[i + 1] = starts[i] + OBJECT_BYTES_MIN +
                        exponential(&generator->state, OBJECT_BYTES_MEAN - OBJECT_BYTES_MIN);
    while (wants_more(generator)) {
        const uint64_t *page = starts + popular(generator, PAGES) * OBJECTS_PER_PAGE;
        for (size_t i = 0; i < OBJECTS_PER_PAGE; i++) {
            bool is_stale = next_number(&generator->state) % 4 == 0;
            add(generator, (struct access){.position = page[i],
                                           .size = page[i + 1] - page[i],
                                           .kind = is_stale ? ACCESS_REVALIDATION : ACCESS_READ,
                                           .may_update = is_stale});
        }
    }
    free(starts);
}

/* Requests within one block. One read in four is announced as of Group 1, and written back. */
static void generate_transactions(struct generator *generator)
{
    generator->trace->is_of_blocks = true;
    while (wants_more(generator)) {
        uint64_t position = popular(generator, ROWS) * BLOCK_PAYLOAD;
        bool updates = next_number(&generator->state) % 4 == 0;
        add(generator,
            (struct access){0, position, BLOCK_PAYLOAD, ACCESS_READ, .may_update = updates});
        if (updates)
            add(generator, (struct access){0, position, BLOCK_PAYLOAD, .kind = ACCESS_WRITE});
    }
}

bool trace_generate(struct trace *trace, const char *name, size_t requests, uint64_t seed)
{
    struct generator generator = {trace, requests, seed, 0};
    if (strcmp(name, "web") == 0)
        generate_web(&generator);
    else if (strcmp(name, "transactions") == 0)
        generate_transactions(&generator);
    else
        return false;
    return true;
}
