#include "storage/store/stripes.h"

#include <string.h>

#include "base/numbers.h"

enum {
    KEPT_STRIPES = 12, /* are used again, because fresh memory costs a page fault per block */
    FLOOD_MS = 100,
};

struct buffered_stripe {
    struct list link;
    struct disk_job *job;
    unsigned width; /* that its job has room for */
    uint64_t first_address, end_address;
    bool is_written, is_kept;
};

static struct buffered_stripe *stripe_of(struct list *node)
{
    return CONTAINER_OF(node, struct buffered_stripe, link);
}

static void stripe_free(struct stripes *stripes, struct buffered_stripe *stripe)
{
    stripes->kept_count -= stripe->is_kept;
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
        stripe_free(stripes, stripe_of(node));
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

/* Returns the first of them, or NULL when memory is short. */
static struct list *add_spares(struct stripes *stripes, unsigned width)
{
    bool are_kept = stripes->kept_count == 0;
    size_t count = are_kept ? KEPT_STRIPES : 1;
    struct list *last = stripes->spare.prev;
    struct disk_job *jobs[KEPT_STRIPES];
    if (!disk_jobs_new(jobs, count, width, raid_stripe_bytes(stripes->raid, width)))
        return NULL;
    for (size_t i = 0; i < count; i++) {
        struct buffered_stripe *stripe = malloc(sizeof *stripe);
        if (!stripe) {
            disk_job_free(jobs[i]);
            continue;
        }
        *stripe = (struct buffered_stripe){.job = jobs[i], .width = width, .is_kept = are_kept};
        list_push_back(&stripes->spare, &stripe->link);
        stripes->kept_count += are_kept;
    }
    return last->next == &stripes->spare ? NULL : last->next;
}

/* Makes sure of a spare after `node`, and returns it. Those from a narrower array are freed. */
static struct list *next_spare(struct stripes *stripes, struct list *node, unsigned width)
{
    for (struct list *next = node->next; next != &stripes->spare;) {
        struct buffered_stripe *stripe = stripe_of(next);
        if (stripe->width >= width)
            return next;
        next = next->next;
        list_unlink(&stripe->link);
        stripe_free(stripes, stripe);
    }
    return add_spares(stripes, width);
}

bool stripes_reserve(struct stripes *stripes, size_t size)
{
    uint64_t end = stripes_position(stripes) + size;
    struct list *node = &stripes->spare;
    for (uint64_t address = head_of(stripes); node && address * BLOCK_PAYLOAD < end;) {
        struct stripe_room room = room_at(stripes, address);
        node = next_spare(stripes, node, room.width);
        address += room.bytes / BLOCK_PAYLOAD;
    }
    return node != NULL;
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
        done += part;
        if (part == room)
            stripes_seal(stripes);
    }
}

/* Stripes that fill this fast would soon push everything else out of the page cache. */
static bool is_flood(const struct stripes *stripes, size_t row_bytes, uint64_t now)
{
    return now - stripes->sealed_ms < FLOOD_MS &&
           stripes->fill > row_bytes * stripes->space->band_rows / 4 * 3;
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
    stripes->pending_count++;
    stripes->sealed_total++;
    stripes->sealed_ms = now;
    stripes->fill = 0;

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
    if (!stripe->is_kept || disk_job_is_still_in_use(stripe->job)) {
        stripe_free(stripes, stripe);
        return;
    }
    /* Next in line, while the processor's cache still holds it. */
    list_push_front(stripes->fill ? stripes->spare.next : &stripes->spare, &stripe->link);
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
