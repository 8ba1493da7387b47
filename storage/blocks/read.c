/* Reads: what memory holds is copied at once, and L1 and the members are asked side by side. */
#include "storage/blocks/internal.h"

#include "storage/raid/repair.h"

enum {
    HINTS_MAX = 1024,    /* under way at once */
    HINT_BLOCKS_MAX = 8, /* of one write */
};

struct l1_plan {
    struct l1_spot spots[RAID_READ_BLOCKS_MAX];
    unsigned count;
};

struct hint {
    struct blocks_read read;
    blocks_extent_fn *extent;
    uint8_t prefix[BLOCKS_PREFIX_MAX];
};

static bool caches_anything(const struct blocks *blocks)
{
    return blocks->l1.shape.count + blocks->l2.shape.count + blocks->groups.shape.count > 0;
}

static bool is_sequential(const struct blocks_read *read)
{
    return range_blocks(read->range) > BLOCKS_CACHED_READ_MAX;
}

/* Planning, under the lock */

static bool take_from_l2(struct blocks_read *read, uint64_t address)
{
    struct blocks *blocks = read->blocks;
    struct line_place place = lines_find_block(&blocks->l2, address);
    if (!place_is_valid(place))
        return false;
    const uint8_t *block = lines_block(&blocks->l2, place.line, place.index);
    bool is_first = address == range_first(read->range);
    range_take(read->range, address, block);
    if (is_first && read->is_grouped)
        groups_put_data(blocks, address, block);
    if (read->is_internal)
        return true;
    if (is_first || place.index == 0)
        lines_use(&blocks->l2, place.line);
    if (blocks->options.model == STORE_BLOCKS_MODEL1)
        l1_fill(blocks, address, block);
    return true;
}

/* Returns the counter of the place that has the block. */
static uint64_t *plan_block(struct blocks_read *read, uint64_t address, struct l1_plan *l1)
{
    struct blocks *blocks = read->blocks;
    struct l1_spot *spot = &l1->spots[l1->count];
    bool is_in_l1 = l1_find(blocks, address, spot), is_dirty = is_in_l1 && spot->is_dirty;
    bool may_be_cached = !is_dirty && !is_sequential(read);

    const uint8_t *grouped = may_be_cached ? groups_find_data(blocks, address) : NULL;
    if (grouped) {
        range_take(read->range, address, grouped);
        return &blocks->counts.group1_hits;
    }
    if (is_dirty || (is_in_l1 && may_be_cached)) {
        l1->count++;
        return &blocks->counts.l1_hits;
    }
    if (may_be_cached && take_from_l2(read, address))
        return &blocks->counts.l2_hits;

    if (read->missing == 0)
        read->first_missing = address;
    read->missing = address + 1 - read->first_missing;
    return is_sequential(read) ? &blocks->counts.bypassed_blocks : &blocks->counts.misses;
}

static void plan(struct blocks_read *read, struct l1_plan *l1)
{
    struct blocks *blocks = read->blocks;
    uint64_t first = range_first(read->range), end = first + range_blocks(read->range);
    blocks_lock(blocks);
    read->began = blocks_read_stamp(blocks);
    read->is_grouped = read->may_update && groups_admit(blocks, first);
    for (uint64_t address = first; address < end; address++)
        *plan_block(read, address, l1) += !read->is_internal;
    blocks->counts.group2_reads += read->missing > 0 && !read->is_grouped && !read->is_internal;
    blocks_unlock(blocks);
}

static struct disk_job *l1_job_new(const struct l1_plan *l1)
{
    struct disk_job *job = job_with_context(l1->count, l1->count, l1->count * sizeof *l1->spots);
    for (size_t i = 0; job && i < l1->count; i++) {
        struct l1_spot *spot = (struct l1_spot *)job->context + i;
        *spot = l1->spots[i];
        disk_job_add(job, DISK_READ, LANE_L1, spot->offset, job->buffer + i * BLOCK_BYTES,
                     BLOCK_BYTES)
            ->context = spot;
    }
    return job;
}

/* Makes the jobs that are needed, if any. Returns false when memory is short. */
static bool begin(struct blocks *blocks, struct blocks_read *read)
{
    struct l1_plan l1;
    l1.count = 0;
    read->blocks = blocks;
    if (caches_anything(blocks)) {
        plan(read, &l1);
    } else {
        read->first_missing = range_first(read->range);
        read->missing = range_blocks(read->range);
    }
    if (l1.count > 0 && !(read->from_l1 = l1_job_new(&l1)))
        return false;
    if (read->missing == 0 ||
        (read->from_members = raid_read_begin(blocks->raid, read->first_missing, read->missing)))
        return true;
    disk_job_free(read->from_l1);
    return false;
}

/* Finishing */

/* What the page cache has answered, it will answer again: a copy would only cost time and room. */
static bool is_worth_staging(const struct blocks_read *read)
{
    const struct store_cache_options *options = &read->blocks->options;
    if (options->model == STORE_BLOCKS_OFF || options->staging == STORE_STAGE_OFF ||
        read->is_internal || is_sequential(read) ||
        (read->is_grouped && range_blocks(read->range) == 1))
        return false;
    bool has_waited = options->staging == STORE_STAGE_ALWAYS;
    for (size_t i = 0; i < read->from_members->count; i++)
        has_waited |= read->from_members->requests[i].has_waited;
    return has_waited;
}

static void offer_to_group(struct blocks_read *read, uint64_t address, const uint8_t *block)
{
    if (!read->is_grouped || address != range_first(read->range))
        return;
    blocks_lock(read->blocks);
    if (blocks_are_unchanged(read->blocks, address, read->began))
        groups_put_data(read->blocks, address, block);
    blocks_unlock(read->blocks);
}

static void keep(struct blocks_read *read, const uint8_t *bytes)
{
    struct blocks *blocks = read->blocks;
    blocks_lock(blocks);
    l2_admit(blocks, read->first_missing, read->missing, bytes, read->began);
    for (size_t i = 0; blocks->options.model == STORE_BLOCKS_MODEL1 && i < read->missing; i++)
        if (blocks_are_unchanged(blocks, read->first_missing + i, read->began))
            l1_fill(blocks, read->first_missing + i, bytes + i * BLOCK_BYTES);
    blocks_unlock(blocks);
}

static bool take_from_members(struct blocks_read *read)
{
    struct disk_job *job = read->from_members;
    if (!raid_read_end(read->blocks->raid, job, read->first_missing, read->missing))
        return false;
    for (size_t i = 0; i < read->missing; i++)
        range_take(read->range, read->first_missing + i, job->buffer + i * BLOCK_BYTES);
    offer_to_group(read, read->first_missing, job->buffer);
    if (is_worth_staging(read))
        keep(read, job->buffer);
    return true;
}

static bool take_from_l1(struct blocks_read *read)
{
    for (size_t i = 0; i < read->from_l1->count; i++) {
        const struct disk_request *request = &read->from_l1->requests[i];
        const struct l1_spot *spot = request->context;
        if (request->error || !l1_is_right(read->blocks, *spot, request->data))
            return false;
        range_take(read->range, spot->address, request->data);
        if (!spot->is_dirty)
            offer_to_group(read, spot->address, request->data);
    }
    return true;
}

/* L1 comes last, as its dirty blocks may lie amid those from the members. Frees the jobs. */
static bool finish(struct blocks_read *read)
{
    bool is_right =
        (!read->from_members || take_from_members(read)) && (!read->from_l1 || take_from_l1(read));
    disk_job_free(read->from_members);
    disk_job_free(read->from_l1);
    return is_right;
}

/* Reads that never wait */

static void count_off(struct blocks_read *read)
{
    if (--read->unfinished == 0)
        read->done(read, finish(read));
}

static void on_job_done(struct disk_job *job)
{
    count_off(job->context);
}

static void submit(struct blocks_read *read, struct disk_job *job)
{
    if (!job)
        return;
    job->done = on_job_done;
    job->context = read;
    read->unfinished++;
    diskq_submit(read->blocks->raid->queue, job);
}

void blocks_read(struct blocks *blocks, struct blocks_read *read)
{
    if (!begin(blocks, read)) {
        read->done(read, false);
        return;
    }
    read->unfinished = 1;
    submit(read, read->from_members);
    submit(read, read->from_l1);
    if (read->is_grouped) {
        uint64_t first = range_first(read->range);
        blocks_lock(blocks);
        groups_load_parity(blocks, first, read->missing == 0 || read->first_missing > first);
        blocks_unlock(blocks);
    }
    count_off(read);
}

/* Hints */

static void on_hint_read(struct blocks_read *read, bool succeeded)
{
    struct hint *hint = CONTAINER_OF(read, struct hint, read);
    struct blocks *blocks = read->blocks;
    if (succeeded && hint->extent) {
        struct blocks_range write = {read->range.position, hint->extent(hint->prefix), NULL};
        for (unsigned i = 1; i < u64_min(range_blocks(write), HINT_BLOCKS_MAX); i++)
            blocks_expect(blocks, (range_first(write) + i) * BLOCK_PAYLOAD, 1, NULL);
    }
    free(hint);
    blocks_lock(blocks);
    blocks->hints--;
    background_end(blocks);
}

void blocks_expect(struct blocks *blocks, uint64_t position, size_t prefix,
                   blocks_extent_fn *extent)
{
    assert(prefix >= 1 && prefix <= BLOCKS_PREFIX_MAX);
    if (blocks->groups.shape.count == 0 ||
        position + prefix > blocks_end(blocks, position / BLOCK_PAYLOAD) * BLOCK_PAYLOAD)
        return;
    blocks_lock(blocks);
    bool has_room = blocks->hints < HINTS_MAX && groups_admit(blocks, position / BLOCK_PAYLOAD);
    struct hint *hint = has_room ? malloc(sizeof *hint) : NULL;
    blocks->hints += hint != NULL;
    blocks->background += hint != NULL;
    blocks_unlock(blocks);
    if (!hint)
        return;
    hint->extent = extent;
    hint->read = (struct blocks_read){
        .range = {position, prefix, hint->prefix},
        .may_update = true,
        .done = on_hint_read,
        .is_internal = true,
    };
    blocks_read(blocks, &hint->read);
}

/* Reads that wait */

static bool read_plain(struct blocks *blocks, struct blocks_range range)
{
    struct blocks_read read = {.range = range, .is_internal = true};
    if (!begin(blocks, &read))
        return false;
    if (read.from_members)
        diskq_run(blocks->raid->queue, read.from_members);
    if (read.from_l1)
        diskq_run(blocks->raid->queue, read.from_l1);
    return finish(&read);
}

static bool read_repaired(struct blocks *blocks, struct blocks_range range)
{
    bool whole = true;
    uint64_t address = range_first(range), end = address + range_blocks(range);
    while (whole && address < end) {
        struct raid_place place;
        if (!raid_locate(blocks->raid, address, &place))
            return false;
        struct repaired_rows rows = {
            .stripe = place.stripe,
            .first = place.row,
            .count = u64_min(place.run, end - address),
        };
        if (!raid_repair(blocks->raid, &rows, REPAIR_FOR_READER))
            return false;
        for (unsigned i = 0; whole && i < rows.count; i++, address++) {
            const uint8_t *block = repaired_block(&rows, place.row + i, place.column);
            whole = block != NULL;
            if (whole)
                range_take(range, address, block);
        }
        repaired_rows_free(&rows);
    }
    return whole;
}

/* Something was wrong with an ordinary read, so no clean copy is trusted again. */
static void drop_clean_copies(struct blocks *blocks, uint64_t address)
{
    blocks_lock(blocks);
    if (!place_is_dirty(lines_find_block(&blocks->l1, address)))
        l1_drop(blocks, address);
    l2_drop(blocks, address);
    groups_drop(blocks, address);
    blocks_unlock(blocks);
}

bool blocks_read_now(struct blocks *blocks, struct blocks_range range, enum blocks_care care)
{
    if (care == BLOCKS_PLAIN)
        return read_plain(blocks, range);
    bool whole = read_repaired(blocks, range);
    uint8_t block[BLOCK_BYTES];
    for (unsigned i = 0; i < range_blocks(range); i++) {
        drop_clean_copies(blocks, range_first(range) + i);
        if (whole && l1_read_dirty(blocks, range_first(range) + i, block))
            range_take(range, range_first(range) + i, block);
    }
    return whole;
}

bool read_member_block(struct blocks *blocks, uint64_t address, uint8_t *block)
{
    struct raid *raid = blocks->raid;
    struct disk_job *job = raid_read_begin(raid, address, 1);
    bool is_right = job && diskq_run(raid->queue, job) && raid_read_end(raid, job, address, 1);
    if (is_right)
        memcpy(block, job->buffer, BLOCK_BYTES);
    disk_job_free(job);
    return is_right;
}
