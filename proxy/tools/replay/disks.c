#include "proxy/tools/replay/disks.h"

#include <errno.h>
#include <string.h>

#include "base/numbers.h"

enum {
    READS_PER_WRITE = 4, /* as in the disk queue, while both kinds are waiting */
    SPARE_BYTES = 1024 * 1024 * 1024,
};

/* Time */

static uint64_t service_us(struct disk *disk, uint64_t offset, size_t size)
{
    uint64_t distance = u64_excess(offset, disk->head) + u64_excess(disk->head, offset);
    disk->head = offset + size;
    return (distance > NEAR_BYTES ? SEEK_US : 0) + (distance > 0 ? ROTATION_US : 0) +
           size / TRANSFER_BYTES_PER_US;
}

static void serve_backlog(struct disk *disk)
{
    uint64_t length = disk->backlog_us / disk->backlog--;
    disk->backlog_us -= length;
    disk->free_us += length;
    disk->reads_in_a_row = 0;
    if (disk->awaited > 0 && --disk->awaited == 0)
        disk->disks->settled_us = u64_max(disk->disks->settled_us, disk->free_us);
}

static void catch_up(struct disk *disk)
{
    while (disk->backlog > 0 && disk->free_us <= disk->disks->now_us)
        serve_backlog(disk);
    disk->free_us = u64_max(disk->free_us, disk->disks->now_us);
}

static void charge_urgent(struct disk *disk, uint64_t offset, size_t size)
{
    catch_up(disk);
    if (disk->backlog > 0 && disk->reads_in_a_row == READS_PER_WRITE)
        serve_backlog(disk);
    disk->reads_in_a_row += disk->backlog > 0;
    disk->free_us += service_us(disk, offset, size);
    disk->disks->finished_us = u64_max(disk->disks->finished_us, disk->free_us);
}

static void charge_background(struct disk *disk, uint64_t offset, size_t size)
{
    catch_up(disk);
    disk->backlog++;
    disk->backlog_us += service_us(disk, offset, size);
}

void disks_await_writes(struct disks *disks)
{
    for (unsigned i = 0; i < disks->raid.geometry.members; i++)
        disks->members[i].awaited = disks->members[i].backlog;
}

uint64_t disks_settled_us(const struct disks *disks)
{
    uint64_t settled = disks->settled_us;
    for (unsigned i = 0; i < disks->raid.geometry.members; i++) {
        const struct disk *disk = &disks->members[i];
        if (disk->awaited > 0)
            settled =
                u64_max(settled, disk->free_us + disk->backlog_us / disk->backlog * disk->awaited);
    }
    return settled;
}

/* Members */

/* All of the space is one segment. */
static void make_up(const struct disk *disk, uint8_t *blocks, size_t size, uint64_t offset)
{
    const struct raid *raid = &disk->disks->raid;
    const struct segment_layout *layout = &disk->disks->segment->layout;
    uint64_t row = offset / BLOCK_BYTES - layout->first_band * raid->geometry.band_rows;
    memset(blocks, 0, size);
    for (uint8_t *block = blocks; block < blocks + size; block += BLOCK_BYTES, row++) {
        struct raid_place place = {0};
        raid_locate_row(raid, row * columns_of(layout->members), &place);
        for (unsigned column = 0; column < place.stripe.columns; column++)
            if (&disk->disks->members[place.stripe.members[column]] == disk)
                raid_seal_block(raid, stripe_address(&place.stripe, place.row, column), block);
    }
    disk->disks->reads++;
}

/* The queue tries this first for every read that somebody waits for, and for no other. */
static int read_urgently(struct member *member, void *data, size_t size, uint64_t offset)
{
    make_up((struct disk *)member, data, size, offset);
    charge_urgent((struct disk *)member, offset, size);
    return 0;
}

static int read_in_background(struct member *member, void *data, size_t size, uint64_t offset)
{
    make_up((struct disk *)member, data, size, offset);
    charge_background((struct disk *)member, offset, size);
    return 0;
}

static int write_member(struct member *member, const void *data, size_t size, uint64_t offset)
{
    (void)data;
    struct disk *disk = (struct disk *)member;
    disk->disks->writes++;
    charge_background(disk, offset, size);
    return 0;
}

static int flush_nothing(struct member *member)
{
    (void)member;
    return 0;
}

static void close_nothing(struct member *member)
{
    (void)member;
}

static void write_to_all(struct disks *disks, uint64_t offset, size_t size)
{
    for (unsigned i = 0; i < disks->raid.geometry.members; i++)
        write_member(&disks->members[i].member, NULL, size, offset);
}

void disks_append(struct disks *disks, uint64_t bytes)
{
    const struct raid *raid = &disks->raid;
    uint64_t rows = raid->geometry.band_rows,
             stripe = rows * columns_of(raid->members) * BLOCK_PAYLOAD;
    for (uint64_t band = disks->appended / stripe; band < (disks->appended + bytes) / stripe;
         band++)
        write_to_all(disks, (disks->segment->layout.first_band + band) * rows * BLOCK_BYTES,
                     rows * BLOCK_BYTES);
    disks->appended += bytes;
}

void disks_write_root(struct disks *disks)
{
    write_to_all(disks, ROOT_BLOCK * BLOCK_BYTES, BLOCK_BYTES);
}

/* L1 */

static uint8_t *touch_l1(struct member *member, uint64_t offset)
{
    struct disks *disks = ((struct disk *)member)->disks;
    disks->finished_us = u64_max(disks->finished_us, disks->now_us + L1_US);
    return disks->l1_bytes + offset;
}

static int read_l1(struct member *member, void *data, size_t size, uint64_t offset)
{
    memcpy(data, touch_l1(member, offset), size);
    return 0;
}

static int write_l1(struct member *member, const void *data, size_t size, uint64_t offset)
{
    memcpy(touch_l1(member, offset), data, size);
    return 0;
}

static int resize_l1(struct member *member, uint64_t size)
{
    struct disks *disks = ((struct disk *)member)->disks;
    disks->l1_bytes = malloc(size);
    return disks->l1_bytes ? 0 : ENOMEM;
}

static int open_l1(void *context, const char *path, enum member_open_mode mode,
                   struct member **member)
{
    static const struct member_methods methods = {
        .read = read_l1,
        .try_read = read_l1,
        .write = write_l1,
        .flush = flush_nothing,
        .resize = resize_l1,
        .close = close_nothing,
    };
    (void)path, (void)mode;
    struct disks *disks = context;
    disks->l1 = (struct disk){{&methods, 0, 1}, .disks = disks};
    *member = &disks->l1.member;
    return 0;
}

/* The array */

static uint64_t now_ms(void *context)
{
    return ((struct disks *)context)->now_us / 1000;
}

static bool assemble(struct disks *disks, unsigned count, uint64_t end)
{
    static const struct member_methods methods = {
        .read = read_in_background,
        .try_read = read_urgently,
        .write = write_member,
        .flush = flush_nothing,
        .close = close_nothing,
    };
    struct geometry geometry = geometry_choose(count, end + end / 8 + SPARE_BYTES);
    /* No request fails, so there is no on_failure. */
    disks->queue = diskq_new(&(struct diskq_options){&disks->platform, .workers = count});
    uint32_t bands = geometry.member_bytes / BLOCK_BYTES / geometry.band_rows;
    disks->segment = calloc(1, sizeof *disks->segment + bands * sizeof(uint64_t));
    if (!disks->queue || !disks->segment || !segment_map_reserve(&disks->map, 1))
        return false;
    disks->segment->layout = (struct segment_layout){
        .first_band = geometry_first_band(&geometry),
        .bands = bands,
        .rows = bands * geometry.band_rows,
        .members = (1U << count) - 1,
    };
    segment_map_add(&disks->map, disks->segment);

    struct raid *raid = &disks->raid;
    raid->queue = disks->queue;
    raid->geometry = geometry;
    raid->epoch_count = 1;
    raid->written[STREAM_PROBATION] = segment_end(&disks->segment->layout);
    raid_set_members(raid, disks->segment->layout.members);
    for (unsigned i = 0; i < count; i++) {
        disks->members[i] = (struct disk){{&methods, geometry.member_bytes, 1}, .disks = disks};
        diskq_attach(disks->queue, i, &disks->members[i].member, STORE_MEMBER_ONLINE);
    }
    return true;
}

struct disks *disks_new(unsigned count, uint64_t end, const struct store_cache_options *options)
{
    struct disks *disks = calloc(1, sizeof *disks);
    if (!disks)
        return NULL;
    disks->platform = (struct platform){disks, open_l1, .now_ms = now_ms};
    segment_map_init(&disks->map);
    raid_init(&disks->raid, NULL, &disks->map);
    blocks_init(&disks->blocks, &disks->raid);

    struct store_cache_options cold = *options;
    if (cold.staging == STORE_STAGE_SLOW) /* there is no page cache, so every read is */
        cold.staging = STORE_STAGE_ALWAYS;
    if (assemble(disks, count, end) && blocks_open(&disks->blocks, &disks->platform, &cold) &&
        blocks_open_l1(&disks->blocks, "", NULL, 0) == 0)
        return disks;
    disks_free(disks);
    return NULL;
}

void disks_free(struct disks *disks)
{
    blocks_quiesce(&disks->blocks);
    if (disks->queue)
        diskq_free(disks->queue);
    blocks_destroy(&disks->blocks);
    raid_destroy(&disks->raid);
    segment_map_destroy(&disks->map);
    free(disks->segment);
    free(disks->l1_bytes);
    free(disks);
}

void disks_run(struct disks *disks)
{
    while (diskq_step(disks->queue))
        continue;
}
