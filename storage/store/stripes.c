#include "storage/store/stripes.h"

#include <string.h>

#include "base/numbers.h"

enum {
    SPARE_STRIPES_MAX = 8, /* kept, because fresh memory costs a page fault per block */
    SMALL_MAX = 64 * 1024,
    FLOOD_MS = 100,
};

struct buffered_stripe {
    struct list link;
    struct disk_job *job;
    unsigned width; /* that its job has room for */
    uint64_t first_address, end_address;
    bool is_written;
};

static struct buffered_stripe *stripe_of(struct list *node)
{
    return CONTAINER_OF(node, struct buffered_stripe, link);
}

static void stripe_free(struct buffered_stripe *stripe)
{
    disk_job_free(stripe->job);
    free(stripe);
}

static uint8_t *byte_at(const struct buffered_stripe *stripe, size_t offset)
{
    return stripe->job->buffer + offset / BLOCK_PAYLOAD * BLOCK_BYTES + BLOCK_HEADER_BYTES +
           offset % BLOCK_PAYLOAD;
}

static size_t left_in_block(size_t offset)
{
    return BLOCK_PAYLOAD - offset % BLOCK_PAYLOAD;
}

void stripes_init(struct stripes *stripes)
{
    list_init(&stripes->pending);
    list_init(&stripes->spare);
}

void stripes_destroy(struct stripes *stripes)
{
    for (struct list *node; (node = list_pop_front(&stripes->spare));)
        stripe_free(stripe_of(node));
}

static uint64_t head_of(const struct stripes *stripes)
{
    return stripes->space->heads[stripes->stream];
}

uint64_t stripes_position(const struct stripes *stripes)
{
    return head_of(stripes) * BLOCK_PAYLOAD + stripes->fill;
}

/* The stripe that begins at an address may grow to the end of its band. */
struct stripe_room {
    unsigned width;
    size_t row_bytes, bytes;
};

static struct stripe_room room_at(const struct stripes *stripes, uint64_t address)
{
    const struct segment_layout *layout = &space_find(stripes->space, address)->layout;
    size_t columns = columns_of(layout->members), band = stripes->space->band_rows * columns;
    return (struct stripe_room){__builtin_popcount(layout->members), columns * BLOCK_PAYLOAD,
                                (band - (address - layout->first_address) % band) * BLOCK_PAYLOAD};
}

static bool has_room(struct buffered_stripe *stripe, const struct raid *raid, unsigned width)
{
    struct disk_job *job = stripe->width < width ? raid_stripe_job_new(raid, width) : NULL;
    if (job) {
        disk_job_free(stripe->job);
        stripe->job = job;
        stripe->width = width;
    }
    return stripe->width >= width;
}

bool stripes_reserve(struct stripes *stripes, size_t size)
{
    uint64_t end = stripes_position(stripes) + size;
    struct list *node = stripes->spare.next;
    for (uint64_t address = head_of(stripes); address * BLOCK_PAYLOAD < end; node = node->next) {
        if (node == &stripes->spare) {
            struct buffered_stripe *stripe = calloc(1, sizeof *stripe);
            if (!stripe)
                return false;
            node = &stripe->link;
            list_push_back(&stripes->spare, node);
            stripes->spare_count++;
        }
        struct stripe_room room = room_at(stripes, address);
        if (!has_room(stripe_of(node), stripes->raid, room.width))
            return false;
        address += room.bytes / BLOCK_PAYLOAD;
    }
    return true;
}

static void fill_open(struct stripes *stripes, const uint8_t *bytes, size_t size)
{
    const struct buffered_stripe *open = stripe_of(stripes->spare.next);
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
        size_t room = room_at(stripes, head_of(stripes)).bytes - stripes->fill;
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
static bool is_flood(const struct stripes *stripes, size_t row_bytes, uint64_t now)
{
    return now - stripes->sealed_ms < FLOOD_MS &&
           stripes->small_fill > row_bytes * stripes->space->band_rows / 4 * 3;
}

void stripes_seal(struct stripes *stripes)
{
    if (stripes->fill == 0)
        return;
    uint64_t now = platform_now(stripes->platform);
    size_t row_bytes = room_at(stripes, head_of(stripes)).row_bytes;
    bool is_uncached = is_flood(stripes, row_bytes, now);
    unsigned height = u64_divide_up(stripes->fill, row_bytes);
    fill_open(stripes, NULL, row_bytes * height - stripes->fill);

    struct buffered_stripe *stripe = stripe_of(stripes->spare.next);
    list_unlink(&stripe->link);
    list_push_back(&stripes->pending, &stripe->link);
    stripes->spare_count--;
    stripes->pending_count++;
    stripes->sealed_total++;
    stripes->sealed_ms = now;
    stripes->fill = stripes->small_fill = 0;

    stripe->first_address = head_of(stripes);
    space_write_rows(stripes->space, stripes->stream, height);
    stripe->end_address = head_of(stripes);
    stripe->is_written = false;
    stripe->job->done = stripes->on_written;
    stripe->job->context = stripes->context;
    raid_write_stripe(stripes->raid, stripe->first_address, is_uncached, stripe->job);
}

static void recycle(struct stripes *stripes, struct buffered_stripe *stripe)
{
    if (stripes->spare_count >= SPARE_STRIPES_MAX || disk_job_is_still_in_use(stripe->job)) {
        stripe_free(stripe);
        return;
    }
    /* Next in line, while the processor's cache still holds it. */
    list_push_front(stripes->fill ? stripes->spare.next : &stripes->spare, &stripe->link);
    stripes->spare_count++;
}

/* Stripes leave in order, so that memory holds everything that the members lack. */
void stripes_retire(struct stripes *stripes, const struct disk_job *job)
{
    LIST_EACH (node, &stripes->pending)
        stripe_of(node)->is_written |= stripe_of(node)->job == job;
    while (stripes->pending_count > 0 && stripe_of(stripes->pending.next)->is_written) {
        struct buffered_stripe *stripe = stripe_of(list_pop_front(&stripes->pending));
        stripes->pending_count--;
        stripes->raid->written[stripes->stream] = stripe->end_address;
        recycle(stripes, stripe);
    }
}

/* The stripe holds the positions from `start` to `end`. */
static void copy_overlap(const struct buffered_stripe *stripe, uint64_t start, uint64_t end,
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
    LIST_EACH (node, &stripes->pending) {
        const struct buffered_stripe *stripe = stripe_of(node);
        copy_overlap(stripe, stripe->first_address * BLOCK_PAYLOAD,
                     stripe->end_address * BLOCK_PAYLOAD, position, size, bytes);
    }
    if (stripes->fill > 0)
        copy_overlap(stripe_of(stripes->spare.next), head_of(stripes) * BLOCK_PAYLOAD,
                     stripes_position(stripes), position, size, bytes);
    return u64_min(size,
                   u64_excess(stripes->raid->written[stripes->stream] * BLOCK_PAYLOAD, position));
}
