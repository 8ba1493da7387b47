#include "storage/raid/journal.h"

#include <stdalign.h>
#include <string.h>

#include "storage/raid/repair.h"

/* The first block of a member's journal. The blocks that it lists follow it. */
struct journal_header {
    uint32_t check; /* as a block's */
    uint32_t count;
    uint64_t id;
    struct journal_entry {
        uint64_t row;
        uint32_t crc;
        uint32_t member;
    } entries[JOURNAL_BLOCKS_MAX];
};

static_assert(sizeof(struct journal_header) == BLOCK_BYTES, "format 1");

static uint64_t slot_offset(const struct raid *raid, uint64_t slot)
{
    return (JOURNAL_BLOCK + slot * raid->geometry.journal_blocks) * BLOCK_BYTES;
}

static bool has_parity(const struct raid *raid)
{
    return raid->geometry.members > 1;
}

/* At worst, every data block or every parity block is on one member. */
unsigned journal_room(const struct journal *journal)
{
    unsigned room = journal->raid->geometry.journal_blocks - 1;
    for (size_t i = 0; i < journal->count; i++)
        room -= journal->blocks[i].column < journal->raid->columns;
    return room;
}

static struct staged_block *find(struct journal *journal, uint64_t row, unsigned column)
{
    for (size_t i = 0; i < journal->count; i++)
        if (journal->blocks[i].row == row && journal->blocks[i].column == column)
            return &journal->blocks[i];
    return NULL;
}

struct staged_block *journal_find(struct journal *journal, uint64_t address)
{
    for (struct staged_block *block = journal->blocks; block < journal->blocks + journal->count;
         block++)
        if (block->column < journal->raid->columns && block->address == address)
            return block;
    return NULL;
}

struct staged_block *journal_parity(struct journal *journal, const struct staged_block *block)
{
    return find(journal, block->row, journal->raid->columns);
}

static struct staged_block *add(struct journal *journal, uint64_t row, unsigned column,
                                const uint8_t *bytes)
{
    uint8_t *copies = bytes ? aligned_alloc(DISK_BUFFER_ALIGNMENT, 2 * BLOCK_BYTES) : NULL;
    if (!copies)
        return NULL;
    memcpy(copies, bytes, BLOCK_BYTES);
    memcpy(copies + BLOCK_BYTES, bytes, BLOCK_BYTES);
    struct staged_block *block = &journal->blocks[journal->count++];
    *block = (struct staged_block){block_header(copies)->address, row, column, false, copies,
                                   copies + BLOCK_BYTES};
    return block;
}

static bool needs_parity(struct journal *journal, uint64_t row)
{
    return has_parity(journal->raid) && !find(journal, row, journal->raid->columns);
}

static struct staged_block *add_pair(struct journal *journal, struct raid_place place,
                                     const uint8_t *data, const uint8_t *parity)
{
    struct staged_block *block = add(journal, place.row, place.column, data);
    if (!block || !needs_parity(journal, place.row) ||
        add(journal, place.row, journal->raid->columns, parity))
        return block;
    free(block->before);
    journal->count--;
    return NULL;
}

/* Points `block` at where it will be read to. Returns false if its member can't be read. */
static bool add_read(const struct raid *raid, struct disk_job *job, uint64_t row, unsigned column,
                     const uint8_t **block)
{
    unsigned member = raid_member(raid, row, column);
    *block = disk_job_add(job, DISK_READ, member, raid_offset(raid, RING_LOG, row),
                          job->buffer + job->count * BLOCK_BYTES, BLOCK_BYTES)
                 ->data;
    return diskq_state(raid->queue, member) == STORE_MEMBER_ONLINE;
}

static struct staged_block *stage_directly(struct journal *journal, struct raid_place place,
                                           uint64_t address, struct known_blocks known)
{
    struct raid *raid = journal->raid;
    bool reads_data = !known.data, reads_parity = !known.parity && needs_parity(journal, place.row);
    if (!reads_data && !reads_parity)
        return add_pair(journal, place, known.data, known.parity);

    struct disk_job *job = disk_job_new(2, 2 * BLOCK_BYTES);
    struct staged_block *block = NULL;
    if (job && (!reads_data || add_read(raid, job, place.row, place.column, &known.data)) &&
        (!reads_parity || add_read(raid, job, place.row, raid->columns, &known.parity)) &&
        diskq_run(raid->queue, job) &&
        (!reads_data || raid_block_is_right(raid, RING_LOG, place.row, address, job->buffer)))
        block = add_pair(journal, place, known.data, known.parity);
    disk_job_free(job);
    return block;
}

static struct staged_block *stage_by_repair(struct journal *journal, struct raid_place place)
{
    struct raid *raid = journal->raid;
    struct repaired_rows rows = {.ring = RING_LOG, .first = place.row, .count = 1};
    if (!raid_repair(raid, &rows, REPAIR_FOR_READER))
        return NULL;
    struct staged_block *block =
        add_pair(journal, place, repaired_block(&rows, place.row, place.column),
                 has_parity(raid) ? repaired_block(&rows, place.row, raid->columns) : NULL);
    repaired_rows_free(&rows);
    return block;
}

struct staged_block *journal_stage(struct journal *journal, uint64_t address,
                                   struct known_blocks known)
{
    struct raid_place place = raid_locate(journal->raid, address);
    if (place.row < raid_tail(journal->raid, RING_LOG))
        return NULL;
    struct staged_block *block = find(journal, place.row, place.column);
    if (block || journal_room(journal) == 0)
        return block;
    block = stage_directly(journal, place, address, known);
    return block ? block : stage_by_repair(journal, place);
}

/* New parity = old parity + old data + new data. */
static void seal_change(struct journal *journal, struct staged_block *block)
{
    struct raid *raid = journal->raid;
    block_header(block->after)->generation++;
    block_seal(block->after, raid->salt);
    raid->small_writes++;
    if (!has_parity(raid))
        return;
    struct staged_block *parity = journal_parity(journal, block);
    alignas(DISK_BUFFER_ALIGNMENT) uint8_t sum[BLOCK_BYTES];
    block_xor(sum, (uint8_t *[]){parity->after, block->before, block->after}, 3, BLOCK_BYTES);
    memcpy(parity->after, sum, BLOCK_BYTES);
    parity->changed = true;
}

/* Lays out one member's journal at `start`, and returns its size. */
static size_t lay_out(struct journal *journal, unsigned member, uint64_t id, uint8_t *start)
{
    struct journal_header *header = (struct journal_header *)start;
    *header = (struct journal_header){.id = id};
    for (size_t i = 0; i < journal->count; i++) {
        const struct staged_block *block = &journal->blocks[i];
        if (!block->changed || raid_member(journal->raid, block->row, block->column) != member)
            continue;
        header->entries[header->count++] =
            (struct journal_entry){block->row, crc32c(block->after, BLOCK_BYTES), member};
        memcpy(start + (size_t)header->count * BLOCK_BYTES, block->after, BLOCK_BYTES);
    }
    block_seal(start, journal->raid->salt);
    return header->count ? ((size_t)header->count + 1) * BLOCK_BYTES : 0;
}

bool journal_write(struct journal *journal, struct journal_name *name)
{
    struct raid *raid = journal->raid;
    bool changed = false;
    for (size_t i = 0; i < journal->count; i++) {
        if (journal->blocks[i].changed && journal->blocks[i].column < raid->columns) {
            seal_change(journal, &journal->blocks[i]);
            changed = true;
        }
    }
    if (!changed) {
        name->id = 0;
        return true;
    }

    size_t blocks = journal->count + raid->geometry.members;
    journal->job = disk_job_new(blocks, blocks * BLOCK_BYTES);
    if (!journal->job)
        return false;
    uint8_t *next = journal->job->buffer;
    for (unsigned member = 0; member < raid->geometry.members; member++) {
        size_t size = lay_out(journal, member, name->id, next);
        if (size > 0)
            disk_job_add(journal->job, DISK_WRITE, member, slot_offset(raid, name->slot), next,
                         size);
        next += size;
    }
    diskq_run(raid->queue, journal->job);
    return true;
}

/* Adds the in-place writes of the member's journal that lies at `start`. */
static void add_writes(const struct raid *raid, struct disk_job *job, unsigned member,
                       uint8_t *start)
{
    struct journal_header *header = (struct journal_header *)start;
    for (size_t i = 0; i < header->count; i++) {
        struct journal_entry *entry = &header->entries[i];
        uint8_t *block = start + (i + 1) * BLOCK_BYTES;
        if (entry->member == member && entry->crc == crc32c(block, BLOCK_BYTES))
            disk_job_add(job, DISK_WRITE, member, raid_offset(raid, RING_LOG, entry->row), block,
                         BLOCK_BYTES)
                ->context = &entry->row;
    }
}

void journal_apply(struct journal *journal)
{
    struct disk_job *job = journal->job;
    if (!job)
        return;
    struct disk_request written[STORE_MEMBERS_MAX];
    size_t count = job->count;
    memcpy(written, job->requests, count * sizeof *written);
    disk_job_clear(job);
    for (size_t i = 0; i < count; i++)
        add_writes(journal->raid, job, written[i].lane, written[i].data);
    pthread_mutex_lock(&journal->raid->rewrite_lock);
    raid_rewrite(journal->raid, RING_LOG, job);
    pthread_mutex_unlock(&journal->raid->rewrite_lock);
}

void journal_discard(struct journal *journal)
{
    while (journal->count > 0)
        free(journal->blocks[--journal->count].before);
    disk_job_free(journal->job);
    journal->job = NULL;
}

bool journal_replay(struct raid *raid, struct journal_name name)
{
    size_t blocks = raid->geometry.journal_blocks;
    for (unsigned member = 0; name.id != 0 && member < raid->geometry.members; member++) {
        struct disk_job *job = disk_job_new(blocks, blocks * BLOCK_BYTES);
        if (!job)
            return false;
        const struct journal_header *header = (struct journal_header *)job->buffer;
        disk_job_add(job, DISK_READ, member, slot_offset(raid, name.slot), job->buffer,
                     blocks * BLOCK_BYTES);
        if (diskq_run(raid->queue, job) && block_is_intact(job->buffer, raid->salt) &&
            header->id == name.id && header->count < blocks) {
            disk_job_clear(job);
            add_writes(raid, job, member, job->buffer);
            raid_rewrite(raid, RING_LOG, job);
        }
        disk_job_free(job);
    }
    return true;
}
