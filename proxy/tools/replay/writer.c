#include "proxy/tools/replay/writer.h"

#include "base/hash.h"
#include "base/numbers.h"

/* The store's figures. */
enum {
    COMMIT_DELAY_US = 200 * 1000,
    STAGING_US_MAX = 500 * 1000,
    WRITES_WORTH_A_COMMIT = JOURNAL_BLOCKS_MAX,
    BLOCKS_PER_WRITE_MAX = 2,
};

struct write {
    struct table_node node;
    struct list link;
    uint64_t position, queued_us;
    size_t size;
    bool is_timed;
};

void writer_init(struct writer *writer, struct disks *disks)
{
    *writer = (struct writer){.is_timing = true, .disks = disks};
    list_init(&writer->queue);
    list_init(&writer->staged);
}

static void complete(struct writer *writer, struct list *node)
{
    struct write *write = CONTAINER_OF(node, struct write, link);
    if (write->is_timed) {
        writer->writes++;
        writer->waited_us += writer->disks->finished_us - write->queued_us;
    }
    free(write);
}

void writer_destroy(struct writer *writer)
{
    for (struct list *node;
         (node = list_pop_front(&writer->queue)) || (node = list_pop_front(&writer->staged));)
        free(CONTAINER_OF(node, struct write, link));
    table_free(&writer->pending);
}

void writer_queue(struct writer *writer, uint64_t position, size_t size)
{
    struct str key = {(const char *)&position, sizeof position};
    uint64_t hash = hash_text(key);
    if (table_find(&writer->pending, key, hash))
        return;
    struct write *write = malloc(sizeof *write);
    if (write)
        *write = (struct write){{NULL, hash, {(const char *)&write->position, key.len}},
                                .position = position,
                                .queued_us = writer->disks->now_us,
                                .size = size,
                                .is_timed = writer->is_timing};
    if (write && table_insert(&writer->pending, &write->node)) {
        list_push_back(&writer->queue, &write->link);
        return;
    }
    free(write);
    writer->has_failed = true;
}

uint64_t writer_due_us(struct writer *writer)
{
    uint64_t ready = u64_max(writer->ready_us, disks_settled_us(writer->disks));
    if (writer->phase != WRITER_IDLE)
        return ready;
    uint64_t due = blocks_destage_due(&writer->disks->blocks);
    due = due == TIME_NEVER ? due : due * 1000;
    if (writer->pending.count >= WRITES_WORTH_A_COMMIT)
        due = 0;
    else if (writer->pending.count > 0)
        due = u64_min(due, CONTAINER_OF(writer->queue.next, struct write, link)->queued_us +
                               COMMIT_DELAY_US);
    return u64_max(due, ready);
}

/* Every write is taken to be one that L1 may absorb. */
static bool stage_next(struct writer *writer)
{
    struct blocks *blocks = &writer->disks->blocks;
    if (list_is_empty(&writer->queue) || blocks_room(blocks) < BLOCKS_PER_WRITE_MAX)
        return false;
    struct write *write = CONTAINER_OF(list_pop_front(&writer->queue), struct write, link);
    table_remove(&writer->pending, &write->node);

    uint8_t bytes[BLOCK_PAYLOAD];
    struct blocks_range range = {write->position, write->size, bytes};
    writer->has_failed |= !blocks_load(blocks, range);
    memset(bytes, (int)(++writer->version % 255 + 1), range.size);
    memcpy(bytes, &writer->version, u64_min(sizeof writer->version, range.size));
    if (blocks_absorb(blocks, range)) {
        complete(writer, &write->link);
        return true;
    }
    writer->has_failed |= !blocks_write(blocks, range);
    list_push_back(&writer->staged, &write->link);
    return true;
}

static enum writer_phase begin_timed(struct writer *writer, enum writer_phase phase)
{
    writer->deadline_us = writer->disks->now_us + STAGING_US_MAX;
    return phase;
}

static enum writer_phase write_journal(struct writer *writer)
{
    if (!blocks_are_staged(&writer->disks->blocks))
        return WRITER_IDLE;
    writer->journal = (struct journal_name){1, !writer->journal.slot};
    writer->has_failed |= !blocks_prepare(&writer->disks->blocks, &writer->journal);
    disks_await_writes(writer->disks);
    return WRITER_FIRST_ROOT;
}

static enum writer_phase advance(struct writer *writer)
{
    struct disks *disks = writer->disks;
    bool has_time = disks->now_us < writer->deadline_us;
    switch (writer->phase) {
    case WRITER_IDLE:
        return begin_timed(writer, WRITER_STAGING);
    case WRITER_STAGING:
        return has_time && stage_next(writer) ? WRITER_STAGING
                                              : begin_timed(writer, WRITER_DESTAGING);
    case WRITER_DESTAGING:
        return has_time && blocks_destage(&disks->blocks) ? WRITER_DESTAGING
                                                          : write_journal(writer);
    case WRITER_FIRST_ROOT:
    case WRITER_SECOND_ROOT:
        disks_write_root(disks);
        disks_await_writes(disks);
        return writer->phase + 1;
    case WRITER_APPLYING:
        break;
    }
    blocks_apply(&disks->blocks);
    for (struct list *node; (node = list_pop_front(&writer->staged));)
        complete(writer, node);
    return WRITER_IDLE;
}

void writer_step(struct writer *writer)
{
    struct disks *disks = writer->disks;
    disks->finished_us = disks->now_us;
    writer->phase = advance(writer);
    writer->ready_us = disks->finished_us;
    disks_run(disks);
}
