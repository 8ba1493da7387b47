#include "storage/store/stripes.h"

#include <string.h>

#include "base/numbers.h"

enum {
    SPARE_STRIPES_MAX = 8, /* kept, because fresh memory costs a page fault per block */
    SMALL_MAX = 64 * 1024,
    FLOOD_MS = 100,
};

struct stripe {
    struct list link;
    struct disk_job *job;
    uint64_t row, end_row;
    bool is_written;
};

static struct stripe *stripe_of(struct list *node)
{
    return CONTAINER_OF(node, struct stripe, link);
}

static void stripe_free(struct stripe *stripe)
{
    disk_job_free(stripe->job);
    free(stripe);
}

static uint8_t *byte_at(const struct stripe *stripe, size_t offset)
{
    return stripe->job->buffer + offset / BLOCK_PAYLOAD * BLOCK_BYTES + BLOCK_HEADER_BYTES +
           offset % BLOCK_PAYLOAD;
}

static size_t left_in_block(size_t offset)
{
    return BLOCK_PAYLOAD - offset % BLOCK_PAYLOAD;
}

void stripes_init(struct stripes *stripes, struct raid *raid, const struct platform *platform,
                  void (*on_written)(struct disk_job *job), void *context)
{
    *stripes = (struct stripes){
        .raid = raid, .platform = platform, .on_written = on_written, .context = context};
    list_init(&stripes->pending);
    list_init(&stripes->spare);
}

void stripes_destroy(struct stripes *stripes)
{
    for (struct list *node; (node = list_pop_front(&stripes->spare));)
        stripe_free(stripe_of(node));
}

uint64_t stripes_position(const struct stripes *stripes)
{
    return row_position(stripes->raid, stripes->head_row) + stripes->fill;
}

/* The open stripe may grow to the end of its band. */
static size_t open_capacity(const struct stripes *stripes)
{
    return row_position(stripes->raid, raid_rows_left_in_band(stripes->raid, stripes->head_row));
}

bool stripes_reserve(struct stripes *stripes, size_t size)
{
    uint64_t overflow = u64_excess(stripes->fill + size, open_capacity(stripes));
    uint64_t band_bytes = row_position(stripes->raid, stripes->raid->geometry.band_rows);
    while (stripes->spare_count < 1 + u64_divide_up(overflow, band_bytes)) {
        struct stripe *stripe = calloc(1, sizeof *stripe);
        if (!stripe || !(stripe->job = raid_stripe_job_new(stripes->raid))) {
            free(stripe);
            return false;
        }
        list_push_back(&stripes->spare, &stripe->link);
        stripes->spare_count++;
    }
    return true;
}

static void fill_open(struct stripes *stripes, const uint8_t *bytes, size_t size)
{
    const struct stripe *open = stripe_of(stripes->spare.next);
    for (size_t done = 0; done < size;) {
        size_t part = u64_min(size - done, left_in_block(stripes->fill));
        if (bytes)
            memcpy(byte_at(open, stripes->fill), bytes + done, part);
        else
            memset(byte_at(open, stripes->fill), 0, part);
        done += part;
        stripes->fill += part;
    }
}

void stripes_append(struct stripes *stripes, const void *bytes, size_t size)
{
    for (size_t done = 0; done < size;) {
        size_t room = open_capacity(stripes) - stripes->fill;
        size_t part = u64_min(size - done, room);
        fill_open(stripes, bytes ? (const uint8_t *)bytes + done : NULL, part);
        stripes->small_fill += size <= SMALL_MAX ? part : 0;
        done += part;
        if (part == room)
            stripes_seal(stripes);
    }
}

/*
 * Small objects that fill a stripe this fast would soon fill the page cache, though the caller has
 * them in memory. Large ones it has not, and others often read them while they are being written.
 */
static bool is_flood(const struct stripes *stripes, uint64_t now)
{
    const struct raid *raid = stripes->raid;
    return now - stripes->sealed_ms < FLOOD_MS &&
           stripes->small_fill > row_position(raid, raid->geometry.band_rows) / 4 * 3;
}

void stripes_seal(struct stripes *stripes)
{
    if (stripes->fill == 0)
        return;
    uint64_t now = platform_now(stripes->platform);
    bool is_uncached = is_flood(stripes, now);
    unsigned height = u64_divide_up(stripes->fill, row_position(stripes->raid, 1));
    fill_open(stripes, NULL, row_position(stripes->raid, height) - stripes->fill);

    struct stripe *stripe = stripe_of(stripes->spare.next);
    list_unlink(&stripe->link);
    list_push_back(&stripes->pending, &stripe->link);
    stripes->spare_count--;
    stripes->pending_count++;
    stripes->sealed_total++;
    stripes->sealed_ms = now;
    stripes->fill = stripes->small_fill = 0;

    stripe->row = stripes->head_row;
    stripe->end_row = stripes->head_row += height;
    stripe->is_written = false;
    stripe->job->done = stripes->on_written;
    stripe->job->context = stripes->context;
    raid_write_stripe(stripes->raid, RING_LOG, stripe->row, height, is_uncached, stripe->job);
}

static void recycle(struct stripes *stripes, struct stripe *stripe)
{
    if (stripes->spare_count >= SPARE_STRIPES_MAX || disk_job_is_still_in_use(stripe->job)) {
        stripe_free(stripe);
        return;
    }
    /* Next in line, while the processor's cache still holds it. */
    list_push_front(stripes->fill ? stripes->spare.next : &stripes->spare, &stripe->link);
    stripes->spare_count++;
}

/* Stripes leave in order, so that memory holds everything from `written_row` on. */
void stripes_retire(struct stripes *stripes, const struct disk_job *job)
{
    LIST_EACH (node, &stripes->pending)
        stripe_of(node)->is_written |= stripe_of(node)->job == job;
    while (stripes->pending_count > 0 && stripe_of(stripes->pending.next)->is_written) {
        struct stripe *stripe = stripe_of(list_pop_front(&stripes->pending));
        stripes->pending_count--;
        stripes->written_row = stripe->end_row;
        recycle(stripes, stripe);
    }
}

/* The stripe holds the positions from `start` to `end`. */
static void copy_overlap(const struct stripe *stripe, uint64_t start, uint64_t end,
                         uint64_t position, size_t size, uint8_t *bytes)
{
    end = u64_min(end, position + size);
    for (uint64_t next = u64_max(start, position); next < end;) {
        size_t part = u64_min(end - next, left_in_block(next - start));
        memcpy(bytes + (next - position), byte_at(stripe, next - start), part);
        next += part;
    }
}

size_t stripes_copy(struct stripes *stripes, uint64_t position, size_t size, uint8_t *bytes)
{
    const struct raid *raid = stripes->raid;
    LIST_EACH (node, &stripes->pending) {
        const struct stripe *stripe = stripe_of(node);
        copy_overlap(stripe, row_position(raid, stripe->row), row_position(raid, stripe->end_row),
                     position, size, bytes);
    }
    if (stripes->fill > 0)
        copy_overlap(stripe_of(stripes->spare.next), row_position(raid, stripes->head_row),
                     stripes_position(stripes), position, size, bytes);
    return u64_min(size, u64_excess(row_position(raid, stripes->written_row), position));
}
