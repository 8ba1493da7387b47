/*
 * Sets of requests. A request has a place on each axis, where the ends of the ACLs' ranges cut
 * cells within which Squid's answer can't change. It is also on or off each list of hosts or of
 * patterns, of which nothing more is assumed.
 */
#pragma once

#include "proxy/tools/import_squid/interval.h"

enum {
    SET_WORDS = 65,
    SET_SIZE = 64 * SET_WORDS,
    REGION_BOXES_MAX = 512,
};

enum request_axis {
    AXIS_SOURCE,
    AXIS_PORT,
    AXIS_METHOD, /* the number of a name, or OTHER_NAMES */
    AXIS_USER,   /* likewise */
    AXIS_TIME,   /* minutes from the start of Monday */
    AXES
};

struct set {
    uint64_t words[SET_WORDS];
};

static inline bool set_has(const struct set *set, size_t member)
{
    return set->words[member / 64] >> (member % 64) & 1;
}

static inline void set_add(struct set *set, size_t member)
{
    set->words[member / 64] |= (uint64_t)1 << (member % 64);
}

void set_unite(struct set *set, const struct set *other);
void set_intersect(struct set *set, const struct set *other);
void set_subtract(struct set *set, const struct set *other);
bool set_is_empty(const struct set *set);
bool set_meets(const struct set *set, const struct set *other);
bool set_covers(const struct set *set, const struct set *other);

struct cells {
    size_t count;
    point starts[SET_SIZE]; /* each cell lasts until the next starts */
    struct interval whole;
};

/* Cutting comes before any other use, and ends with cells_sort. */
void cells_cut(struct cells *cells, struct interval interval);
void cells_sort(struct cells *cells);

void cells_choose(const struct cells *cells, struct interval interval, struct set *chosen);

/* The next run of chosen cells from `*at` on. None crosses from one address family to the other. */
bool cells_next_run(const struct cells *cells, const struct set *chosen, size_t *at,
                    struct interval *run);

/* As much as one rule can say. */
struct box {
    struct set cells[AXES];
    struct set on, off; /* the numbers of ACLs */
    struct squid_directive *directive;
};

bool box_is_empty(const struct box *box);

/* The requests that are in any of its boxes. A zeroed one is empty. */
struct region {
    size_t count;
    struct box *boxes;
    bool failed; /* it needed too many boxes, or memory was short */
};

void region_add(struct region *region, struct box box);
void region_subtract(struct region *region, const struct box *box);
bool region_covers(const struct region *region, const struct box *box); /* in doubt, false */
void region_free(struct region *region);
