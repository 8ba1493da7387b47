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

static_assert(sizeof(struct journal_header) == BLOCK_BYTES, "formats 1 and 2");

static uint64_t slot_offset(const struct raid *raid, uint64_t slot)
{
    return (JOURNAL_BLOCK + slot * raid->geometry.journal_blocks) * BLOCK_BYTES;
}

/* At worst, every data block or every parity block is on one member. */
unsigned journal_room(const struct journal *journal)
{
    unsigned room = journal->raid->geometry.journal_blocks - 1;
    for (size_t i = 0; i < journal->count; i++)
        room -= !journal->blocks[i].is_parity;
    return room;
}

struct staged_block *journal_find(struct journal *journal, uint64_t address)
{
    for (size_t i = 0; i < journal->count; i++)
        if (!journal->blocks[i].is_parity && journal->blocks[i].address == address)
            return &journal->blocks[i];
    return NULL;
}

static struct staged_block *find_parity(struct journal *journal, uint64_t row)
{
    for (size_t i = 0; i < journal->count; i++)
        if (journal->blocks[i].is_parity && journal->blocks[i].row == row)
            return &journal->blocks[i];
    return NULL;
}

struct staged_block *journal_parity(struct journal *journal, const struct staged_block *block)
{
    return find_parity(journal, block->row);
}

static struct staged_block *add(struct journal *journal, const struct raid_place *place,
                                unsigned column, const uint8_t *bytes)
{
    uint8_t *copies = bytes ? aligned_alloc(DISK_BUFFER_ALIGNMENT, 2 * BLOCK_BYTES) : NULL;
    if (!copies)
        return NULL;
    memcpy(copies, bytes, BLOCK_BYTES);
    memcpy(copies + BLOCK_BYTES, bytes, BLOCK_BYTES);
    struct staged_block *block = &journal->blocks[journal->count++];
    *block = (struct staged_block){
        .address = block_header(copies)->address,
        .row = stripe_row_number(&place->stripe, place->row),
        .member = place->stripe.members[column],
        .is_parity = column == place->stripe.columns,
        .before = copies,
        .after = copies + BLOCK_BYTES,
    };
    return block;
}

static bool needs_parity(struct journal *journal, const struct raid_place *place)
{
    return place->stripe.width > 1 &&
           !find_parity(journal, stripe_row_number(&place->stripe, place->row));
}

static struct staged_block *add_pair(struct journal *journal, const struct raid_place *place,
                                     const uint8_t *data, const uint8_t *parity)
{
    struct staged_block *block = add(journal, place, place->column, data);
    if (!block || !needs_parity(journal, place) ||
        add(journal, place, place->stripe.columns, parity))
        return block;
    free(block->before);
    journal->count--;
    return NULL;
}

/* Points `block` at where it will be read to. Returns false if its member can't be read. */
static bool add_read(const struct raid *raid, struct disk_job *job, const struct raid_place *place,
                     unsigned column, const uint8_t **block)
{
    unsigned member = place->stripe.members[column];
    *block = disk_job_add(job, DISK_READ, member, stripe_offset(&place->stripe, place->row),
                          job->buffer + job->count * BLOCK_BYTES, BLOCK_BYTES)
                 ->data;
    return diskq_state(raid->queue, member) == STORE_MEMBER_ONLINE;
}

static struct staged_block *stage_directly(struct journal *journal, const struct raid_place *place,
                                           uint64_t address, struct known_blocks known)
{
    struct raid *raid = journal->raid;
    bool reads_data = !known.data, reads_parity = !known.parity && needs_parity(journal, place);
    if (!reads_data && !reads_parity)
        return add_pair(journal, place, known.data, known.parity);

    struct disk_job *job = disk_job_new(2, 2 * BLOCK_BYTES);
    struct staged_block *block = NULL;
    if (job && (!reads_data || add_read(raid, job, place, place->column, &known.data)) &&
        (!reads_parity || add_read(raid, job, place, place->stripe.columns, &known.parity)) &&
        diskq_run(raid->queue, job) &&
        (!reads_data || raid_block_is_right(raid, address, job->buffer)))
        block = add_pair(journal, place, known.data, known.parity);
    disk_job_free(job);
    return block;
}

static struct staged_block *stage_by_repair(struct journal *journal, const struct raid_place *place)
{
    const struct stripe *stripe = &place->stripe;
    struct repaired_rows rows = {.stripe = *stripe, .first = place->row, .count = 1};
    if (!raid_repair(journal->raid, &rows, REPAIR_FOR_READER))
        return NULL;
    struct staged_block *block =
        add_pair(journal, place, repaired_block(&rows, place->row, place->column),
                 stripe->width > 1 ? repaired_block(&rows, place->row, stripe->columns) : NULL);
    repaired_rows_free(&rows);
    return block;
}

struct staged_block *journal_stage(struct journal *journal, uint64_t address,
                                   struct known_blocks known)
{
    struct raid_place place;
    if (!raid_locate(journal->raid, address, &place))
        return NULL;
    struct staged_block *block = journal_find(journal, address);
    if (block || journal_room(journal) == 0)
        return block;
    block = stage_directly(journal, &place, address, known);
    return block ? block : stage_by_repair(journal, &place);
}

/* New parity = old parity + old data + new data. */
static void seal_change(struct journal *journal, struct staged_block *block)
{
    struct raid *raid = journal->raid;
    block_header(block->after)->generation++;
    block_seal(block->after, raid->salt);
    raid->small_writes++;
    struct staged_block *parity = journal_parity(journal, block);
    if (!parity)
        return;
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
        if (!block->changed || block->member != member)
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
        if (journal->blocks[i].changed && !journal->blocks[i].is_parity) {
            seal_change(journal, &journal->blocks[i]);
            changed = true;
        }
    }
    if (!changed) {
        name->id = 0;
        return true;
    }

    size_t blocks = journal->count + STORE_MEMBERS_MAX;
    journal->job = disk_job_new(blocks, blocks * BLOCK_BYTES);
    if (!journal->job)
        return false;
    uint8_t *next = journal->job->buffer;
    EACH_SLOT (member, raid->members) {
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
                       uint8_t *start, unsigned row_scale)
{
    struct journal_header *header = (struct journal_header *)start;
    for (size_t i = 0; i < header->count; i++) {
        struct journal_entry *entry = &header->entries[i];
        uint8_t *block = start + (i + 1) * BLOCK_BYTES;
        struct raid_place place;
        entry->row *= row_scale;
        if (entry->member == member && entry->crc == crc32c(block, BLOCK_BYTES) &&
            raid_locate_row(raid, entry->row, &place))
            disk_job_add(job, DISK_WRITE, member, stripe_offset(&place.stripe, place.row), block,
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
        add_writes(journal->raid, job, written[i].lane, written[i].data, 1);
    pthread_mutex_lock(&journal->raid->rewrite_lock);
    raid_rewrite(journal->raid, job);
    pthread_mutex_unlock(&journal->raid->rewrite_lock);
}

void journal_discard(struct journal *journal)
{
    while (journal->count > 0)
        free(journal->blocks[--journal->count].before);
    disk_job_free(journal->job);
    journal->job = NULL;
}

bool journal_replay(struct raid *raid, struct journal_name name, unsigned row_scale)
{
    size_t blocks = raid->geometry.journal_blocks;
    EACH_SLOT (member, name.id != 0 ? raid->members : 0) {
        struct disk_job *job = disk_job_new(blocks, blocks * BLOCK_BYTES);
        if (!job)
            return false;
        const struct journal_header *header = (struct journal_header *)job->buffer;
        disk_job_add(job, DISK_READ, member, slot_offset(raid, name.slot), job->buffer,
                     blocks * BLOCK_BYTES);
        if (diskq_run(raid->queue, job) && block_is_intact(job->buffer, raid->salt) &&
            header->id == name.id && header->count < blocks) {
            disk_job_clear(job);
            add_writes(raid, job, member, job->buffer, row_scale);
            raid_rewrite(raid, job);
        }
        disk_job_free(job);
    }
    return true;
}
