#include "storage/raid/mend.h"

#include <stdalign.h>
#include <string.h>

/* Sets of columns are bit masks. */
struct mending {
    struct raid *raid;
    struct mended_rows *rows;
    uint32_t absent;                 /* on members that can't be read */
    uint32_t unread[BAND_ROWS_MAX];  /* absent, or unreadable */
    uint32_t rewrite[BAND_ROWS_MAX]; /* to be written back */
};

static uint8_t *block_at(const struct mended_rows *rows, unsigned index, unsigned column)
{
    return rows->job->buffer + ((size_t)column * rows->count + index) * BLOCK_BYTES;
}

static struct disk_request *add_request(struct mending *mending, enum disk_operation operation,
                                        unsigned column, unsigned index, unsigned count)
{
    const struct mended_rows *rows = mending->rows;
    return disk_job_add(rows->job, operation, raid_member(mending->raid, rows->first, column),
                        raid_offset(mending->raid, rows->ring, rows->first + index),
                        block_at(rows, index, column), (size_t)count * BLOCK_BYTES);
}

static uint32_t columns_on(const struct mending *mending, uint32_t members)
{
    uint32_t columns = 0;
    for (unsigned column = 0; column < mending->raid->geometry.members; column++)
        if (members >> raid_member(mending->raid, mending->rows->first, column) & 1)
            columns |= 1U << column;
    return columns;
}

/* Reads some rows of some columns, and returns the columns that failed. */
static uint32_t read_columns(struct mending *mending, enum disk_operation operation,
                             uint32_t columns, unsigned index, unsigned count)
{
    struct disk_job *job = mending->rows->job;
    disk_job_clear(job);
    for (unsigned column = 0; column < mending->raid->geometry.members; column++)
        if (columns >> column & 1)
            add_request(mending, operation, column, index, count);
    diskq_run(mending->raid->queue, job);

    uint32_t failed_members = 0;
    for (size_t i = 0; i < job->count; i++)
        if (job->requests[i].error)
            failed_members |= 1U << job->requests[i].lane;
    return columns_on(mending, failed_members);
}

/* Returns false if a request hung, which makes the buffer unsafe to use. */
static bool read_rows(struct mending *mending, enum disk_operation operation)
{
    struct mended_rows *rows = mending->rows;
    uint32_t readable = raid_members_readable(mending->raid);
    uint32_t failed =
        read_columns(mending, operation, columns_on(mending, readable), 0, rows->count);
    mending->absent = columns_on(mending, ~readable);
    for (unsigned index = 0; index < rows->count && !disk_job_is_haunted(rows->job); index++) {
        mending->unread[index] = mending->absent;
        /* One bad sector fails a whole request, so find out which rows it really affects. */
        if (failed)
            mending->unread[index] |= read_columns(mending, operation, failed, index, 1);
    }
    if (failed)
        mending->absent |= failed & columns_on(mending, ~raid_members_readable(mending->raid));
    return !disk_job_is_haunted(rows->job);
}

static bool is_right(const struct mending *mending, unsigned index, unsigned column, uint8_t *block)
{
    enum ring_id ring = mending->rows->ring;
    uint64_t row = mending->rows->first + index;
    uint64_t address = raid_address(mending->raid, ring, row, column);
    return raid_block_is_right(mending->raid, ring, row, address, block);
}

/* What the rest of the row says that this column should hold. */
static void reconstruct(const struct mending *mending, unsigned index, unsigned column,
                        uint8_t *result)
{
    uint8_t *sources[STORE_MEMBERS_MAX];
    size_t count = 0;
    for (unsigned other = 0; other < mending->raid->geometry.members; other++)
        if (other != column)
            sources[count++] = block_at(mending->rows, index, other);
    block_xor(result, sources, count, BLOCK_BYTES);
}

/*
 * Every data block of the row is intact. If the parity disagrees, either it is wrong, or it knows
 * of a later generation of one block, whose write was lost. Returns the column it has corrected.
 */
static uint32_t reconcile_parity(const struct mending *mending, unsigned index)
{
    alignas(DISK_BUFFER_ALIGNMENT) uint8_t parity[BLOCK_BYTES], candidate[BLOCK_BYTES];
    unsigned columns = mending->raid->columns;
    reconstruct(mending, index, columns, parity);
    if (memcmp(parity, block_at(mending->rows, index, columns), BLOCK_BYTES) == 0)
        return 0;

    for (unsigned column = 0; column < columns; column++) {
        uint8_t *block = block_at(mending->rows, index, column);
        reconstruct(mending, index, column, candidate);
        if (is_right(mending, index, column, candidate) &&
            (int32_t)(block_header(candidate)->generation - block_header(block)->generation) > 0) {
            memcpy(block, candidate, BLOCK_BYTES);
            return 1U << column;
        }
    }
    memcpy(block_at(mending->rows, index, columns), parity, BLOCK_BYTES);
    return 1U << columns;
}

/*
 * Before a crash, the next lap may have begun on rows that the last commit still counts as in use.
 * Their records had been evicted, so this is no damage.
 */
static bool is_overwritten(const struct mending *mending, unsigned index, uint32_t suspects)
{
    const struct raid *raid = mending->raid;
    uint64_t row = mending->rows->first + index;
    uint64_t next_band = (row + raid_rows_left_in_band(raid, row)) * raid->columns;
    for (unsigned column = 0; column < raid->columns; column++) {
        uint8_t *block = block_at(mending->rows, index, column);
        if ((suspects >> column & 1) && block_header(block)->address >= next_band &&
            block_header(block)->ring == mending->rows->ring && block_is_intact(block, raid->salt))
            return true;
    }
    return false;
}

/* Returns whether the row is whole again. */
static bool restore(const struct mending *mending, unsigned index, uint32_t wrong)
{
    if (mending->raid->geometry.members == 1 || __builtin_popcount(wrong) > 1)
        return false;
    unsigned column = __builtin_ctz(wrong);
    uint8_t *block = block_at(mending->rows, index, column);
    reconstruct(mending, index, column, block);
    return column == mending->raid->columns || is_right(mending, index, column, block);
}

static void mend_row(struct mending *mending, unsigned index)
{
    struct raid *raid = mending->raid;
    struct mended_rows *rows = mending->rows;
    uint32_t wrong = mending->unread[index];
    for (unsigned column = 0; column < raid->columns; column++)
        if (!(wrong >> column & 1) &&
            !is_right(mending, index, column, block_at(rows, index, column)))
            wrong |= 1U << column;

    bool overwritten = is_overwritten(mending, index, wrong & ~mending->unread[index]);
    rows->lost[index] = wrong && !restore(mending, index, wrong) ? wrong : 0;
    if (!wrong && raid->geometry.members > 1)
        wrong = reconcile_parity(mending, index);
    mending->rewrite[index] = wrong & ~rows->lost[index] & ~mending->absent;

    if (overwritten || rows->first + index < raid_tail(raid, rows->ring) || raid_is_failed(raid))
        return;
    unsigned repaired = __builtin_popcount(mending->rewrite[index]);
    unsigned unrepairable = __builtin_popcount(rows->lost[index] & ((1U << raid->columns) - 1));
    rows->repaired += repaired;
    rows->unrepairable += unrepairable;
    raid->bad_blocks += repaired + unrepairable;
    raid->repaired_blocks += repaired;
    raid->unrepairable_blocks += unrepairable;
}

/* What can't be reconstructed is blanked, so that nothing stale on the member is ever trusted. */
static void add_rebuilt_column(struct mending *mending, uint64_t *last_row)
{
    struct mended_rows *rows = mending->rows;
    uint32_t target = columns_on(mending, raid_members_in(mending->raid, STORE_MEMBER_REBUILDING));
    if (!(target & mending->absent))
        return;
    unsigned column = __builtin_ctz(target);
    for (unsigned index = 0; index < rows->count; index++)
        if (rows->lost[index] & target)
            memset(block_at(rows, index, column), 0, BLOCK_BYTES);
    add_request(mending, DISK_WRITE, column, 0, rows->count)->context = last_row;
}

static void write_back(struct mending *mending, enum mend_purpose purpose)
{
    struct mended_rows *rows = mending->rows;
    uint64_t last_row = rows->first + rows->count - 1; /* a band is overwritten all at once */
    disk_job_clear(rows->job);
    for (unsigned index = 0; index < rows->count; index++)
        if (mending->rewrite[index])
            add_request(mending, DISK_WRITE, __builtin_ctz(mending->rewrite[index]), index, 1)
                ->context = &last_row;
    if (purpose == MEND_FOR_REBUILD)
        add_rebuilt_column(mending, &last_row);
    if (rows->job->count == 0)
        return;
    raid_rewrite(mending->raid, rows->ring, rows->job);
    mending->raid->mendings++;
}

/* Each hang fails a member, so this tries at most once per member. */
static bool load(struct mending *mending, enum mend_purpose purpose)
{
    struct mended_rows *rows = mending->rows;
    size_t members = mending->raid->geometry.members;
    while ((rows->job = disk_job_new(members + rows->count, members * rows->count * BLOCK_BYTES))) {
        if (read_rows(mending, purpose == MEND_FOR_READER ? DISK_READ : DISK_READ_BACKGROUND))
            return true;
        disk_job_free(rows->job);
    }
    return false;
}

bool raid_mend(struct raid *raid, struct mended_rows *rows, enum mend_purpose purpose)
{
    struct mending mending = {.raid = raid, .rows = rows};
    rows->repaired = rows->unrepairable = 0;
    pthread_mutex_lock(&raid->rewrite_lock);
    bool loaded = load(&mending, purpose);
    if (loaded) {
        for (unsigned index = 0; index < rows->count; index++)
            mend_row(&mending, index);
        write_back(&mending, purpose);
    }
    pthread_mutex_unlock(&raid->rewrite_lock);
    return loaded;
}

uint8_t *mended_block(const struct mended_rows *rows, uint64_t row, unsigned column)
{
    unsigned index = row - rows->first;
    return rows->lost[index] >> column & 1 ? NULL : block_at(rows, index, column);
}

void mended_rows_free(struct mended_rows *rows)
{
    disk_job_free(rows->job);
    rows->job = NULL;
}
