#include "storage/raid/repair.h"

#include <stdalign.h>
#include <string.h>

/* Sets of columns are bit masks. */
struct row_repair {
    struct raid *raid;
    struct repaired_rows *rows;
    uint32_t absent;                 /* on members that can't be read */
    uint32_t unread[BAND_ROWS_MAX];  /* absent, or unreadable */
    uint32_t rewrite[BAND_ROWS_MAX]; /* to be written back */
};

static uint8_t *block_at(const struct repaired_rows *rows, unsigned index, unsigned column)
{
    return rows->job->buffer + ((size_t)column * rows->count + index) * BLOCK_BYTES;
}

static struct disk_request *add_request(struct row_repair *repair, enum disk_operation operation,
                                        unsigned column, unsigned index, unsigned count)
{
    const struct repaired_rows *rows = repair->rows;
    return disk_job_add(rows->job, operation, rows->stripe.members[column],
                        stripe_offset(&rows->stripe, rows->first + index),
                        block_at(rows, index, column), (size_t)count * BLOCK_BYTES);
}

static uint32_t columns_on(const struct row_repair *repair, uint32_t members)
{
    uint32_t columns = 0;
    for (unsigned column = 0; column < repair->rows->stripe.width; column++)
        if (members >> repair->rows->stripe.members[column] & 1)
            columns |= 1U << column;
    return columns;
}

/* Reads some rows of some columns, and returns the columns that failed. */
static uint32_t read_columns(struct row_repair *repair, enum disk_operation operation,
                             uint32_t columns, unsigned index, unsigned count)
{
    struct disk_job *job = repair->rows->job;
    disk_job_clear(job);
    for (unsigned column = 0; column < repair->rows->stripe.width; column++)
        if (columns >> column & 1)
            add_request(repair, operation, column, index, count);
    diskq_run(repair->raid->queue, job);

    uint32_t failed_members = 0;
    for (size_t i = 0; i < job->count; i++)
        if (job->requests[i].error)
            failed_members |= 1U << job->requests[i].lane;
    return columns_on(repair, failed_members);
}

/* Returns false if a request hung, which makes the buffer unsafe to use. */
static bool read_rows(struct row_repair *repair, enum disk_operation operation)
{
    struct repaired_rows *rows = repair->rows;
    uint32_t readable = raid_members_readable(repair->raid);
    uint32_t failed = read_columns(repair, operation, columns_on(repair, readable), 0, rows->count);
    repair->absent = columns_on(repair, ~readable);
    for (unsigned index = 0; index < rows->count && !disk_job_is_still_in_use(rows->job); index++) {
        repair->unread[index] = repair->absent;
        /* One bad sector fails a whole request, so find out which rows it really affects. */
        if (failed)
            repair->unread[index] |= read_columns(repair, operation, failed, index, 1);
    }
    if (failed)
        repair->absent |= failed & columns_on(repair, ~raid_members_readable(repair->raid));
    return !disk_job_is_still_in_use(rows->job);
}

static bool is_right(const struct row_repair *repair, unsigned index, unsigned column,
                     uint8_t *block)
{
    const struct repaired_rows *rows = repair->rows;
    return raid_block_is_right(repair->raid,
                               stripe_address(&rows->stripe, rows->first + index, column), block);
}

/* What the rest of the row says that this column should hold. */
static void reconstruct(const struct row_repair *repair, unsigned index, unsigned column,
                        uint8_t *result)
{
    uint8_t *sources[STORE_MEMBERS_MAX];
    size_t count = 0;
    for (unsigned other = 0; other < repair->rows->stripe.width; other++)
        if (other != column)
            sources[count++] = block_at(repair->rows, index, other);
    block_xor(result, sources, count, BLOCK_BYTES);
}

/*
 * Every data block of the row is intact. If the parity disagrees, either it is wrong, or it knows
 * of a later generation of one block, whose write was lost. Returns the column it has corrected.
 */
static uint32_t reconcile_parity(const struct row_repair *repair, unsigned index)
{
    alignas(DISK_BUFFER_ALIGNMENT) uint8_t parity[BLOCK_BYTES], candidate[BLOCK_BYTES];
    unsigned columns = repair->rows->stripe.columns;
    reconstruct(repair, index, columns, parity);
    if (memcmp(parity, block_at(repair->rows, index, columns), BLOCK_BYTES) == 0)
        return 0;

    for (unsigned column = 0; column < columns; column++) {
        uint8_t *block = block_at(repair->rows, index, column);
        reconstruct(repair, index, column, candidate);
        if (is_right(repair, index, column, candidate) &&
            (int32_t)(block_header(candidate)->generation - block_header(block)->generation) > 0) {
            memcpy(block, candidate, BLOCK_BYTES);
            return 1U << column;
        }
    }
    memcpy(block_at(repair->rows, index, columns), parity, BLOCK_BYTES);
    return 1U << columns;
}

/*
 * A segment's space is used again without waiting for a commit, so a crash can bring back one that
 * has been partly overwritten. Its records had been evicted, so this is no damage.
 */
static bool is_overwritten(const struct row_repair *repair, unsigned index, uint32_t suspects)
{
    const struct repaired_rows *rows = repair->rows;
    for (unsigned column = 0; column < rows->stripe.columns; column++)
        if (suspects >> column & 1 &&
            raid_block_is_overwritten(repair->raid,
                                      stripe_address(&rows->stripe, rows->first + index, column),
                                      block_at(rows, index, column)))
            return true;
    return false;
}

static bool is_in_use(const struct row_repair *repair, unsigned index)
{
    struct raid_place place;
    uint64_t number = stripe_row_number(&repair->rows->stripe, repair->rows->first + index);
    return number >= repair->raid->tails[stream_of(number)] &&
           raid_locate_row(repair->raid, number, &place);
}

/* Returns whether the row is whole again. */
static bool restore(const struct row_repair *repair, unsigned index, uint32_t wrong)
{
    if (repair->rows->stripe.width == 1 || __builtin_popcount(wrong) > 1)
        return false;
    unsigned column = __builtin_ctz(wrong);
    uint8_t *block = block_at(repair->rows, index, column);
    reconstruct(repair, index, column, block);
    return column == repair->rows->stripe.columns || is_right(repair, index, column, block);
}

static void repair_row(struct row_repair *repair, unsigned index)
{
    struct raid *raid = repair->raid;
    struct repaired_rows *rows = repair->rows;
    uint32_t wrong = repair->unread[index];
    for (unsigned column = 0; column < rows->stripe.columns; column++)
        if (!(wrong >> column & 1) &&
            !is_right(repair, index, column, block_at(rows, index, column)))
            wrong |= 1U << column;

    bool overwritten = is_overwritten(repair, index, wrong & ~repair->unread[index]);
    rows->lost[index] = wrong && !restore(repair, index, wrong) ? wrong : 0;
    if (!wrong && rows->stripe.width > 1)
        wrong = reconcile_parity(repair, index);
    repair->rewrite[index] = wrong & ~rows->lost[index] & ~repair->absent;

    if (!wrong || !is_in_use(repair, index) || raid_is_failed(raid))
        return;
    rows->has_lost_rows |= rows->lost[index] != 0;
    if (overwritten)
        return;
    unsigned repaired = __builtin_popcount(repair->rewrite[index]);
    unsigned unrepairable =
        __builtin_popcount(rows->lost[index] & ((1U << rows->stripe.columns) - 1));
    rows->repaired += repaired;
    rows->unrepairable += unrepairable;
    raid->bad_blocks += repaired + unrepairable;
    raid->repaired_blocks += repaired;
    raid->unrepairable_blocks += unrepairable;
}

/* What can't be reconstructed is blanked, so that nothing stale on the member is ever trusted. */
static void add_rebuilt_column(struct row_repair *repair, uint64_t *address)
{
    struct repaired_rows *rows = repair->rows;
    uint32_t target = columns_on(repair, raid_members_in(repair->raid, STORE_MEMBER_REBUILDING));
    if (!(target & repair->absent))
        return;
    unsigned column = __builtin_ctz(target);
    for (unsigned index = 0; index < rows->count; index++)
        if (rows->lost[index] & target)
            memset(block_at(rows, index, column), 0, BLOCK_BYTES);
    add_request(repair, DISK_WRITE, column, 0, rows->count)->context = address;
}

static void write_back(struct row_repair *repair, enum repair_purpose purpose)
{
    struct repaired_rows *rows = repair->rows;
    uint64_t address = rows->stripe.first_address;
    disk_job_clear(rows->job);
    for (unsigned index = 0; index < rows->count; index++)
        if (repair->rewrite[index])
            add_request(repair, DISK_WRITE, __builtin_ctz(repair->rewrite[index]), index, 1)
                ->context = &address;
    if (purpose == REPAIR_FOR_REBUILD)
        add_rebuilt_column(repair, &address);
    if (rows->job->count == 0)
        return;
    raid_rewrite(repair->raid, rows->job);
    repair->raid->repairs++;
}

/* Each hang fails a member, so this tries at most once per member. */
static bool load(struct row_repair *repair, enum repair_purpose purpose)
{
    struct repaired_rows *rows = repair->rows;
    size_t members = repair->rows->stripe.width;
    while ((rows->job = disk_job_new(members + rows->count, members * rows->count * BLOCK_BYTES))) {
        if (read_rows(repair, purpose == REPAIR_FOR_READER ? DISK_READ : DISK_READ_BACKGROUND))
            return true;
        disk_job_free(rows->job);
    }
    return false;
}

/* Those of these members that can read no copy of their label: an outage, not a bad sector. */
static uint32_t find_unreachable(struct raid *raid, uint32_t members)
{
    static const uint64_t copies[] = {LABEL_BLOCK, ROOT_BLOCK + ROOT_SLOT_BLOCKS};
    for (size_t copy = 0; members && copy < sizeof copies / sizeof *copies; copy++) {
        struct disk_job *job = disk_job_new(STORE_MEMBERS_MAX, STORE_MEMBERS_MAX * BLOCK_BYTES);
        if (!job)
            break;
        EACH_SLOT (member, members)
            disk_job_add(job, DISK_READ_BACKGROUND, member, copies[copy] * BLOCK_BYTES,
                         job->buffer + (size_t)member * BLOCK_BYTES, BLOCK_BYTES)
                ->is_uncached = true;
        diskq_run(raid->queue, job);
        for (size_t i = 0; i < job->count; i++)
            if (!job->requests[i].error)
                members &= ~(1U << job->requests[i].lane);
        disk_job_free(job);
    }
    return members;
}

/* A rebuild has no parity to spare, so a row that it can't read now would be lost for good. */
static bool must_postpone(struct row_repair *repair)
{
    struct repaired_rows *rows = repair->rows;
    uint32_t erring = 0;
    for (unsigned index = 0; index < rows->count; index++)
        for (unsigned column = 0; column < repair->rows->stripe.width; column++)
            if ((repair->unread[index] & ~repair->absent) >> column & 1)
                erring |= 1U << rows->stripe.members[column];
    rows->unreachable = find_unreachable(repair->raid, erring);
    return rows->unreachable || (erring && rows->can_retry);
}

bool raid_repair(struct raid *raid, struct repaired_rows *rows, enum repair_purpose purpose)
{
    struct row_repair repair = {.raid = raid, .rows = rows};
    rows->repaired = rows->unrepairable = 0;
    pthread_mutex_lock(&raid->rewrite_lock);
    bool loaded = load(&repair, purpose);
    rows->is_postponed = loaded && purpose == REPAIR_FOR_REBUILD && must_postpone(&repair);
    if (loaded && !rows->is_postponed) {
        for (unsigned index = 0; index < rows->count; index++)
            repair_row(&repair, index);
        write_back(&repair, purpose);
    }
    pthread_mutex_unlock(&raid->rewrite_lock);
    return loaded;
}

uint8_t *repaired_block(const struct repaired_rows *rows, unsigned row, unsigned column)
{
    unsigned index = row - rows->first;
    return rows->lost[index] >> column & 1 ? NULL : block_at(rows, index, column);
}

void repaired_rows_free(struct repaired_rows *rows)
{
    disk_job_free(rows->job);
    rows->job = NULL;
}
