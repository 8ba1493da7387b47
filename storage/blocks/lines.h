/*
 * A directory of cache lines: which blocks are held, and which line goes next. L1, L2 and the
 * parity groups each have one. The caller serialises all calls.
 */
#pragma once

#include "base/list.h"
#include "storage/raid/block.h"

enum {
    LINE_BLOCKS_MAX = 64,
    LINES_EXAMINED_MAX = 64, /* in a larger set, the victim is the worst of this many */
};

enum replacement {
    REPLACE_LRU,
    REPLACE_LFU, /* counts start at that of the latest victim, so that old fame fades */
};

/* Masks have a bit for each block of the line. */
struct cache_line {
    uint64_t key;
    uint64_t valid; /* these blocks equal the members' */

    /* Any of these keeps the line from being evicted. */
    uint64_t dirty; /* these blocks await destaging; see lines_set_dirty */
    unsigned transfers;
    uint64_t pinned_until_ms;

    uint64_t destaging; /* the dirty blocks that are on their way to the members */
    struct list dirty_link;
    uint64_t dirty_since_ms;

    /* The directory's. */
    struct cache_line *next_in_bucket;
    uint64_t rank; /* the lowest is evicted; 0 in a line that was never used */
    uint64_t era;
};

struct lines_shape {
    size_t count;   /* rounded down to whole sets */
    size_t ways;    /* lines in a set; 0: there is one set */
    unsigned width; /* blocks in a line */
    enum replacement replacement;
    bool is_in_memory; /* otherwise the caller keeps the blocks, by lines_slot */
};

/* A zeroed one holds nothing. */
struct lines {
    struct lines_shape shape;
    uint64_t era; /* changing it makes every block invalid */

    /* These leave out what is being destaged. */
    struct list dirty; /* oldest first */
    size_t dirty_lines, dirty_blocks;

    struct cache_line *all, **buckets;
    uint8_t *bytes;
    uint64_t clock;
    size_t hand;
};

/* Returns false when memory is short. lines_destroy is due either way. */
bool lines_init(struct lines *lines, struct lines_shape shape);
void lines_destroy(struct lines *lines);

/* Neither counts as a use of a line that is there. */
struct cache_line *lines_find(struct lines *lines, uint64_t key);
/* Finds the line, or evicts another for it. Returns NULL if none may be evicted. */
struct cache_line *lines_claim(struct lines *lines, uint64_t key, uint64_t now_ms);

void lines_use(struct lines *lines, struct cache_line *line);
void lines_set_dirty(struct lines *lines, struct cache_line *line, uint64_t dirty, uint64_t now_ms);
/* Adds dirty blocks to those that are being destaged, until they are no longer dirty. */
void lines_set_destaging(struct lines *lines, struct cache_line *line, uint64_t blocks);

static inline size_t lines_slot(const struct lines *lines, const struct cache_line *line,
                                unsigned index)
{
    return (size_t)(line - lines->all) * lines->shape.width + index;
}

static inline uint8_t *lines_block(const struct lines *lines, const struct cache_line *line,
                                   unsigned index)
{
    return lines->bytes + lines_slot(lines, line, index) * BLOCK_BYTES;
}

/* A block's place in a directory whose lines are runs of addresses. `line` may be NULL. */
struct line_place {
    struct cache_line *line;
    unsigned index;
    uint64_t bit;
};

struct line_place lines_find_block(struct lines *lines, uint64_t address);
struct line_place lines_claim_block(struct lines *lines, uint64_t address, uint64_t now_ms);

static inline bool place_is_valid(struct line_place place)
{
    return place.line && place.line->valid & place.bit;
}

static inline bool place_is_dirty(struct line_place place)
{
    return place.line && place.line->dirty & place.bit;
}
