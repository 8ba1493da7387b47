/* L2: large lines in memory, fully associative and LFU. A miss stages the whole line. */
#include "storage/blocks/internal.h"

enum {
    STAGINGS_PER_MEMBER = 2, /* under way at once, so that busy disks are spared them */
    HELD_DIVISOR = 2,        /* at most this part of the lines await destaging */
};

struct staging {
    struct blocks *blocks;
    struct cache_line *line;
    uint64_t first;
    unsigned count;
    struct read_stamp began;
};

const uint8_t *l2_find(struct blocks *blocks, uint64_t address)
{
    struct line_place place = lines_find_block(&blocks->l2, address);
    return place_is_valid(place) ? lines_block(&blocks->l2, place.line, place.index) : NULL;
}

static void put(struct blocks *blocks, struct line_place place, const uint8_t *block)
{
    memcpy(lines_block(&blocks->l2, place.line, place.index), block, BLOCK_BYTES);
    place.line->valid |= place.bit;
}

/* In model 2 the levels' sizes add up, because L2 leaves L1's clean blocks to L1. */
static bool is_wanted(struct blocks *blocks, uint64_t address)
{
    return !l2_find(blocks, address) && (blocks->options.model != STORE_BLOCKS_MODEL2 ||
                                         !place_is_valid(lines_find_block(&blocks->l1, address)));
}

static unsigned put_wanted(struct blocks *blocks, uint64_t first, unsigned count,
                           const uint8_t *bytes, struct read_stamp since)
{
    unsigned kept = 0;
    for (uint64_t address = first; address < first + count; address++, bytes += BLOCK_BYTES) {
        if (!is_wanted(blocks, address) || !blocks_are_unchanged(blocks, address, since))
            continue;
        struct line_place place = lines_claim_block(&blocks->l2, address, 0);
        if (place.line) {
            put(blocks, place, bytes);
            kept++;
        }
    }
    return kept;
}

/* Damage is left for a reader to find: nobody has asked for these blocks. */
static void on_staged(struct disk_job *job)
{
    struct staging *staging = job->context;
    struct blocks *blocks = staging->blocks;
    bool is_right = raid_read_end(blocks->raid, job, staging->first, staging->count);
    blocks_lock(blocks);
    if (is_right)
        blocks->counts.staged_blocks +=
            put_wanted(blocks, staging->first, staging->count, job->buffer, staging->began);
    staging->line->transfers--;
    blocks->stagings--;
    free(staging);
    disk_job_free(job);
    background_end(blocks);
}

static void stage(struct blocks *blocks, struct cache_line *line)
{
    uint64_t first = line->key * blocks->l2.shape.width;
    uint64_t end = u64_min(first + blocks->l2.shape.width, blocks_end(blocks, first));
    while (first < end && !is_wanted(blocks, first))
        first++;
    while (first < end && !is_wanted(blocks, end - 1))
        end--;
    if (first >= end)
        return;

    struct staging *staging = malloc(sizeof *staging);
    struct disk_job *job = staging ? raid_read_begin(blocks->raid, first, end - first) : NULL;
    if (!job) {
        free(staging);
        return;
    }
    *staging = (struct staging){blocks, line, first, end - first, blocks_read_stamp(blocks)};
    job->context = staging;
    for (size_t i = 0; i < job->count; i++)
        job->requests[i].operation = DISK_READ_BACKGROUND;
    line->transfers++;
    blocks->stagings++;
    background_submit(blocks, job, on_staged);
}

void l2_admit(struct blocks *blocks, uint64_t first, unsigned count, const uint8_t *bytes,
              struct read_stamp since)
{
    if (blocks->l2.shape.count == 0)
        return;
    put_wanted(blocks, first, count, bytes, since);
    unsigned width = blocks->l2.shape.width;
    unsigned stagings_max = STAGINGS_PER_MEMBER * __builtin_popcount(blocks->raid->members);
    for (uint64_t key = first / width; key <= (first + count - 1) / width; key++) {
        struct cache_line *line = lines_find(&blocks->l2, key);
        if (line && line->transfers == 0 && blocks->stagings < stagings_max)
            stage(blocks, line);
    }
}

void l2_hold(struct blocks *blocks, uint64_t address, const uint8_t *block)
{
    struct lines *l2 = &blocks->l2;
    struct line_place place = lines_find_block(l2, address);
    if (!(place.line && place.line->dirty) && l2->dirty_lines >= l2->shape.count / HELD_DIVISOR)
        return;
    place = lines_claim_block(l2, address, 0);
    if (place.line) {
        put(blocks, place, block);
        lines_set_dirty(l2, place.line, place.line->dirty | place.bit, 0);
    }
}

void l2_release(struct blocks *blocks, uint64_t address)
{
    struct line_place place = lines_find_block(&blocks->l2, address);
    if (place.line)
        lines_set_dirty(&blocks->l2, place.line, place.line->dirty & ~place.bit, 0);
}

void l2_drop(struct blocks *blocks, uint64_t address)
{
    struct line_place place = lines_find_block(&blocks->l2, address);
    if (place.line)
        place.line->valid &= ~place.bit;
}

void l2_renew(struct blocks *blocks, uint64_t address, const uint8_t *block)
{
    struct line_place place = lines_find_block(&blocks->l2, address);
    if (blocks->options.model == STORE_BLOCKS_MODEL2 && blocks_can_absorb(blocks))
        l2_drop(blocks, address);
    else if (place.line)
        put(blocks, place, block);
}
