/*
 * Cached parity, which spares a small write its reads.
 *
 * With adaptive parity groups (Song and Chang), a line is one block of Group 1 with the parity of
 * its row: the two are loaded together on a hint, and evicted together. Blocks in L1 and L2 are
 * Group 2. With separate caches, a line is the parity of a row, and only a write loads it.
 */
#include "storage/blocks/internal.h"

enum {
    PARITY_DIVISOR = 10,
    HINT_PATIENCE_MS = 10000, /* for the origin's answer */
    PARITY = 0,               /* the blocks of a line */
    DATA = 1,
};

struct parity_load {
    struct blocks *blocks;
    uint64_t address;
    struct read_stamp began;
};

struct lines_shape groups_shape(const struct store_cache_options *options, unsigned members)
{
    if (options->parity == STORE_PARITY_OFF || members < 2)
        return (struct lines_shape){0};
    return (struct lines_shape){
        .count = options->l2_size / PARITY_DIVISOR / BLOCK_BYTES,
        .width = options->parity == STORE_PARITY_ADAPTIVE ? 2 : 1,
        .replacement = REPLACE_LRU,
        .is_in_memory = true,
    };
}

static bool is_adaptive(const struct blocks *blocks)
{
    return blocks->options.parity == STORE_PARITY_ADAPTIVE;
}

static uint64_t key_of(const struct blocks *blocks, uint64_t address)
{
    return is_adaptive(blocks) ? address : blocks_row(blocks, address);
}

static struct cache_line *find_group(struct blocks *blocks, uint64_t address)
{
    return is_adaptive(blocks) ? lines_find(&blocks->groups, address) : NULL;
}

static const uint8_t *use(struct blocks *blocks, struct cache_line *line, unsigned part)
{
    if (!line || !(line->valid >> part & 1))
        return NULL;
    lines_use(&blocks->groups, line);
    return lines_block(&blocks->groups, line, part);
}

static void put(struct blocks *blocks, struct cache_line *line, unsigned part, const uint8_t *block)
{
    memcpy(lines_block(&blocks->groups, line, part), block, BLOCK_BYTES);
    line->valid |= 1U << part;
}

const uint8_t *groups_find_data(struct blocks *blocks, uint64_t address)
{
    return use(blocks, find_group(blocks, address), DATA);
}

const uint8_t *groups_find_parity(struct blocks *blocks, uint64_t address)
{
    return use(blocks, lines_find(&blocks->groups, key_of(blocks, address)), PARITY);
}

/* The line is pinned for its write. Hints that evicted each other would only add reads. */
bool groups_admit(struct blocks *blocks, uint64_t address)
{
    if (!is_adaptive(blocks) || blocks->groups.shape.count == 0)
        return false;
    uint64_t now = blocks_now(blocks);
    struct cache_line *line = lines_claim(&blocks->groups, address, now);
    if (!line) {
        blocks->counts.refused_hints++;
        return false;
    }
    line->pinned_until_ms = now + blocks->options.write_delay_ms + HINT_PATIENCE_MS;
    lines_use(&blocks->groups, line);
    return true;
}

static void on_parity_loaded(struct disk_job *job)
{
    const struct parity_load *load = job->context;
    struct blocks *blocks = load->blocks;
    blocks_lock(blocks);
    struct cache_line *line = find_group(blocks, load->address);
    if (disk_job_succeeded(job) && blocks_are_unchanged(blocks, load->address, load->began))
        put(blocks, line, PARITY, job->buffer);
    line->transfers--;
    disk_job_free(job);
    background_end(blocks);
}

void groups_load_parity(struct blocks *blocks, uint64_t address, bool data_was_cached)
{
    const struct raid *raid = blocks->raid;
    struct cache_line *line = find_group(blocks, address);
    struct raid_place place;
    if (!line || line->valid >> PARITY & 1 || line->transfers > 0 ||
        !raid_locate(raid, address, &place) || place.stripe.width == 1)
        return;
    unsigned member = place.stripe.members[place.stripe.columns];
    if (diskq_state(raid->queue, member) != STORE_MEMBER_ONLINE)
        return;
    struct disk_job *job = job_with_context(1, 1, sizeof(struct parity_load));
    if (!job)
        return;
    *(struct parity_load *)job->context =
        (struct parity_load){blocks, address, blocks_read_stamp(blocks)};
    disk_job_add(job, DISK_READ, member, stripe_offset(&place.stripe, place.row), job->buffer,
                 BLOCK_BYTES);
    line->transfers++;
    blocks->counts.cross_reads += data_was_cached;
    blocks->counts.group1_reads += !data_was_cached;
    background_submit(blocks, job, on_parity_loaded);
}

bool groups_put_data(struct blocks *blocks, uint64_t address, const uint8_t *block)
{
    struct cache_line *line = find_group(blocks, address);
    if (line && !(line->valid >> DATA & 1))
        put(blocks, line, DATA, block);
    return line != NULL;
}

void groups_note_write(struct blocks *blocks, uint64_t address, bool is_dirty)
{
    struct cache_line *line = find_group(blocks, address);
    if (!line)
        return;
    line->pinned_until_ms = 0;
    if (is_dirty)
        lines_set_dirty(&blocks->groups, line, 1U << DATA, 0);
}

void groups_release(struct blocks *blocks, uint64_t address)
{
    struct cache_line *line = find_group(blocks, address);
    if (line)
        lines_set_dirty(&blocks->groups, line, 0, 0);
}

void groups_renew(struct blocks *blocks, uint64_t address, const uint8_t *block,
                  const uint8_t *parity)
{
    struct raid_place place;
    if (blocks->groups.shape.count == 0 || !raid_locate(blocks->raid, address, &place))
        return;
    struct cache_line *line =
        lines_claim(&blocks->groups, key_of(blocks, address), blocks_now(blocks));
    if (line)
        put(blocks, line, is_adaptive(blocks) ? DATA : PARITY,
            is_adaptive(blocks) ? block : parity);

    /* Every line of the row has a copy of its parity. */
    for (unsigned column = 0; column < place.stripe.columns; column++)
        if ((line = find_group(blocks, stripe_address(&place.stripe, place.row, column))))
            put(blocks, line, PARITY, parity);
}

void groups_drop(struct blocks *blocks, uint64_t address)
{
    struct cache_line *line = lines_find(&blocks->groups, key_of(blocks, address));
    if (line)
        line->valid = 0;
}
