/* Where blocks lie, and whole-stripe writes. */
#include "storage/raid/raid.h"

#include "base/numbers.h"

bool raid_init(struct raid *raid, struct diskq *queue, const struct geometry *geometry,
               uint32_t salt)
{
    _Atomic uint64_t *stripe_ends = calloc(geometry->log_bands, sizeof *stripe_ends);
    if (!stripe_ends)
        return false;
    *raid = (struct raid){
        .queue = queue,
        .geometry = *geometry,
        .columns = geometry_columns(geometry),
        .salt = salt,
        .rings[RING_INDEX_LOG] = {geometry_index_log_block(geometry), geometry->index_log_bands, 0,
                                  NULL},
        .rings[RING_LOG] = {geometry_log_block(geometry), geometry->log_bands, 0, stripe_ends},
    };
    pthread_mutex_init(&raid->order_lock, NULL);
    pthread_mutex_init(&raid->rewrite_lock, NULL);
    return true;
}

void raid_destroy(struct raid *raid)
{
    if (!raid->queue)
        return;
    free(raid->rings[RING_LOG].stripe_ends);
    pthread_mutex_destroy(&raid->order_lock);
    pthread_mutex_destroy(&raid->rewrite_lock);
}

uint32_t raid_members_in(const struct raid *raid, enum store_member_state state)
{
    uint32_t members = 0;
    for (unsigned member = 0; member < raid->geometry.members; member++)
        if (diskq_state(raid->queue, member) == state)
            members |= 1U << member;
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
    return (unsigned)__builtin_popcount(members) >= raid->columns;
}

uint32_t raid_members_readable(const struct raid *raid)
{
    uint32_t members = raid_members_in(raid, STORE_MEMBER_ONLINE);
    if (raid_members_suffice(raid, members))
        return members;
    for (unsigned member = 0; member < raid->geometry.members; member++)
        members |= (uint32_t)diskq_is_read_only(raid->queue, member) << member;
    return members;
}

bool raid_is_failed(const struct raid *raid)
{
    return !raid_members_suffice(raid, raid_members_in(raid, STORE_MEMBER_ONLINE));
}

bool raid_flush(struct raid *raid)
{
    struct disk_job *job = disk_job_new(raid->geometry.members, 0);
    if (!job)
        return false;
    for (unsigned member = 0; member < raid->geometry.members; member++)
        disk_job_add(job, DISK_FLUSH, member, 0, NULL, 0);
    diskq_run(raid->queue, job);
    disk_job_free(job);
    return true;
}

_Atomic uint64_t *raid_stripe_ends(const struct raid *raid, uint64_t band)
{
    const struct raid_ring *log = &raid->rings[RING_LOG];
    return &log->stripe_ends[band % log->bands];
}

unsigned raid_rows_left_in_band(const struct raid *raid, uint64_t row)
{
    return raid->geometry.band_rows - row % raid->geometry.band_rows;
}

struct stripe_shape {
    uint64_t first_row;
    unsigned height;
};

static struct stripe_shape stripe_around(const struct raid *raid, enum ring_id ring, uint64_t row)
{
    if (ring == RING_INDEX_LOG)
        return (struct stripe_shape){row, 1};
    unsigned place = row % raid->geometry.band_rows;
    uint64_t ends = *raid_stripe_ends(raid, row / raid->geometry.band_rows);
    ends |= (uint64_t)1 << (raid->geometry.band_rows - 1);
    uint64_t earlier = ends & (((uint64_t)1 << place) - 1);
    unsigned first = earlier ? 64 - __builtin_clzll(earlier) : 0;
    unsigned last = place + __builtin_ctzll(ends >> place);
    return (struct stripe_shape){row - place + first, last - first + 1};
}

struct raid_place raid_locate(const struct raid *raid, uint64_t address)
{
    struct stripe_shape stripe = stripe_around(raid, RING_LOG, address / raid->columns);
    unsigned index = address - stripe.first_row * raid->columns;
    unsigned down = index % stripe.height;
    return (struct raid_place){stripe.first_row + down, index / stripe.height,
                               stripe.height - down};
}

uint64_t raid_address(const struct raid *raid, enum ring_id ring, uint64_t row, unsigned column)
{
    struct stripe_shape stripe = stripe_around(raid, ring, row);
    return stripe.first_row * raid->columns + column * stripe.height + (row - stripe.first_row);
}

unsigned raid_member(const struct raid *raid, uint64_t row, unsigned column)
{
    return (row / raid->geometry.band_rows + 1 + column) % raid->geometry.members;
}

uint64_t raid_offset(const struct raid *raid, enum ring_id ring, uint64_t row)
{
    uint64_t rows = raid->rings[ring].bands * raid->geometry.band_rows;
    return (raid->rings[ring].first_block + row % rows) * BLOCK_BYTES;
}

void raid_raise_tail(struct raid *raid, enum ring_id ring, uint64_t row)
{
    pthread_mutex_lock(&raid->order_lock);
    raid->rings[ring].tail = u64_max(raid->rings[ring].tail, row);
    pthread_mutex_unlock(&raid->order_lock);
}

static uint32_t epoch_of(const struct raid *raid, enum ring_id ring, uint64_t row)
{
    unsigned index = raid->epoch_count - 1;
    while (index > 0 && raid->epochs[index].first_row[ring] > row)
        index--;
    return raid->epochs[index].id;
}

bool raid_block_is_right(const struct raid *raid, enum ring_id ring, uint64_t row, uint64_t address,
                         uint8_t *block)
{
    const struct block_header *header = block_header(block);
    return header->address == address && header->ring == ring &&
           header->epoch == epoch_of(raid, ring, row) && block_is_intact(block, raid->salt);
}

struct disk_job *raid_stripe_job_new(const struct raid *raid)
{
    size_t members = raid->geometry.members;
    return disk_job_new(members, members * raid->geometry.band_rows * BLOCK_BYTES);
}

/* The first stripe of a band takes the place of the whole band one lap earlier. */
static void claim_rows(struct raid *raid, enum ring_id ring, uint64_t row, unsigned height)
{
    unsigned band_rows = raid->geometry.band_rows;
    uint64_t band = row / band_rows;
    raid_raise_tail(raid, ring, u64_excess(band + 1, raid->rings[ring].bands) * band_rows);
    if (ring != RING_LOG)
        return;
    _Atomic uint64_t *ends = raid_stripe_ends(raid, band);
    uint64_t end = (uint64_t)1 << (row % band_rows + height - 1);
    *ends = row % band_rows == 0 ? end : *ends | end;
}

static void seal_column(const struct raid *raid, enum ring_id ring, uint64_t row, unsigned height,
                        unsigned column, uint8_t *blocks)
{
    uint32_t epoch = epoch_of(raid, ring, row);
    for (unsigned i = 0; i < height; i++) {
        uint8_t *block = blocks + (size_t)i * BLOCK_BYTES;
        *block_header(block) = (struct block_header){
            .epoch = epoch,
            .address = raid_address(raid, ring, row + i, column),
            .ring = ring,
        };
        block_seal(block, raid->salt);
    }
}

void raid_write_stripe(struct raid *raid, enum ring_id ring, uint64_t row, unsigned height,
                       bool is_uncached, struct disk_job *job)
{
    size_t size = (size_t)height * BLOCK_BYTES;
    uint8_t *columns[STORE_MEMBERS_MAX];
    claim_rows(raid, ring, row, height);
    disk_job_clear(job);
    for (unsigned column = 0; column < raid->geometry.members; column++) {
        columns[column] = job->buffer + column * size;
        if (column < raid->columns)
            seal_column(raid, ring, row, height, column, columns[column]);
        else
            block_xor(columns[column], columns, raid->columns, size);
        struct disk_request *request =
            disk_job_add(job, DISK_WRITE, raid_member(raid, row, column),
                         raid_offset(raid, ring, row), columns[column], size);
        request->is_uncached = is_uncached;
    }
    diskq_submit(raid->queue, job);
}

void raid_rewrite(struct raid *raid, enum ring_id ring, struct disk_job *job)
{
    pthread_mutex_lock(&raid->order_lock);
    size_t kept = 0;
    for (size_t i = 0; i < job->count; i++)
        if (*(const uint64_t *)job->requests[i].context >= raid_tail(raid, ring))
            job->requests[kept++] = job->requests[i];
    job->count = kept;
    job->done = NULL;
    diskq_submit(raid->queue, job);
    pthread_mutex_unlock(&raid->order_lock);
    diskq_wait(raid->queue, job);
}
