/*
 * Writes in place. One that is absorbed ends in L1, and is destaged later. Any other, and every
 * destaging, goes through the members' journal with whatever old data and parity are cached, so
 * that no row depends on L1 to be whole.
 */
#include "storage/blocks/internal.h"

enum {
    /* Destaging begins at these eighths of the room and of the age, and ends one eighth lower. */
    DRAIN_EIGHTHS_OF_ROOM = 6,
    DRAIN_EIGHTHS_OF_AGE = 8,
};

unsigned blocks_room(const struct blocks *blocks)
{
    return journal_room(&blocks->journal);
}

bool blocks_are_staged(const struct blocks *blocks)
{
    return blocks->journal.count > 0;
}

/* Staging */

static uint8_t *copy_of(const uint8_t *block, uint8_t *copy)
{
    return block ? memcpy(copy, block, BLOCK_BYTES) : NULL;
}

/* The block as the members have it, if memory has it too. */
static uint8_t *recall_data(struct blocks *blocks, uint64_t address, uint8_t *copy)
{
    blocks_lock(blocks);
    const uint8_t *block = groups_find_data(blocks, address);
    copy = copy_of(block ? block : l2_find(blocks, address), copy);
    blocks_unlock(blocks);
    return copy;
}

/* Leaves the block in `loaded`, unless no cache has it. */
static bool load_cached(struct blocks *blocks, uint64_t address)
{
    if (blocks->loaded.address == address)
        return true;
    blocks_lock(blocks);
    bool is_dirty = place_is_dirty(lines_find_block(&blocks->l1, address));
    blocks_unlock(blocks);

    uint8_t *block = blocks->loaded.block;
    blocks->loaded.is_dirty = is_dirty && l1_read_dirty(blocks, address, block);
    bool is_cached = blocks->loaded.is_dirty || recall_data(blocks, address, block) ||
                     l1_read(blocks, address, block, &blocks->loaded.is_dirty);
    blocks->loaded.address = is_cached ? address : NO_ADDRESS;
    return is_cached;
}

static void overwrite_payload(struct staged_block *staged, const uint8_t *block)
{
    memcpy(staged->after + BLOCK_HEADER_BYTES, block + BLOCK_HEADER_BYTES, BLOCK_PAYLOAD);
    staged->changed = true;
}

/* A dirty version in L1 comes along. Returns NULL if the block can't be had, or there's no room. */
static struct staged_block *stage(struct blocks *blocks, uint64_t address)
{
    struct staged_block *staged = journal_find(&blocks->journal, address);
    if (staged)
        return staged;
    uint8_t data[BLOCK_BYTES], parity[BLOCK_BYTES];
    struct known_blocks known = {0};
    bool is_cached = load_cached(blocks, address), is_dirty = is_cached && blocks->loaded.is_dirty;
    if (is_cached)
        known.data = is_dirty ? recall_data(blocks, address, data) : blocks->loaded.block;

    blocks_lock(blocks);
    known.parity = copy_of(groups_find_parity(blocks, address), parity);
    blocks->counts.parity_hits += known.parity != NULL;
    blocks->counts.parity_misses += known.parity == NULL && blocks->groups.shape.count > 0;
    blocks_unlock(blocks);

    staged = journal_stage(&blocks->journal, address, known);
    if (staged && is_dirty)
        overwrite_payload(staged, blocks->loaded.block);
    blocks->loaded.address = NO_ADDRESS;
    return staged;
}

/* A write that L1 may absorb needs no parity yet, so its block is loaded alone. */
static bool load_alone(struct blocks *blocks, struct blocks_range range)
{
    uint64_t address = range_first(range);
    if (!blocks_can_absorb(blocks) || range_blocks(range) > 1 ||
        journal_find(&blocks->journal, address))
        return false;
    if (load_cached(blocks, address))
        return true;
    if (!read_member_block(blocks, address, blocks->loaded.block))
        return false;
    blocks->loaded.address = address;
    blocks->loaded.is_dirty = false;
    return true;
}

bool blocks_load(struct blocks *blocks, struct blocks_range range)
{
    if (load_alone(blocks, range)) {
        range_take(range, range_first(range), blocks->loaded.block);
        return true;
    }
    for (unsigned i = 0; i < range_blocks(range); i++) {
        struct staged_block *staged = stage(blocks, range_first(range) + i);
        if (!staged)
            return false;
        range_take(range, range_first(range) + i, staged->after);
    }
    return true;
}

bool blocks_write(struct blocks *blocks, struct blocks_range range)
{
    uint64_t first = range_first(range), end = first + range_blocks(range);
    for (uint64_t address = first; address < end; address++)
        if (!stage(blocks, address))
            return false;
    for (uint64_t address = first; address < end; address++) {
        struct staged_block *staged = journal_find(&blocks->journal, address);
        struct block_part part = range_part(range, address);
        uint8_t *target = staged->after + part.in_block;
        staged->changed |= memcmp(target, range.bytes + part.in_range, part.size) != 0;
        memcpy(target, range.bytes + part.in_range, part.size);
        blocks_lock(blocks);
        groups_note_write(blocks, address, false);
        blocks_unlock(blocks);
    }
    return true;
}

/* Absorbing */

bool blocks_absorb(struct blocks *blocks, struct blocks_range range)
{
    uint64_t address = range_first(range);
    if (!load_alone(blocks, range))
        return false;
    uint8_t block[BLOCK_BYTES];
    struct block_part part = range_part(range, address);
    memcpy(block, blocks->loaded.block, BLOCK_BYTES);
    memcpy(block + part.in_block, range.bytes, part.size);
    if (!l1_write_dirty(blocks, address, block))
        return false;

    blocks_lock(blocks);
    if (!blocks->loaded.is_dirty && !groups_put_data(blocks, address, blocks->loaded.block))
        l2_hold(blocks, address, blocks->loaded.block);
    groups_note_write(blocks, address, true);
    blocks_unlock(blocks);
    blocks->loaded.address = NO_ADDRESS;
    return true;
}

/* Destaging */

/* Under the lock. */
static uint64_t drain_due(const struct blocks *blocks, unsigned eighths_lower)
{
    const struct lines *l1 = &blocks->l1;
    if (l1->dirty_lines == 0)
        return TIME_NEVER;
    if (blocks->drains_all || !blocks_can_absorb(blocks) ||
        l1->dirty_lines * 8 > l1->shape.count * (DRAIN_EIGHTHS_OF_ROOM - eighths_lower) ||
        l1->dirty_blocks * 8 > (size_t)L1_DIRTY_MAX * (DRAIN_EIGHTHS_OF_ROOM - eighths_lower))
        return 0;
    const struct cache_line *oldest = CONTAINER_OF(l1->dirty.next, struct cache_line, dirty_link);
    return oldest->dirty_since_ms +
           blocks->options.destage_ms * (DRAIN_EIGHTHS_OF_AGE - eighths_lower) / 8;
}

uint64_t blocks_destage_due(struct blocks *blocks)
{
    if (!list_is_empty(&blocks->leftovers))
        return 0;
    blocks_lock(blocks);
    uint64_t due = drain_due(blocks, blocks->is_draining);
    blocks_unlock(blocks);
    return due;
}

void blocks_drain(struct blocks *blocks)
{
    blocks->drains_all = true;
}

/* Takes the oldest dirty block off L1's list if it is due. Reads find it until it is applied. */
static uint64_t next_dirty(struct blocks *blocks)
{
    struct lines *l1 = &blocks->l1;
    uint64_t address = NO_ADDRESS;
    blocks_lock(blocks);
    blocks->is_draining =
        l1->dirty_lines > 0 && drain_due(blocks, blocks->is_draining) <= blocks_now(blocks);
    if (blocks->is_draining) {
        struct cache_line *line = CONTAINER_OF(l1->dirty.next, struct cache_line, dirty_link);
        unsigned index = __builtin_ctzll(line->dirty & ~line->destaging);
        lines_set_destaging(l1, line, (uint64_t)1 << index);
        address = line->key * l1->shape.width + index;
    }
    blocks_unlock(blocks);
    return address;
}

/* The members decide: it is used only if their block is still the one that it was to replace. */
static void replay(struct blocks *blocks, uint8_t *block)
{
    const struct block_header *header = block_header(block);
    struct staged_block *staged = header->address < blocks_end(blocks, header->address)
                                      ? stage(blocks, header->address)
                                      : NULL;
    if (!staged || block_header(staged->before)->epoch != header->epoch ||
        block_header(staged->before)->generation != header->generation)
        return;
    overwrite_payload(staged, block);
    blocks_lock(blocks);
    blocks->counts.replayed_blocks++;
    blocks_unlock(blocks);
}

bool blocks_destage(struct blocks *blocks)
{
    if (blocks_room(blocks) == 0)
        return false;
    struct list *node = list_pop_front(&blocks->leftovers);
    if (node) {
        struct leftover *leftover = CONTAINER_OF(node, struct leftover, link);
        replay(blocks, leftover->block);
        free(leftover);
        return true;
    }
    uint64_t address = next_dirty(blocks);
    if (address == NO_ADDRESS)
        return false;
    const struct staged_block *staged = stage(blocks, address);
    if (!staged || !staged->changed) { /* its segment is gone, or L1 has lost it */
        blocks_lock(blocks);
        l1_drop(blocks, address);
        blocks_unlock(blocks);
    }
    return true;
}

/* Committing */

bool blocks_prepare(struct blocks *blocks, struct journal_name *name)
{
    return journal_write(&blocks->journal, name);
}

static void stamp_rows(struct blocks *blocks, uint64_t stamp)
{
    for (size_t i = 0; i < blocks->journal.count; i++)
        if (blocks->journal.blocks[i].changed)
            blocks->rewritten_at[row_stamp(blocks->journal.blocks[i].row)] = stamp;
}

static void renew_copies(struct blocks *blocks, const struct staged_block *staged)
{
    uint64_t address = block_header(staged->after)->address;
    const struct staged_block *parity = journal_parity(&blocks->journal, staged);
    l2_renew(blocks, address, staged->after);
    if (parity)
        groups_renew(blocks, address, staged->after, parity->after);
    l1_renew(blocks, address, staged->after);
}

/* All copies change under one hold of the lock, so that no old one is copied over a new one. */
void blocks_apply(struct blocks *blocks)
{
    struct journal *journal = &blocks->journal;
    blocks_lock(blocks);
    stamp_rows(blocks, UINT64_MAX);
    blocks_unlock(blocks);
    journal_apply(journal);

    blocks_lock(blocks);
    stamp_rows(blocks, ++blocks->clock);
    for (size_t i = 0; i < journal->count; i++) {
        if (journal->blocks[i].changed && !journal->blocks[i].is_parity)
            renew_copies(blocks, &journal->blocks[i]);
    }
    blocks_unlock(blocks);
    journal_discard(journal);
    blocks->loaded.address = NO_ADDRESS;
}
