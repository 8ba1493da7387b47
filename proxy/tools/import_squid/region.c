#include "proxy/tools/import_squid/region.h"

#include <stdlib.h>

void set_unite(struct set *set, const struct set *other)
{
    for (size_t i = 0; i < SET_WORDS; i++)
        set->words[i] |= other->words[i];
}

void set_intersect(struct set *set, const struct set *other)
{
    for (size_t i = 0; i < SET_WORDS; i++)
        set->words[i] &= other->words[i];
}

void set_subtract(struct set *set, const struct set *other)
{
    for (size_t i = 0; i < SET_WORDS; i++)
        set->words[i] &= ~other->words[i];
}

bool set_is_empty(const struct set *set)
{
    return !set_meets(set, set);
}

bool set_meets(const struct set *set, const struct set *other)
{
    for (size_t i = 0; i < SET_WORDS; i++) {
        if (set->words[i] & other->words[i])
            return true;
    }
    return false;
}

bool set_covers(const struct set *set, const struct set *other)
{
    for (size_t i = 0; i < SET_WORDS; i++) {
        if (other->words[i] & ~set->words[i])
            return false;
    }
    return true;
}

static bool set_equals(const struct set *set, const struct set *other)
{
    return memcmp(set, other, sizeof *set) == 0;
}

void cells_cut(struct cells *cells, struct interval interval)
{
    if (interval_has(cells->whole, interval.first))
        cells->starts[cells->count++] = interval.first;
    if (interval.last < cells->whole.last)
        cells->starts[cells->count++] = interval.last + 1;
}

static int compare_points(const void *a, const void *b)
{
    point first = *(const point *)a, second = *(const point *)b;
    return (first > second) - (first < second);
}

void cells_sort(struct cells *cells)
{
    cells_cut(cells, cells->whole);
    qsort(cells->starts, cells->count, sizeof(point), compare_points);
    size_t kept = 1;
    for (size_t i = 1; i < cells->count; i++) {
        if (cells->starts[i] != cells->starts[kept - 1])
            cells->starts[kept++] = cells->starts[i];
    }
    cells->count = kept;
}

void cells_choose(const struct cells *cells, struct interval interval, struct set *chosen)
{
    for (size_t i = 0; i < cells->count && cells->starts[i] <= interval.last; i++) {
        if (cells->starts[i] >= interval.first)
            set_add(chosen, i);
    }
}

bool cells_next_run(const struct cells *cells, const struct set *chosen, size_t *at,
                    struct interval *run)
{
    while (*at < cells->count && !set_has(chosen, *at))
        ++*at;
    if (*at == cells->count)
        return false;
    run->first = cells->starts[(*at)++];
    while (*at < cells->count && set_has(chosen, *at) && cells->starts[*at] != IPV4_FIRST &&
           cells->starts[*at] != IPV4_LAST + 1)
        ++*at;
    run->last = *at < cells->count ? cells->starts[*at] - 1 : cells->whole.last;
    return true;
}

bool box_is_empty(const struct box *box)
{
    for (enum request_axis axis = 0; axis < AXES; axis++) {
        if (set_is_empty(&box->cells[axis]))
            return true;
    }
    return set_meets(&box->on, &box->off);
}

static bool box_meets(const struct box *box, const struct box *other)
{
    for (enum request_axis axis = 0; axis < AXES; axis++) {
        if (!set_meets(&box->cells[axis], &other->cells[axis]))
            return false;
    }
    return !set_meets(&box->on, &other->off) && !set_meets(&box->off, &other->on);
}

static bool box_covers(const struct box *box, const struct box *other)
{
    for (enum request_axis axis = 0; axis < AXES; axis++) {
        if (!set_covers(&box->cells[axis], &other->cells[axis]))
            return false;
    }
    return set_covers(&other->on, &box->on) && set_covers(&other->off, &box->off);
}

/* Takes in another part of the same line, if the two differ on one axis alone. */
static bool box_join(struct box *box, const struct box *other)
{
    if (box->directive != other->directive || !set_equals(&box->on, &other->on) ||
        !set_equals(&box->off, &other->off))
        return false;
    size_t differences = 0;
    for (enum request_axis axis = 0; axis < AXES; axis++)
        differences += !set_equals(&box->cells[axis], &other->cells[axis]);
    for (enum request_axis axis = 0; axis < AXES && differences == 1; axis++)
        set_unite(&box->cells[axis], &other->cells[axis]);
    return differences == 1;
}

static void append(struct region *region, const struct box *box)
{
    if (!region->boxes)
        region->boxes = malloc(REGION_BOXES_MAX * sizeof *box);
    if (region->boxes && region->count < REGION_BOXES_MAX)
        region->boxes[region->count++] = *box;
    else
        region->failed = true;
}

static void take_out(struct region *region, size_t index)
{
    region->boxes[index] = region->boxes[--region->count];
}

void region_add(struct region *region, struct box box)
{
    if (region->failed || box_is_empty(&box))
        return;
    for (size_t i = region->count; i-- > 0;) {
        if (box_covers(&region->boxes[i], &box))
            return;
        if (box_covers(&box, &region->boxes[i])) {
            take_out(region, i);
        } else if (box_join(&box, &region->boxes[i])) {
            take_out(region, i);
            i = region->count; /* it has grown, so it may now take in others */
        }
    }
    append(region, &box);
}

/* The pieces share no cell, so that lines for different clients don't multiply. */
static void add_remainder(struct region *region, struct box box, const struct box *hole)
{
    for (enum request_axis axis = 0; axis < AXES; axis++) {
        struct box piece = box;
        set_subtract(&piece.cells[axis], &hole->cells[axis]);
        region_add(region, piece);
        set_intersect(&box.cells[axis], &hole->cells[axis]);
    }
    for (size_t list = 0; list < SET_SIZE; list++) {
        if (set_has(&hole->on, list) || set_has(&hole->off, list)) {
            struct box piece = box;
            set_add(set_has(&hole->on, list) ? &piece.off : &piece.on, list);
            region_add(region, piece);
        }
    }
}

void region_subtract(struct region *region, const struct box *box)
{
    if (region->failed || box_is_empty(box))
        return;
    struct region touched = {0};
    for (size_t i = region->count; i-- > 0;) {
        if (box_meets(&region->boxes[i], box)) {
            append(&touched, &region->boxes[i]);
            take_out(region, i);
        }
    }
    for (size_t i = 0; i < touched.count; i++)
        add_remainder(region, touched.boxes[i], box);
    region->failed |= touched.failed;
    region_free(&touched);
}

bool region_covers(const struct region *region, const struct box *box)
{
    struct region rest = {0};
    region_add(&rest, *box);
    for (size_t i = 0; i < region->count; i++)
        region_subtract(&rest, &region->boxes[i]);
    bool covers = rest.count == 0 && !rest.failed;
    region_free(&rest);
    return covers;
}

void region_free(struct region *region)
{
    free(region->boxes);
    *region = (struct region){0};
}
