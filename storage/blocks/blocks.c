/* Opening and closing the block layer, and what all its parts share. */
#include "storage/blocks/internal.h"

void blocks_init(struct blocks *blocks, struct raid *raid)
{
    *blocks = (struct blocks){
        .raid = raid,
        .journal.raid = raid,
        .absorbing = NO_ADDRESS,
        .loaded.address = NO_ADDRESS,
    };
    pthread_mutex_init(&blocks->lock, NULL);
    pthread_mutex_init(&blocks->l1_io_lock, NULL);
    pthread_cond_init(&blocks->quiet, NULL);
    list_init(&blocks->leftovers);
}

void blocks_close(struct blocks *blocks)
{
    journal_discard(&blocks->journal);
    blocks_drop_leftovers(blocks);
    blocks->loaded.address = NO_ADDRESS;
    blocks->is_draining = blocks->l1_needs_flush = false;
    pthread_mutex_lock(&blocks->lock);
    lines_destroy(&blocks->l1);
    lines_destroy(&blocks->l2);
    lines_destroy(&blocks->groups);
    blocks->l1 = blocks->l2 = blocks->groups = (struct lines){0};
    pthread_mutex_unlock(&blocks->lock);
    free(blocks->l1_checks);
    blocks->l1_checks = NULL;
}

void blocks_destroy(struct blocks *blocks)
{
    blocks_close(blocks);
    pthread_cond_destroy(&blocks->quiet);
    pthread_mutex_destroy(&blocks->l1_io_lock);
    pthread_mutex_destroy(&blocks->lock);
}

static bool is_line_size(uint64_t bytes)
{
    return bytes > 0 && bytes % BLOCK_BYTES == 0 && bytes <= LINE_BLOCKS_MAX * BLOCK_BYTES;
}

const char *blocks_options_fault(const struct store_cache_options *options)
{
    if (options->l1_size > STORE_CACHE_BYTES_MAX || options->l2_size > STORE_CACHE_BYTES_MAX)
        return "a level of the block cache can have at most 4G";
    if (options->model != STORE_BLOCKS_OFF &&
        (!is_line_size(options->l1_line) || !is_line_size(options->l2_line)))
        return "a line of the block cache must be a multiple of 4K, and at most 256K";
    return NULL;
}

bool blocks_open(struct blocks *blocks, const struct platform *platform,
                 const struct store_cache_options *options)
{
    blocks->platform = platform;
    blocks->options = *options;

    struct lines_shape groups = groups_shape(options, __builtin_popcount(blocks->raid->members));
    struct lines_shape l2 = {.replacement = REPLACE_LFU, .is_in_memory = true};
    if (options->model != STORE_BLOCKS_OFF) {
        l2.width = options->l2_line / BLOCK_BYTES;
        l2.count = (options->l2_size / BLOCK_BYTES - groups.count * groups.width) / l2.width;
    }
    return lines_init(&blocks->groups, groups) && lines_init(&blocks->l2, l2);
}

void blocks_lock(struct blocks *blocks)
{
    pthread_mutex_lock(&blocks->lock);
    blocks->l1.era = blocks->l2.era = blocks->raid->repaired_blocks;
    /* Parity has no check of its own, so a rebuild too may have corrected it unnoticed. */
    blocks->groups.era = blocks->raid->repairs;
}

void blocks_unlock(struct blocks *blocks)
{
    pthread_mutex_unlock(&blocks->lock);
}

struct read_stamp blocks_read_stamp(const struct blocks *blocks)
{
    return (struct read_stamp){blocks->clock, blocks->groups.era};
}

bool blocks_are_unchanged(const struct blocks *blocks, uint64_t address, struct read_stamp since)
{
    uint64_t row = blocks_row(blocks, address);
    return row != NO_ADDRESS && since.repairs == blocks->groups.era &&
           blocks->rewritten_at[row_stamp(row)] <= since.clock;
}

struct disk_job *job_with_context(size_t requests, size_t blocks, size_t size)
{
    struct disk_job *job = disk_job_new(requests, blocks * BLOCK_BYTES + size);
    if (job)
        job->context = job->buffer + blocks * BLOCK_BYTES;
    return job;
}

void background_submit(struct blocks *blocks, struct disk_job *job,
                       void (*done)(struct disk_job *job))
{
    blocks->background++;
    job->done = done;
    diskq_submit(blocks->raid->queue, job);
}

void background_end(struct blocks *blocks)
{
    if (--blocks->background == 0)
        pthread_cond_broadcast(&blocks->quiet);
    blocks_unlock(blocks);
}

void blocks_quiesce(struct blocks *blocks)
{
    if (blocks->platform && !blocks->platform->threaded)
        while (blocks->background > 0)
            diskq_step(blocks->raid->queue);
    pthread_mutex_lock(&blocks->lock);
    while (blocks->background > 0)
        pthread_cond_wait(&blocks->quiet, &blocks->lock);
    pthread_mutex_unlock(&blocks->lock);
}

void blocks_status(struct blocks *blocks, struct store_cache_status *status)
{
    pthread_mutex_lock(&blocks->lock);
    *status = blocks->counts;
    status->l1_dirty_blocks = blocks->l1.dirty_blocks;
    status->l1_online = blocks_can_absorb(blocks);
    pthread_mutex_unlock(&blocks->lock);
}
