#include "storage/blocks/lines.h"

#include <stdlib.h>

#include "base/numbers.h"
#include "base/pages.h"

static size_t bytes_of(struct lines_shape shape)
{
    return shape.count * shape.width * BLOCK_BYTES;
}

bool lines_init(struct lines *lines, struct lines_shape shape)
{
    *lines = (struct lines){0};
    list_init(&lines->dirty);
    if (shape.count == 0)
        return true;
    if (shape.ways == 0 || shape.ways > shape.count)
        shape.ways = shape.count;
    shape.count -= shape.count % shape.ways;

    lines->all = calloc(shape.count, sizeof(struct cache_line));
    lines->buckets = calloc(shape.count, sizeof(struct cache_line *));
    if (!lines->all || !lines->buckets)
        return false;
    if (shape.is_in_memory && !(lines->bytes = pages_map(bytes_of(shape))))
        return false;
    lines->shape = shape;
    return true;
}

void lines_destroy(struct lines *lines)
{
    free(lines->all);
    free(lines->buckets);
    pages_unmap(lines->bytes, bytes_of(lines->shape));
}

/* Records of one size lie at regular distances, which must not crowd a few sets. */
static size_t spread(uint64_t key, size_t range)
{
    return ((key * 0x9E3779B97F4A7C15) >> 32) * range >> 32;
}

static struct cache_line **place_of(struct lines *lines, uint64_t key)
{
    struct cache_line **place = &lines->buckets[spread(key, lines->shape.count)];
    while (*place && (*place)->key != key)
        place = &(*place)->next_in_bucket;
    return place;
}

struct cache_line *lines_find(struct lines *lines, uint64_t key)
{
    struct cache_line *line = lines->shape.count > 0 ? *place_of(lines, key) : NULL;
    if (line && line->era != lines->era) {
        line->era = lines->era;
        line->valid = 0;
    }
    return line;
}

static struct cache_line *choose_victim(struct lines *lines, uint64_t key, uint64_t now_ms)
{
    size_t ways = lines->shape.ways, examined = u64_min(ways, LINES_EXAMINED_MAX);
    struct cache_line *set = lines->all + spread(key, lines->shape.count / ways) * ways,
                      *victim = NULL;
    for (size_t i = 0; i < examined; i++) {
        struct cache_line *line = &set[lines->hand++ % ways];
        if (line->dirty || line->transfers > 0 || line->pinned_until_ms > now_ms)
            continue;
        if (!line->valid)
            return line;
        if (!victim || line->rank < victim->rank)
            victim = line;
    }
    return victim;
}

struct cache_line *lines_claim(struct lines *lines, uint64_t key, uint64_t now_ms)
{
    struct cache_line *line = lines_find(lines, key);
    if (line || lines->shape.count == 0 || !(line = choose_victim(lines, key, now_ms)))
        return line;
    if (line->rank > 0)
        *place_of(lines, line->key) = line->next_in_bucket;
    if (line->valid && lines->shape.replacement == REPLACE_LFU)
        lines->clock = u64_max(lines->clock, line->rank);
    *line = (struct cache_line){.key = key, .era = lines->era};
    *place_of(lines, key) = line;
    lines_use(lines, line);
    return line;
}

void lines_use(struct lines *lines, struct cache_line *line)
{
    if (lines->shape.replacement == REPLACE_LRU)
        line->rank = ++lines->clock;
    else
        line->rank = u64_max(line->rank, lines->clock) + 1;
}

static void set_masks(struct lines *lines, struct cache_line *line, uint64_t dirty,
                      uint64_t destaging)
{
    uint64_t before = line->dirty & ~line->destaging, after = dirty & ~destaging;
    lines->dirty_blocks += __builtin_popcountll(after) - __builtin_popcountll(before);
    lines->dirty_lines += (after != 0) - (before != 0);
    if (after && !before)
        list_push_back(&lines->dirty, &line->dirty_link);
    else if (!after)
        list_unlink(&line->dirty_link);
    line->dirty = dirty;
    line->destaging = destaging & dirty;
}

void lines_set_dirty(struct lines *lines, struct cache_line *line, uint64_t dirty, uint64_t now_ms)
{
    if (!list_is_linked(&line->dirty_link))
        line->dirty_since_ms = now_ms;
    set_masks(lines, line, dirty, line->destaging);
}

void lines_set_destaging(struct lines *lines, struct cache_line *line, uint64_t blocks)
{
    set_masks(lines, line, line->dirty, line->destaging | blocks);
}

static struct line_place place_in(const struct lines *lines, struct cache_line *line,
                                  uint64_t address)
{
    unsigned index = address % lines->shape.width;
    return (struct line_place){line, index, (uint64_t)1 << index};
}

struct line_place lines_find_block(struct lines *lines, uint64_t address)
{
    if (lines->shape.count == 0)
        return (struct line_place){0};
    return place_in(lines, lines_find(lines, address / lines->shape.width), address);
}

struct line_place lines_claim_block(struct lines *lines, uint64_t address, uint64_t now_ms)
{
    if (lines->shape.count == 0)
        return (struct line_place){0};
    return place_in(lines, lines_claim(lines, address / lines->shape.width, now_ms), address);
}
