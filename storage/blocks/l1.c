/*
 * L1: small lines in a file, set-associative and LRU. It has a lane of the disk queue, so only
 * workers touch it, and one that fails or hangs is given up like a member.
 *
 * The file is an array of blocks with no directory, since a block says where it belongs. A clean
 * one is a copy of the members'. A dirty one keeps the generation of the block that it is to
 * replace, and is sealed with a salt of this run, by which a replay knows it.
 */
#include <errno.h>

#include "storage/blocks/internal.h"

enum {
    FILLS_MAX = 256, /* under way at once; beyond that, clean blocks are not copied */
    SCAN_BLOCKS = 256,
};

struct l1_fill {
    struct blocks *blocks;
    uint64_t address;
    struct line_place place;
    struct read_stamp began;
    bool is_kept;
};

bool blocks_can_absorb(const struct blocks *blocks)
{
    return blocks->l1.shape.count > 0 &&
           diskq_state(blocks->raid->queue, LANE_L1) == STORE_MEMBER_ONLINE;
}

bool blocks_l1_has_erred(struct blocks *blocks)
{
    struct store_cache_status status;
    blocks_status(blocks, &status);
    return status.l1_damaged_blocks > 0 || (blocks->l1.shape.count > 0 && !status.l1_online);
}

static size_t slot_of(const struct blocks *blocks, struct line_place place)
{
    return lines_slot(&blocks->l1, place.line, place.index);
}

bool l1_find(struct blocks *blocks, uint64_t address, struct l1_spot *spot)
{
    struct line_place place = lines_find_block(&blocks->l1, address);
    if ((!place_is_valid(place) && !place_is_dirty(place)) || !blocks_can_absorb(blocks))
        return false;
    size_t slot = slot_of(blocks, place);
    *spot = (struct l1_spot){address, slot * BLOCK_BYTES, blocks->l1_checks[slot],
                             place_is_dirty(place)};
    lines_use(&blocks->l1, place.line);
    return true;
}

/* Comparing with the check in memory also finds an earlier version of the same block. */
bool l1_is_right(const struct blocks *blocks, struct l1_spot spot, uint8_t *block)
{
    const struct block_header *header = block_header(block);
    return header->check == spot.check && header->address == spot.address &&
           block_is_intact(block, spot.is_dirty ? blocks->dirty_salt : blocks->raid->salt);
}

void l1_drop(struct blocks *blocks, uint64_t address)
{
    struct line_place place = lines_find_block(&blocks->l1, address);
    if (!place.line)
        return;
    if (place_is_dirty(place)) {
        l2_release(blocks, address);
        groups_release(blocks, address);
    }
    place.line->valid &= ~place.bit;
    lines_set_dirty(&blocks->l1, place.line, place.line->dirty & ~place.bit, 0);
}

/* Clean blocks */

static void on_filled(struct disk_job *job)
{
    const struct l1_fill *fill = job->context;
    struct blocks *blocks = fill->blocks;
    blocks_lock(blocks);
    struct line_place place = lines_find_block(&blocks->l1, fill->address);
    if (fill->is_kept && disk_job_succeeded(job) && !place_is_dirty(place) &&
        fill->address != blocks->absorbing &&
        blocks_are_unchanged(blocks, fill->address, fill->began)) {
        blocks->l1_checks[slot_of(blocks, place)] = block_header(job->buffer)->check;
        place.line->valid |= place.bit;
    }
    fill->place.line->transfers--;
    blocks->l1_fills--;
    disk_job_free(job);
    background_end(blocks);
}

/* It is submitted under the lock, so that the lane keeps it ahead of any later dirty version. */
static void start_fill(struct l1_fill fill, const uint8_t *block)
{
    struct blocks *blocks = fill.blocks;
    struct disk_job *job = fill.place.line ? job_with_context(1, 1, sizeof fill) : NULL;
    if (!job)
        return;
    *(struct l1_fill *)job->context = fill;
    memcpy(job->buffer, block, BLOCK_BYTES);
    disk_job_add(job, DISK_WRITE, LANE_L1, slot_of(blocks, fill.place) * BLOCK_BYTES, job->buffer,
                 BLOCK_BYTES);
    fill.place.line->transfers++;
    blocks->l1_fills++;
    background_submit(blocks, job, on_filled);
}

void l1_fill(struct blocks *blocks, uint64_t address, const uint8_t *block)
{
    if (!blocks_can_absorb(blocks) || blocks->l1_fills >= FILLS_MAX || address == blocks->absorbing)
        return;
    struct line_place place = lines_claim_block(&blocks->l1, address, 0);
    if (!place_is_valid(place) && !place_is_dirty(place))
        start_fill((struct l1_fill){blocks, address, place, blocks_read_stamp(blocks), true},
                   block);
}

/* Even the baseline overwrites a dirty block that it won't read again, to spare a replay. */
void l1_renew(struct blocks *blocks, uint64_t address, const uint8_t *block)
{
    struct line_place place = lines_find_block(&blocks->l1, address);
    bool was_dirty = place_is_dirty(place);
    bool is_kept = blocks->options.model != STORE_BLOCKS_BASELINE;
    l1_drop(blocks, address);
    blocks->counts.destaged_blocks += was_dirty;
    if (was_dirty)
        start_fill((struct l1_fill){blocks, address, place, blocks_read_stamp(blocks), is_kept},
                   block);
    else if (is_kept)
        l1_fill(blocks, address, block);
}

/* Reads and writes that wait */

static bool read_spot(struct blocks *blocks, struct l1_spot spot, uint8_t *block)
{
    struct disk_job *job = disk_job_new(1, BLOCK_BYTES);
    if (job)
        disk_job_add(job, DISK_READ, LANE_L1, spot.offset, job->buffer, BLOCK_BYTES);
    bool is_right =
        job && diskq_run(blocks->raid->queue, job) && l1_is_right(blocks, spot, job->buffer);
    if (is_right)
        memcpy(block, job->buffer, BLOCK_BYTES);
    disk_job_free(job);
    return is_right;
}

static bool read_or_drop(struct blocks *blocks, uint64_t address, uint8_t *block, bool *is_dirty,
                         bool wants_clean)
{
    struct l1_spot spot = {0}, now;
    pthread_mutex_lock(&blocks->l1_io_lock);
    blocks_lock(blocks);
    bool is_held = l1_find(blocks, address, &spot) && (spot.is_dirty || wants_clean);
    blocks_unlock(blocks);

    bool is_right = is_held && read_spot(blocks, spot, block);
    if (is_held && !is_right) {
        blocks_lock(blocks);
        /* If it has been evicted or destaged meanwhile, it was never damaged. */
        if (l1_find(blocks, address, &now) && now.check == spot.check) {
            blocks->counts.l1_damaged_blocks++;
            l1_drop(blocks, address);
        }
        blocks_unlock(blocks);
    }
    pthread_mutex_unlock(&blocks->l1_io_lock);
    *is_dirty = is_right && spot.is_dirty;
    return is_right;
}

bool l1_read(struct blocks *blocks, uint64_t address, uint8_t *block, bool *is_dirty)
{
    return read_or_drop(blocks, address, block, is_dirty, true);
}

bool l1_read_dirty(struct blocks *blocks, uint64_t address, uint8_t *block)
{
    bool is_dirty;
    return read_or_drop(blocks, address, block, &is_dirty, false);
}

static struct line_place begin_dirty_write(struct blocks *blocks, uint64_t address)
{
    blocks_lock(blocks);
    struct line_place place = lines_claim_block(&blocks->l1, address, 0);
    if (!place_is_dirty(place) && blocks->l1.dirty_blocks >= L1_DIRTY_MAX)
        place.line = NULL;
    if (place.line) {
        place.line->transfers++;
        place.line->valid &= ~place.bit;
        blocks->absorbing = address;
    }
    blocks_unlock(blocks);
    return place;
}

static bool write_dirty(struct blocks *blocks, uint64_t address, struct disk_job *job)
{
    struct line_place place = begin_dirty_write(blocks, address);
    if (!place.line)
        return false;
    size_t slot = slot_of(blocks, place);
    disk_job_add(job, DISK_WRITE, LANE_L1, slot * BLOCK_BYTES, job->buffer, BLOCK_BYTES);
    bool written = diskq_run(blocks->raid->queue, job);

    blocks_lock(blocks);
    if (written) {
        blocks->l1_checks[slot] = block_header(job->buffer)->check;
        lines_set_dirty(&blocks->l1, place.line, place.line->dirty | place.bit, blocks_now(blocks));
        lines_use(&blocks->l1, place.line);
        blocks->counts.absorbed_writes++;
    }
    place.line->transfers--;
    blocks->absorbing = NO_ADDRESS;
    blocks_unlock(blocks);
    blocks->l1_needs_flush |= written;
    return written;
}

bool l1_write_dirty(struct blocks *blocks, uint64_t address, const uint8_t *block)
{
    struct disk_job *job = disk_job_new(1, BLOCK_BYTES);
    if (!job)
        return false;
    memcpy(job->buffer, block, BLOCK_BYTES);
    block_seal(job->buffer, blocks->dirty_salt);
    pthread_mutex_lock(&blocks->l1_io_lock);
    bool written = write_dirty(blocks, address, job);
    pthread_mutex_unlock(&blocks->l1_io_lock);
    disk_job_free(job);
    return written;
}

static void on_flushed(struct disk_job *job)
{
    struct blocks *blocks = job->context;
    disk_job_free(job);
    blocks_lock(blocks);
    blocks->l1_flushes--;
    background_end(blocks);
}

/* Two at a time at most, so that a slow state directory does not collect workers. */
void blocks_flush_l1(struct blocks *blocks)
{
    if (!blocks->l1_needs_flush)
        return;
    blocks_lock(blocks);
    struct disk_job *job = blocks->l1_flushes < 2 ? disk_job_new(1, 0) : NULL;
    if (job) {
        job->context = blocks;
        disk_job_add(job, DISK_FLUSH, LANE_L1, 0, NULL, 0);
        blocks->l1_needs_flush = false;
        blocks->l1_flushes++;
        background_submit(blocks, job, on_flushed);
    }
    blocks_unlock(blocks);
}

/* Opening */

/* A crash begins a new epoch, so what one start has not replayed no later one will. */
static uint32_t dirty_salt_of(const struct blocks *blocks, const struct epoch *epoch)
{
    return blocks->raid->salt ^ (epoch->id | 1);
}

static size_t collect_leftovers(struct blocks *blocks, const struct disk_request *chunk,
                                uint32_t salt)
{
    size_t count = 0;
    for (uint8_t *block = chunk->data; block < chunk->data + chunk->size; block += BLOCK_BYTES) {
        struct leftover *leftover = block_is_intact(block, salt) ? malloc(sizeof *leftover) : NULL;
        if (leftover) {
            memcpy(leftover->block, block, BLOCK_BYTES);
            list_push_back(&blocks->leftovers, &leftover->link);
            count++;
        }
    }
    return count;
}

static void scan(struct blocks *blocks, uint64_t size, uint32_t salt, uint64_t deadline_ms)
{
    size_t found = 0;
    for (uint64_t slot = 0, slots = size / BLOCK_BYTES;
         slot < slots && found < 2 * L1_DIRTY_MAX && blocks_now(blocks) < deadline_ms;
         slot += SCAN_BLOCKS) {
        size_t bytes = u64_min(SCAN_BLOCKS, slots - slot) * BLOCK_BYTES;
        struct disk_job *job = disk_job_new(1, bytes);
        if (!job)
            return;
        disk_job_add(job, DISK_READ_BACKGROUND, LANE_L1, slot * BLOCK_BYTES, job->buffer, bytes);
        if (diskq_run(blocks->raid->queue, job))
            found += collect_leftovers(blocks, job->requests, salt);
        disk_job_free(job);
    }
}

void blocks_drop_leftovers(struct blocks *blocks)
{
    for (struct list *node; (node = list_pop_front(&blocks->leftovers));)
        free(CONTAINER_OF(node, struct leftover, link));
}

static int make_room(struct blocks *blocks, struct member *file)
{
    const struct store_cache_options *options = &blocks->options;
    struct lines_shape shape = {
        .count = options->l1_size / options->l1_line,
        .ways = options->l1_ways,
        .width = options->l1_line / BLOCK_BYTES,
        .replacement = REPLACE_LRU,
    };
    uint64_t size = shape.count * options->l1_line;
    if (diskq_state(blocks->raid->queue, LANE_L1) != STORE_MEMBER_ONLINE)
        return EIO; /* and the scan's last read may still be using it */
    int error = file->methods->resize ? file->methods->resize(file, size) : ENOTSUP;
    if (error)
        return error;
    blocks->l1_checks = calloc(shape.count * shape.width, sizeof *blocks->l1_checks);
    blocks_lock(blocks);
    bool has_memory = blocks->l1_checks && lines_init(&blocks->l1, shape);
    blocks_unlock(blocks);
    return has_memory ? 0 : ENOMEM;
}

int blocks_open_l1(struct blocks *blocks, const char *path, const struct epoch *crashed,
                   uint64_t deadline_ms)
{
    const struct platform *platform = blocks->platform;
    struct raid *raid = blocks->raid;
    if (blocks->options.model == STORE_BLOCKS_OFF ||
        blocks->options.l1_size < blocks->options.l1_line)
        return 0;
    struct member *file;
    int error = platform->open_member(platform->context, path, MEMBER_CREATE_MAPPED, &file);
    if (error)
        return error;

    blocks->dirty_salt = dirty_salt_of(blocks, &raid->epochs[raid->epoch_count - 1]);
    diskq_attach(raid->queue, LANE_L1, file, STORE_MEMBER_ONLINE);
    if (crashed)
        scan(blocks, file->size, dirty_salt_of(blocks, crashed), deadline_ms);
    error = make_room(blocks, file);
    if (error)
        diskq_attach(raid->queue, LANE_L1, NULL, STORE_MEMBER_MISSING);
    member_release(file);
    return error;
}
