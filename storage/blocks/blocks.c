#include "storage/blocks/blocks.h"

#include <string.h>

#include "storage/numbers.h"
#include "storage/raid/mend.h"

/* The part of a range that lies in one block. */
struct piece {
    size_t in_block, in_range, size;
};

static uint64_t first_address(struct blocks_range range)
{
    return range.position / BLOCK_PAYLOAD;
}

static unsigned block_count(struct blocks_range range)
{
    return u64_divide_up(range.position + range.size, BLOCK_PAYLOAD) - first_address(range);
}

static struct piece piece_of(struct blocks_range range, unsigned index)
{
    uint64_t block_start = (first_address(range) + index) * BLOCK_PAYLOAD;
    uint64_t start = u64_max(block_start, range.position);
    uint64_t end = u64_min(block_start + BLOCK_PAYLOAD, range.position + range.size);
    return (struct piece){BLOCK_HEADER_BYTES + start - block_start, start - range.position,
                          end - start};
}

static void copy_out(struct blocks_range range, unsigned index, const uint8_t *block)
{
    struct piece piece = piece_of(range, index);
    memcpy(range.bytes + piece.in_range, block + piece.in_block, piece.size);
}

void blocks_init(struct blocks *blocks, struct raid *raid)
{
    blocks->raid = raid;
    blocks->journal.raid = raid;
}

void blocks_destroy(struct blocks *blocks)
{
    journal_discard(&blocks->journal);
}

/* Frees the job. */
static bool finish_job(struct blocks *blocks, struct disk_job *job, struct blocks_range range)
{
    unsigned count = block_count(range);
    bool right = raid_read_end(blocks->raid, job, first_address(range), count);
    for (unsigned i = 0; right && i < count; i++)
        copy_out(range, i, job->buffer + (size_t)i * BLOCK_BYTES);
    disk_job_free(job);
    return right;
}

static void on_read(struct disk_job *job)
{
    struct blocks_read *read = job->context;
    read->done(read, finish_job(read->blocks, job, read->range));
}

void blocks_read(struct blocks *blocks, struct blocks_read *read)
{
    struct disk_job *job =
        raid_read_begin(blocks->raid, first_address(read->range), block_count(read->range));
    if (!job) {
        read->done(read, false);
        return;
    }
    read->blocks = blocks;
    job->done = on_read;
    job->context = read;
    diskq_submit(blocks->raid->queue, job);
}

static bool read_plain(struct blocks *blocks, struct blocks_range range)
{
    struct disk_job *job = raid_read_begin(blocks->raid, first_address(range), block_count(range));
    if (!job)
        return false;
    diskq_run(blocks->raid->queue, job);
    return finish_job(blocks, job, range);
}

static bool read_mended(struct blocks *blocks, struct blocks_range range)
{
    bool whole = true;
    for (unsigned done = 0, count = block_count(range); whole && done < count;) {
        struct raid_place place = raid_locate(blocks->raid, first_address(range) + done);
        struct mended_rows rows = {
            .ring = RING_LOG,
            .first = place.row,
            .count = u64_min(place.run, count - done),
        };
        if (!raid_mend(blocks->raid, &rows, MEND_FOR_READER))
            return false;
        for (unsigned i = 0; whole && i < rows.count; i++, done++) {
            uint8_t *block = mended_block(&rows, place.row + i, place.column);
            whole = block && block_header(block)->address == first_address(range) + done;
            if (whole)
                copy_out(range, done, block);
        }
        mended_rows_free(&rows);
    }
    return whole;
}

bool blocks_read_now(struct blocks *blocks, struct blocks_range range, enum blocks_care care)
{
    return care == BLOCKS_PLAIN ? read_plain(blocks, range) : read_mended(blocks, range);
}

unsigned blocks_room(const struct blocks *blocks)
{
    return journal_room(&blocks->journal);
}

bool blocks_load(struct blocks *blocks, struct blocks_range range)
{
    for (unsigned i = 0; i < block_count(range); i++) {
        struct staged_block *block = journal_stage(&blocks->journal, first_address(range) + i);
        if (!block)
            return false;
        copy_out(range, i, block->after);
    }
    return true;
}

bool blocks_write(struct blocks *blocks, struct blocks_range range)
{
    for (unsigned i = 0; i < block_count(range); i++) {
        struct staged_block *block = journal_stage(&blocks->journal, first_address(range) + i);
        if (!block)
            return false;
        struct piece piece = piece_of(range, i);
        block->changed |=
            memcmp(block->after + piece.in_block, range.bytes + piece.in_range, piece.size) != 0;
        memcpy(block->after + piece.in_block, range.bytes + piece.in_range, piece.size);
    }
    return true;
}

bool blocks_prepare(struct blocks *blocks, struct journal_name *name)
{
    return journal_write(&blocks->journal, name);
}

void blocks_apply(struct blocks *blocks)
{
    journal_apply(&blocks->journal);
}

bool blocks_recover(struct blocks *blocks, struct journal_name name)
{
    return journal_replay(blocks->raid, name);
}
