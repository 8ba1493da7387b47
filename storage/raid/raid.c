/* Where blocks lie, and whole-stripe writes. */
#include "storage/raid/raid.h"

#include "base/numbers.h"

enum {
    RING_INDEX_LOG = 0, /* in a block's header, whose address counts from the ring's start */
    RING_RECORDS = 1,
};

void raid_init(struct raid *raid, struct diskq *queue, struct segment_map *map)
{
    *raid = (struct raid){.queue = queue, .map = map};
    pthread_mutex_init(&raid->rewrite_lock, NULL);
}

void raid_destroy(struct raid *raid)
{
    pthread_mutex_destroy(&raid->rewrite_lock);
}

/* Members */

void raid_set_members(struct raid *raid, uint32_t members)
{
    raid->members = members;
    diskq_set_members(raid->queue, members);
}

uint32_t raid_members_in(const struct raid *raid, enum store_member_state state)
{
    uint32_t members = 0;
    EACH_SLOT (slot, raid->members)
        members |= (uint32_t)(diskq_state(raid->queue, slot) == state) << slot;
    return members;
}

uint32_t raid_members_writable(const struct raid *raid)
{
    /* In this order, a member that is promoted meanwhile is not missed. */
    uint32_t rebuilding = raid_members_in(raid, STORE_MEMBER_REBUILDING);
    return rebuilding | raid_members_in(raid, STORE_MEMBER_ONLINE);
}

bool raid_members_suffice(const struct raid *raid, uint32_t members)
{
    return members_suffice(raid->members, raid->unprotected, members);
}

uint32_t raid_members_readable(const struct raid *raid)
{
    uint32_t members = raid_members_in(raid, STORE_MEMBER_ONLINE);
    if (raid_members_suffice(raid, members))
        return members;
    EACH_SLOT (slot, raid->members)
        members |= (uint32_t)diskq_is_read_only(raid->queue, slot) << slot;
    return members;
}

bool raid_is_failed(const struct raid *raid)
{
    return !raid_members_suffice(raid, raid_members_in(raid, STORE_MEMBER_ONLINE));
}

bool raid_flush(struct raid *raid)
{
    struct disk_job *job = disk_job_new(STORE_MEMBERS_MAX, 0);
    if (!job)
        return false;
    EACH_SLOT (slot, raid->members)
        disk_job_add(job, DISK_FLUSH, slot, 0, NULL, 0);
    diskq_run(raid->queue, job);
    disk_job_free(job);
    return true;
}

/* Places */

/* The first row of the stripe that has this one. */
static unsigned first_row_of(uint64_t ends, unsigned row)
{
    uint64_t earlier = ends & (((uint64_t)1 << row) - 1);
    return earlier ? 64 - __builtin_clzll(earlier) : 0;
}

static struct stripe stripe_around(const struct segment *segment, uint32_t row, unsigned band_rows)
{
    const struct segment_layout *layout = &segment->layout;
    uint32_t band = row / band_rows, start = band * band_rows;
    uint32_t end = u64_min(start + band_rows, layout->rows);
    uint64_t ends = stream_of(layout->first_address) == STREAM_INDEX_LOG
                        ? UINT64_MAX
                        : segment->stripe_ends[band] | (uint64_t)1 << (end - start - 1);
    uint32_t first = start + first_row_of(ends, row - start);
    struct stripe stripe = {
        .offset = (layout->first_band * band_rows + first) * BLOCK_BYTES,
        .ends = ends >> (first - start),
        .height = end - first,
        .columns = columns_of(layout->members),
        .width = __builtin_popcount(layout->members),
    };
    stripe.first_address = layout->first_address + (uint64_t)first * stripe.columns;
    unsigned column = stripe.width - 1 - (layout->rotation + band) % stripe.width;
    EACH_SLOT (slot, layout->members) {
        stripe.members[column] = slot;
        column = column + 1 < stripe.width ? column + 1 : 0;
    }
    return stripe;
}

/* Under the map's lock. */
static const struct segment *find_written(const struct raid *raid, uint64_t address)
{
    const struct segment *segment = segment_map_find(raid->map, address, raid->geometry.band_rows);
    return segment && address < segment_end(&segment->layout) ? segment : NULL;
}

bool raid_locate_row(const struct raid *raid, uint64_t number, struct raid_place *place)
{
    pthread_mutex_lock(&raid->map->lock);
    const struct segment *segment = find_written(raid, number);
    if (segment) {
        uint64_t index = number - segment->layout.first_address;
        place->stripe = stripe_around(segment, index / columns_of(segment->layout.members),
                                      raid->geometry.band_rows);
    }
    pthread_mutex_unlock(&raid->map->lock);
    if (!segment)
        return false;
    place->row = (number - place->stripe.first_address) / place->stripe.columns;
    place->column = 0;
    place->run = 1;
    return true;
}

bool raid_locate(const struct raid *raid, uint64_t address, struct raid_place *place)
{
    if (!raid_locate_row(raid, address, place))
        return false;
    unsigned index = address - place->stripe.first_address;
    unsigned height = __builtin_ctzll(place->stripe.ends) + 1;
    place->row = index % height;
    place->column = index / height;
    place->run = height - place->row;
    return true;
}

uint64_t stripe_address(const struct stripe *stripe, unsigned row, unsigned column)
{
    unsigned first = first_row_of(stripe->ends, row);
    unsigned height = __builtin_ctzll(stripe->ends >> first) + 1;
    return stripe_row_number(stripe, first) + (uint64_t)column * height + (row - first);
}

/* Blocks */

static struct block_header header_for(const struct raid *raid, uint64_t address)
{
    enum stream stream = stream_of(address);
    unsigned epoch = raid->epoch_count - 1;
    while (epoch > 0 && raid->epochs[epoch].first_address[stream] > address)
        epoch--;
    bool is_index_log = stream == STREAM_INDEX_LOG;
    return (struct block_header){
        .epoch = raid->epochs[epoch].id,
        .address = is_index_log ? address - stream_start(stream) : address,
        .ring = is_index_log ? RING_INDEX_LOG : RING_RECORDS,
    };
}

bool raid_block_is_right(const struct raid *raid, uint64_t address, uint8_t *block)
{
    struct block_header right = header_for(raid, address), *header = block_header(block);
    return header->address == right.address && header->ring == right.ring &&
           header->epoch == right.epoch && block_is_intact(block, raid->salt);
}

bool raid_block_is_overwritten(const struct raid *raid, uint64_t expected, uint8_t *block)
{
    const struct block_header *header = block_header(block);
    if (header->address >= stream_start(STREAM_INDEX_LOG) || !block_is_intact(block, raid->salt))
        return false;
    uint64_t address =
        header->address + (header->ring == RING_INDEX_LOG ? stream_start(STREAM_INDEX_LOG) : 0);
    return address != expected && stream_of(address) < STREAM_COUNT &&
           header_for(raid, address).epoch != header->epoch;
}

void raid_seal_block(const struct raid *raid, uint64_t address, uint8_t *block)
{
    *block_header(block) = header_for(raid, address);
    block_seal(block, raid->salt);
}

/* Writing */

size_t raid_stripe_bytes(const struct raid *raid, unsigned width)
{
    return (size_t)width * raid->geometry.band_rows * BLOCK_BYTES;
}

void raid_write_stripe(struct raid *raid, uint64_t address, bool is_uncached, struct disk_job *job)
{
    struct raid_place place = {0};
    raid_locate(raid, address, &place);
    const struct stripe *stripe = &place.stripe;
    size_t size = (size_t)stripe->height * BLOCK_BYTES;
    uint8_t *columns[STORE_MEMBERS_MAX];
    disk_job_clear(job);
    for (unsigned column = 0; column < stripe->width; column++) {
        columns[column] = job->buffer + column * size;
        if (column == stripe->columns)
            block_xor(columns[column], columns, stripe->columns, size);
        for (size_t row = 0; column < stripe->columns && row < stripe->height; row++)
            raid_seal_block(raid, stripe_address(stripe, row, column),
                            columns[column] + row * BLOCK_BYTES);
        disk_job_add(job, DISK_WRITE, stripe->members[column], stripe->offset, columns[column],
                     size)
            ->is_uncached = is_uncached;
    }
    diskq_submit(raid->queue, job);
}

/* Under the lock, a write gets into the queue before those of the space's next segment, or not at
 * all. */
void raid_rewrite(struct raid *raid, struct disk_job *job)
{
    pthread_mutex_lock(&raid->map->lock);
    size_t kept = 0;
    for (size_t i = 0; i < job->count; i++)
        if (find_written(raid, *(const uint64_t *)job->requests[i].context))
            job->requests[kept++] = job->requests[i];
    job->count = kept;
    job->done = NULL;
    diskq_submit(raid->queue, job);
    pthread_mutex_unlock(&raid->map->lock);
    diskq_wait(raid->queue, job);
}
